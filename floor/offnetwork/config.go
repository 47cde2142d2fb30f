package offnetwork

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// Config is what the machine needs to know about its user and its call.
type Config struct {
	// User is the MCPTT ID. SSRC is in the header of its floor messages, and must be in its RTP too.
	User string
	SSRC uint32
	// MaxPriority, if set, returns the highest priority that a user may have (7.2.1.2).
	MaxPriority func(user string) uint8
	// Queueing lets this user wait in a queue, and keep one while it talks.
	Queueing bool
	// ConfirmQueuedGrant holds the grant of a queued request until the user presses again, for at
	// most T233. Without it the user counts as still holding the button, and talks at once.
	ConfirmQueuedGrant bool
	Timers             Timers
}

// Timers are the timers and counters of 11.1.2 and 11.2.2. Zero selects the default.
type Timers struct {
	Request     time.Duration // T201; 40 ms
	EndOfMedia  time.Duration // T203; 4 s, at most 6 s
	Position    time.Duration // T204; 80 ms
	Granted     time.Duration // T205; 80 ms
	Warning     time.Duration // T206, from the grant to the warning; 27 s
	StopTalking time.Duration // T207, from the warning to the end; 3 s
	Inactivity  time.Duration // T230; 10 minutes
	Confirm     time.Duration // T233; 3 s, at most 5 s

	RequestAttempts  int // C201; 3
	PositionAttempts int // C204; 3
	GrantedAttempts  int // C205; 4
}

func (t Timers) withDefaults() Timers {
	return Timers{
		Request: cmp.Or(t.Request, 40*time.Millisecond), EndOfMedia: cmp.Or(t.EndOfMedia, 4*time.Second),
		Position: cmp.Or(t.Position, 80*time.Millisecond), Granted: cmp.Or(t.Granted, 80*time.Millisecond),
		Warning: cmp.Or(t.Warning, 27*time.Second), StopTalking: cmp.Or(t.StopTalking, 3*time.Second),
		Inactivity: cmp.Or(t.Inactivity, 10*time.Minute), Confirm: cmp.Or(t.Confirm, 3*time.Second),
		RequestAttempts: cmp.Or(t.RequestAttempts, 3), PositionAttempts: cmp.Or(t.PositionAttempts, 3), GrantedAttempts: cmp.Or(t.GrantedAttempts, 4),
	}
}

// Validate checks the limits of table 11.1.2-1.
func (t Timers) Validate() error {
	t = t.withDefaults()
	switch {
	case min(t.Request, t.EndOfMedia, t.Position, t.Granted, t.Warning, t.StopTalking, t.Inactivity, t.Confirm) < 0,
		min(t.RequestAttempts, t.PositionAttempts, t.GrantedAttempts) < 0:
		return errors.New("floor timers and counters cannot be negative")
	case t.EndOfMedia > 6*time.Second:
		return fmt.Errorf("T203 (end of media) is %v; the standard allows at most 6s", t.EndOfMedia)
	case t.Confirm > 5*time.Second:
		return fmt.Errorf("T233 (pending user action) is %v; the standard allows at most 5s", t.Confirm)
	case t.Inactivity <= t.EndOfMedia:
		return fmt.Errorf("T230 (inactivity) is %v, and must be above T203, which is %v", t.Inactivity, t.EndOfMedia)
	case t.Confirm >= t.EndOfMedia || time.Duration(t.GrantedAttempts) > (t.EndOfMedia-t.Confirm-1)/t.Granted:
		return fmt.Errorf("T205 x C205 + T233 is %v x %d + %v, and must be below T203, which is %v", t.Granted, t.GrantedAttempts, t.Confirm, t.EndOfMedia)
	}
	return nil
}
