// Package rig is for tests: a clock that they move, and peers that speak literal SIP, floor
// control and RTP over real sockets without this project's SIP code.
package rig

import (
	"slices"
	"sync"
	"time"
)

// Clock is a session.Clock that stands still until Advance.
type Clock struct {
	// Settle must return only once the code under test has finished with what it was given.
	Settle func()

	mu      sync.Mutex
	elapsed time.Duration
	timers  []*timer
}

type timer struct {
	due time.Duration
	f   func()
}

// Now returns the time.
func (c *Clock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Add(c.elapsed)
}

// AfterFunc sets a timer.
func (c *Clock) AfterFunc(d time.Duration, f func()) func() {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := &timer{c.elapsed + max(d, 0), f}
	c.timers = append(c.timers, t)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.timers = slices.DeleteFunc(c.timers, func(other *timer) bool { return other == t })
	}
}

// Advance moves the time on, and runs each timer at the moment that it is due.
func (c *Clock) Advance(d time.Duration) {
	c.mu.Lock()
	end := c.elapsed + d
	c.mu.Unlock()
	for {
		c.Settle()
		c.mu.Lock()
		slices.SortStableFunc(c.timers, func(a, b *timer) int { return int(a.due - b.due) })
		if len(c.timers) == 0 || c.timers[0].due > end {
			c.elapsed = end
			c.mu.Unlock()
			return
		}
		t := c.timers[0]
		c.timers, c.elapsed = c.timers[1:], t.due
		c.mu.Unlock()
		t.f()
	}
}

// Pending returns the number of timers that are set.
func (c *Clock) Pending() int {
	c.Settle()
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.timers)
}
