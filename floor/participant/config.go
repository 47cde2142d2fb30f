package participant

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// Config is what the machine needs to know about its call.
type Config struct {
	// SSRC goes in the header of every message sent.
	SSRC uint32
	// User is the MCPTT ID, by which a server may name this client among several talkers.
	User string
	// MaxPriority is the negotiated mc_priority, or 0. Requests are capped at it.
	MaxPriority uint8
	// PreemptivePriority is the lowest priority that pre-empts a talker. The default is 8.
	PreemptivePriority uint8
	// Broadcast is set in a broadcast call, and Initiator for the user who began the call.
	Broadcast, Initiator bool
	// ConfirmQueuedGrant holds the grant of a queued request until the user presses again,
	// for at most T132. Without it the user counts as still holding the button, and talks at once.
	ConfirmQueuedGrant bool
	Timers             Timers
}

// Timers are the timers and counters of 11.1.1 and 11.2.1. Zero selects the default.
type Timers struct {
	Release  time.Duration // T100, the drafts' T10; 500 ms
	Request  time.Duration // T101, the drafts' T11; 500 ms
	Position time.Duration // T104; 500 ms
	Confirm  time.Duration // T132; 2 s
	Cancel   time.Duration // T134; 2 s
	// Attempts is C100, C101 and C104: how often a message is sent in all. The default is 3.
	Attempts int
}

const (
	repeatLimit               = 6 * time.Second
	defaultPreemptivePriority = 8
)

func (t Timers) withDefaults() Timers {
	const repeat = 500 * time.Millisecond
	return Timers{
		Release:  cmp.Or(t.Release, repeat),
		Request:  cmp.Or(t.Request, repeat),
		Position: cmp.Or(t.Position, repeat),
		Confirm:  cmp.Or(t.Confirm, 2*time.Second),
		Cancel:   cmp.Or(t.Cancel, 2*time.Second),
		Attempts: cmp.Or(t.Attempts, 3),
	}
}

// Validate refuses negative values, and repeats that would last 6 s or more (11.1.1).
func (t Timers) Validate() error {
	t = t.withDefaults()
	if min(t.Release, t.Request, t.Position, t.Confirm, t.Cancel) < 0 || t.Attempts < 0 {
		return errors.New("floor timers and counters cannot be negative")
	}
	for _, timer := range []struct {
		name  string
		value time.Duration
	}{{"T100 (release)", t.Release}, {"T101 (request)", t.Request}, {"T104 (queue position)", t.Position}} {
		if t.Attempts > attemptsWithinLimit(timer.value) {
			return fmt.Errorf("%s: %d attempts %v apart would last %v or more", timer.name, t.Attempts, timer.value, repeatLimit)
		}
	}
	return nil
}

func attemptsWithinLimit(interval time.Duration) int { return int((repeatLimit - 1) / interval) }
