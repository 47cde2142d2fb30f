package server

import (
	"cmp"
	"slices"

	"github.com/talkburst/talkburst/floor"
)

// party is one who can ask for the floor: a participant itself, or a client behind a
// non-controlling function. One of the latter exists only while it waits or talks.
type party struct {
	member *member
	track  floor.Track
	// name and alias are for Taken, and empty if they are private.
	name, alias string
	ssrc        uint32

	claim    Claim // as it was made
	priority uint8 // effective
	grant    *grant

	arrival    uint64 // its number among the requests that were queued
	queued     bool
	preempting bool  // it waits only for a talker to stop
	waited     bool  // its client no longer repeats the request
	watching   bool  // it has asked for its position, so it is told when that changes
	position   uint8 // as last told
}

// partyOf returns whom a message is from, or nil if a non-controlling function does not say.
func (m *Machine) partyOf(sender *member, msg floor.Message) *party {
	if !sender.NonControlling {
		return &sender.own
	}
	if !msg.Track.Present() {
		return nil
	}
	for _, list := range [...][]*party{m.talkers, m.reported, m.queue} {
		for _, p := range list {
			if p.member == sender && slices.Equal(p.track.References, msg.Track.References) {
				return p
			}
		}
	}
	return &party{member: sender, track: msg.Track, name: msg.User, alias: msg.Alias}
}

// partiesOf returns those of a participant's parties that wait or talk.
func (m *Machine) partiesOf(p *member) []*party {
	return slices.DeleteFunc(slices.Concat(m.queue, m.reported, m.talkers), func(q *party) bool { return q.member != p })
}

func (p *party) canQueue() bool {
	if p.member.NonControlling {
		return p.track.Queueing
	}
	return p.member.Queueing
}

func (p *party) participantType() string {
	if p.member.NonControlling {
		return p.track.ParticipantType
	}
	return p.member.Type
}

func (m *Machine) claimIn(p *party, msg floor.Message) Claim {
	asked := msg.Priority.Value
	if !p.member.NonControlling {
		return m.claimOf(p.member, asked)
	}
	return Claim{
		User: p.name, ParticipantType: p.participantType(), UserPriority: asked, Requested: asked, Priority: m.level(asked),
		Urgency: msg.Indicator.Value.Urgency(),
	}
}

// claimOf gives a user in an emergency or in peril its negotiated priority, unless it names one.
func (m *Machine) claimOf(p *member, asked uint8) Claim {
	priority := min(asked, p.MaxPriority)
	if asked == 0 && p.Urgency > floor.Normal {
		priority = p.MaxPriority
	}
	return Claim{
		User: p.User, ParticipantType: p.Type, UserPriority: p.UserPriority, Requested: asked, Priority: m.level(priority),
		Urgency: p.Urgency,
	}
}

func (m *Machine) level(priority uint8) uint8 {
	return uint8(min(int(priority), m.cfg.Settings.Levels))
}

// identify settles how a new talker is announced. A client behind a non-controlling function
// keeps the SSRC that it was reported with, unless that is in use.
func (m *Machine) identify(p *party) {
	if own := p.member; !own.NonControlling {
		if p.name, p.alias, p.ssrc = own.User, own.Alias, own.AudioSSRC; own.Private {
			p.name, p.alias = "", ""
		}
		return
	}
	for p.ssrc == 0 || slices.ContainsFunc(m.talkers, func(t *party) bool { return t.ssrc == p.ssrc }) {
		m.drawn++
		p.ssrc = (m.cfg.SSRC + m.drawn*0x9e3779b1) >> 1 // the odd multiplier spreads them out
	}
}

// rank compares two parties by urgency, and then by priority.
func rank(a, b *party) int {
	return cmp.Or(cmp.Compare(a.claim.Urgency, b.claim.Urgency), cmp.Compare(a.priority, b.priority))
}

// withdraw ends whatever the party has: a request, a report or the floor.
func (m *Machine) withdraw(p *party) {
	m.dequeue(p)
	if m.reported = slices.DeleteFunc(m.reported, func(q *party) bool { return q == p }); p.grant != nil {
		m.endGrant(p)
	}
}
