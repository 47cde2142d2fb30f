package server

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/floor"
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

	// Levels is the number of priority levels, from 4 to 256. No request is above it. The default is 256.
	Levels int
	// MaxTalkers is how many may hold the floor at once, at most 16. The default is 1.
	MaxTalkers int
	// DualFloor makes a pre-emptive request override the talker, who talks on, rather than revoke it.
	// T11 and T12 have the values of T1 and T2. MuteOverridden lets only the overriding talker be heard.
	DualFloor, MuteOverridden bool
	// CutIn gives the floor to every request at once, unless the talker is more urgent.
	CutIn bool
	// Policy, if set, has the last word on each request's priority and outcome.
	Policy Policy
}

const (
	idleAttempts  = 10 // C7
	grantAttempts = 3  // C20
	lastPosition  = 253
	mostTalkers   = 16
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
	s.Levels = cmp.Or(s.Levels, 256)
	s.MaxTalkers = cmp.Or(s.MaxTalkers, 1)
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
	case s.Levels < 4 || s.Levels > 256:
		return fmt.Errorf("there can be 4 to 256 priority levels, not %d", s.Levels)
	case s.MaxTalkers < 1 || s.MaxTalkers > mostTalkers:
		return fmt.Errorf("there can be 1 to %d talkers at once, not %d", mostTalkers, s.MaxTalkers)
	case s.DualFloor && (s.MaxTalkers > 1 || s.CutIn):
		return errors.New("a dual floor goes with neither several talkers nor audio cut-in")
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
	// Temporary marks the call of a temporary group.
	Temporary bool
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
	// UserPriority and Type are the member's in the group. They are for the Policy, and a Dispatcher may cancel queued requests.
	UserPriority uint8
	Type         string
	// Urgency is what the user has declared, with the right to. A Floor Indicator from a client counts for nothing.
	Urgency floor.Urgency
	// NoMultiTalker keeps the participant from joining in while others talk.
	NoMultiTalker bool
	Queueing      bool
	ReceiveOnly   bool
	Initiator     bool
	// Penalise applies Settings.RetryAfter to this participant.
	Penalise bool
	// TellPriority adds the talker's priority to the Taken messages that this participant gets.
	TellPriority bool
	// NonControlling marks another server, which speaks for its clients in Track Info. It is trusted
	// for their identity, priority, type and urgency.
	NonControlling bool
}

// Dispatcher reports whether a participant type is that of a dispatcher, a dispatch supervisor or an administrator.
func Dispatcher(participantType string) bool {
	words := strings.FieldsFunc(strings.ToLower(participantType), func(r rune) bool { return r == ' ' || r == '-' || r == '_' })
	return slices.Contains([]string{"dispatcher", "dispatch supervisor", "administrator", "mcptt administrator"}, strings.Join(words, " "))
}
