package server

import (
	"strings"

	"github.com/talkburst/talkburst/floor"
)

// Claim is what is known of one who asks for the floor or holds it (4.1.1.4).
type Claim struct {
	// User is empty for a client of another server that keeps it private.
	User            string
	ParticipantType string
	UserPriority    uint8
	// Requested is the Floor Priority field.
	Requested uint8
	// Priority is, in a request, Requested capped at the negotiated priority and the number of levels.
	// For a talker it is the effective priority of its grant.
	Priority uint8
	Urgency  floor.Urgency
}

// Request is what a Policy decides on.
type Request struct {
	Claim
	// Levels is the number of priority levels.
	Levels int
	// Call has the bits that describe the call, such as emergency or broadcast.
	Call floor.Indicator
	// Talker is the one who would have to make way: the lowest of several, or the overriding one
	// of a dual floor. It is nil if the floor has room.
	Talker *Claim
}

// Outcome is what becomes of a request that finds no room.
type Outcome string

// The outcomes of 4.1.1.4.
const (
	// Override grants a dual floor. Where there are several talkers, it is Revoke.
	Override Outcome = "override"
	Revoke   Outcome = "revoke"
	// Queue is Reject for a client that cannot queue.
	Queue  Outcome = "queue"
	Reject Outcome = "reject"
)

// Decision is a Policy's answer.
type Decision struct {
	// Priority is the effective priority. Requests wait in the order of urgency, and then of this.
	Priority uint8
	// Outcome, if empty, is what Settings give for that priority.
	Outcome Outcome
}

// Policy decides a request, and may be asked again while it waits. It runs on the path of every
// grant, so it must be quick, and it must be safe for calls that run at the same time.
type Policy func(Request) Decision

// Rule is a Decision for the requests that meet all its conditions. A zero condition is always met,
// but for the two urgencies: a rule touches an emergency only if it says so.
type Rule struct {
	ParticipantType              string
	MinPriority, MinUserPriority uint8
	Urgency                      floor.Urgency
	// Call is met by a call that has any of these bits.
	Call floor.Indicator
	// These are met only while somebody would have to make way.
	TalkerType        string
	TalkerMaxPriority floor.Optional[uint8]
	TalkerUrgency     floor.Urgency

	Priority floor.Optional[uint8]
	Outcome  Outcome
}

// Rules are tried in order. Their Decide method is a Policy.
type Rules []Rule

// Decide takes the priority from the first rule that fits and has one, and the outcome likewise.
func (rules Rules) Decide(r Request) Decision {
	d, ranked := Decision{Priority: r.Priority}, false
	for _, rule := range rules {
		if !rule.fits(r) {
			continue
		}
		if rule.Priority.Present && !ranked {
			d.Priority, ranked = rule.Priority.Value, true
		}
		if d.Outcome == "" && r.Talker != nil && r.Talker.Urgency == rule.TalkerUrgency {
			d.Outcome = rule.Outcome
		}
	}
	return d
}

func (rule Rule) fits(r Request) bool {
	is := func(want, got string) bool { return want == "" || strings.EqualFold(want, got) }
	if rule.TalkerType != "" || rule.TalkerMaxPriority.Present || rule.TalkerUrgency != floor.Normal {
		t := r.Talker
		if t == nil || !is(rule.TalkerType, t.ParticipantType) || t.Urgency != rule.TalkerUrgency ||
			rule.TalkerMaxPriority.Present && t.Priority > rule.TalkerMaxPriority.Value {
			return false
		}
	}
	return is(rule.ParticipantType, r.ParticipantType) && r.Priority >= rule.MinPriority && r.UserPriority >= rule.MinUserPriority &&
		r.Urgency == rule.Urgency && (rule.Call == 0 || r.Call.Has(rule.Call))
}

// decide asks the policy about a claim against a talker, who may be nil.
func (m *Machine) decide(c Claim, talker *party) Decision {
	d, s := Decision{Priority: c.Priority}, &m.cfg.Settings
	if s.Policy != nil {
		call := m.indicator().Field().Value
		if call == 0 {
			call = floor.IndicatorNormal
		}
		r := Request{Claim: c, Levels: s.Levels, Call: call}
		if talker != nil {
			r.Talker = new(talker.claim)
			r.Talker.Priority = talker.priority
		}
		d = s.Policy(r)
	}
	if d.Outcome == "" && talker != nil {
		d.Outcome = m.usualOutcome(c.Urgency, d.Priority, talker)
	}
	if d.Outcome == Override && (s.MaxTalkers > 1 || s.CutIn) {
		d.Outcome = Revoke
	}
	return d
}

// usualOutcome lets the more urgent pre-empt, and among equals a pre-emptive priority one that is not (6.3.5.4.4).
func (m *Machine) usualOutcome(u floor.Urgency, priority uint8, talker *party) Outcome {
	s := &m.cfg.Settings
	higher := s.CutIn || m.preemptive(priority) && !m.preemptive(talker.priority)
	switch {
	case u < talker.claim.Urgency || u == talker.claim.Urgency && !higher:
		return Queue
	case s.DualFloor:
		return Override
	}
	return Revoke
}

func (m *Machine) preemptive(priority uint8) bool {
	return priority >= m.cfg.Settings.PreemptivePriority
}

func (o Outcome) preempts() bool { return o == Override || o == Revoke }
