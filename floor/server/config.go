package server

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// Settings are the timers (11.1.3) and the policy of a floor. Zero selects the default.
type Settings struct {
	EndOfMedia   time.Duration // T1; 4 s, at most 6 s
	StopTalking  time.Duration // T2; 30 s
	Grace        time.Duration // T3; 3 s
	Inactivity   time.Duration // T4; 30 s
	IdleRepeat   time.Duration // T7; 2 s, for 10 messages in all
	RevokeRepeat time.Duration // T8; 1 s
	GrantRepeat  time.Duration // T20; 1 s, for 3 messages in all
	// RetryAfter is how long a user who talked too long must wait. The default is 5 s.
	RetryAfter time.Duration
	// PreemptivePriority is the lowest priority that pre-empts a talker. The default is 8.
	PreemptivePriority uint8
	// QueueLimit is the most requests that may wait. The default is 253, the last place that the wire can name.
	QueueLimit int
	// AckGrants asks for an Ack of every Granted, and repeats it on T20 until the Ack or voice comes.
	AckGrants bool
}

const (
	idleAttempts  = 10 // C7
	grantAttempts = 3  // C20
	lastPosition  = 253
	repeatLimit   = 6 * time.Second
)

func (s Settings) withDefaults() Settings {
	s.EndOfMedia = cmp.Or(s.EndOfMedia, 4*time.Second)
	s.StopTalking = cmp.Or(s.StopTalking, 30*time.Second)
	s.Grace = cmp.Or(s.Grace, 3*time.Second)
	s.Inactivity = cmp.Or(s.Inactivity, 30*time.Second)
	s.IdleRepeat = cmp.Or(s.IdleRepeat, 2*time.Second)
	s.RevokeRepeat = cmp.Or(s.RevokeRepeat, time.Second)
	s.GrantRepeat = cmp.Or(s.GrantRepeat, time.Second)
	s.RetryAfter = cmp.Or(s.RetryAfter, 5*time.Second)
	s.PreemptivePriority = cmp.Or(s.PreemptivePriority, 8)
	s.QueueLimit = cmp.Or(s.QueueLimit, lastPosition)
	return s
}

// Validate refuses values that the standard or the wire format rules out.
func (s Settings) Validate() error {
	s = s.withDefaults()
	const longest = 0xffff * time.Second
	switch {
	case min(s.EndOfMedia, s.StopTalking, s.Grace, s.Inactivity, s.IdleRepeat, s.RevokeRepeat, s.GrantRepeat, s.RetryAfter) < 0,
		s.QueueLimit < 0:
		return errors.New("floor timers and limits cannot be negative")
	case s.EndOfMedia > 6*time.Second:
		return fmt.Errorf("T1 (end of media) is %v; the standard allows at most 6s", s.EndOfMedia)
	case max(s.StopTalking, s.RetryAfter) > longest:
		return fmt.Errorf("T2 (stop talking) and the retry-after time can be at most %v", longest)
	case s.GrantRepeat >= repeatLimit/grantAttempts:
		return fmt.Errorf("T20 (grant repeat): %d attempts %v apart would last %v or more", grantAttempts, s.GrantRepeat, repeatLimit)
	}
	return nil
}

// Config describes the call whose floor a Machine controls.
type Config struct {
	Settings Settings
	// SSRC goes in the header of every message sent.
	SSRC uint32
	// Broadcast lets only the initiator talk.
	Broadcast bool
}

// ID names a participant within one Machine. The owner chooses it.
type ID uint32

// Participant is one client in the call, with what was negotiated and configured for it.
type Participant struct {
	ID ID
	// User and Alias name the talker in Taken, unless Private is set.
	User, Alias string
	Private     bool
	// AudioSSRC is announced in Granted and Taken when this participant talks.
	AudioSSRC uint32
	// MaxPriority is the negotiated mc_priority, or 0. Requests are capped at it.
	MaxPriority uint8
	Queueing    bool
	ReceiveOnly bool
	Initiator   bool
	// Penalise applies Settings.RetryAfter to this participant.
	Penalise bool
	// TellPriority adds the talker's priority to the Taken messages that this participant gets.
	TellPriority bool
}
