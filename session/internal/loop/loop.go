// Package loop gives a call its one owner.
package loop

import (
	"sync"
	"time"

	"github.com/talkburst/talkburst/session"
)

// Loop runs functions one at a time, in order. It has no goroutine of its own: whoever finds
// it idle runs the queue. A floor request on a quiet call is thus answered by the goroutine
// that read it, and an idle call costs no stack.
type Loop struct {
	clock session.Clock

	mu      sync.Mutex
	queue   []func()
	next    int
	running bool

	timers map[*timer]struct{} // touched only on the loop
	halted bool
}

type timer struct{ cancel func() }

// New returns an idle Loop.
func New(clock session.Clock) *Loop { return &Loop{clock: clock, timers: map[*timer]struct{}{}} }

// Now returns the time on the loop's clock.
func (l *Loop) Now() time.Time { return l.clock.Now() }

// Do runs f: at once if the loop is idle, and otherwise after what is queued.
func (l *Loop) Do(f func()) {
	l.mu.Lock()
	l.run(f)
}

// Post is Do for a goroutine that others wait for: it never runs the queue itself.
func (l *Loop) Post(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queue = append(l.queue, f); !l.running {
		l.running = true
		go func() {
			l.mu.Lock()
			l.drain()
		}()
	}
}

// Sync is Do, and returns only once f has run. It must not be called on the loop.
func (l *Loop) Sync(f func()) {
	l.mu.Lock()
	if !l.running {
		l.run(f)
		return
	}
	done := make(chan struct{})
	l.run(func() {
		f()
		close(done)
	})
	<-done
}

// run takes over l.mu.
func (l *Loop) run(f func()) {
	if l.queue = append(l.queue, f); l.running {
		l.mu.Unlock()
		return
	}
	l.running = true
	l.drain()
}

// drain takes over l.mu.
func (l *Loop) drain() {
	for l.next < len(l.queue) {
		f := l.queue[l.next]
		l.queue[l.next] = nil
		l.next++
		l.mu.Unlock()
		f()
		l.mu.Lock()
	}
	l.queue, l.next, l.running = l.queue[:0], 0, false
	l.mu.Unlock()
}

// After runs f on the loop once d has passed. Both it and stop must be called on the loop,
// and after stop f does not run, even if it was already due.
func (l *Loop) After(d time.Duration, f func()) (stop func()) {
	if l.halted {
		return func() {}
	}
	t := new(timer)
	l.timers[t] = struct{}{}
	t.cancel = l.clock.AfterFunc(d, func() {
		l.Do(func() {
			if _, live := l.timers[t]; live {
				delete(l.timers, t)
				f()
			}
		})
	})
	return func() {
		delete(l.timers, t)
		t.cancel()
	}
}

// Halt stops every timer, present and future. It is for a shutdown that cannot wait for the peers.
func (l *Loop) Halt() {
	for t := range l.timers {
		t.cancel()
	}
	clear(l.timers)
	l.halted = true
}

// Timer is a timer on a Loop that may be set again, or stopped whether or not it runs.
type Timer struct {
	due  time.Time
	stop func()
}

// Set makes f run once d has passed, in place of whatever was set before.
func (t *Timer) Set(l *Loop, d time.Duration, f func()) { t.At(l, l.Now().Add(d), f) }

// At is Set for a point in time. The zero time only stops the timer.
func (t *Timer) At(l *Loop, due time.Time, f func()) {
	if t.Stop(); !due.IsZero() {
		t.due, t.stop = due, l.After(due.Sub(l.Now()), func() {
			*t = Timer{}
			f()
		})
	}
}

// Due returns when the timer runs out, or the zero time.
func (t *Timer) Due() time.Time { return t.due }

// Stop stops the timer.
func (t *Timer) Stop() {
	if t.stop != nil {
		t.stop()
	}
	*t = Timer{}
}

// OrSystem returns the clock, or the system's if it is nil.
func OrSystem(clock session.Clock) session.Clock {
	if clock == nil {
		return system{}
	}
	return clock
}

type system struct{}

func (system) Now() time.Time { return time.Now() }

func (system) AfterFunc(d time.Duration, f func()) func() {
	t := time.AfterFunc(d, f)
	return func() { t.Stop() }
}
