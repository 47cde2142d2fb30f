package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Opening says how the floor of a new call begins.
type Opening uint8

// The ways to begin (6.3.4.2.2).
const (
	// OpenIdle begins with an idle floor.
	OpenIdle Opening = iota
	// OpenRequested treats the initiator's INVITE as a request.
	OpenRequested
	// OpenRequestedInAnswer does so too, but leaves it to the owner to put a grant in the 200 OK.
	OpenRequestedInAnswer
)

// Initialise begins the call of a temporary group, whose constituents have yet to answer. Until
// Start, requests are queued or denied (6.3.5.10.5), and reported talkers are kept (6.3.4.8.3).
func (m *Machine) Initialise() {
	if m.state == StartStop {
		m.state = FloorInitialising
	}
}

// Start begins floor control among those who have joined (6.3.4.2.2, 6.3.5.2.2). Of the reported
// talkers and the initiator, the highest gets the floor; among equals, one who talks already (6.3.4.8.4).
func (m *Machine) Start(now time.Time, how Opening) Output {
	if m.state != StartStop && m.state != FloorInitialising {
		return Output{}
	}
	m.state = FloorIdle
	return m.step(now, func() {
		contenders, own := m.reported, (*party)(nil)
		if p := m.initiator; p != nil && !p.leaving && how != OpenIdle && !p.NonControlling {
			own = &p.own
			m.dequeue(own)
			m.assess(own, m.claimOf(p, 0))
			contenders = append(contenders, own)
		}
		m.contest(contenders, own)
		if own != nil && own.grant != nil && how == OpenRequestedInAnswer {
			own.grant.t20 = time.Time{}
			m.out.Send = slices.DeleteFunc(m.out.Send, func(s Send) bool { return s.Message.Type == floor.Granted && s.To[0] == own.member.ID })
		}
	})
}

func (m *Machine) assess(p *party, c Claim) { p.claim, p.priority = c, m.decide(c, nil).Priority }

// contest decides among those who talk already and at most one who only asks. Requests that were
// queued before there was a talker may then turn out to pre-empt.
func (m *Machine) contest(contenders []*party, asking *party) {
	m.reported = nil
	slices.SortStableFunc(contenders, func(a, b *party) int { return rank(b, a) })
	for _, p := range contenders {
		if p == asking {
			m.onRequest(p, p.claim)
		} else {
			m.adopt(p)
		}
	}
	m.reconsider()
}

// reconsider lets waiting requests pre-empt, after the talkers have changed in a way that they have not seen.
func (m *Machine) reconsider() {
	for _, p := range m.queue {
		rival := m.rivalOf(p, p.claim)
		p.preempting = p.preempting || rival != nil && m.decide(p.claim, rival).Outcome.preempts()
	}
	slices.SortStableFunc(m.queue, queueOrder)
}

// Report names one who holds the floor of a constituent group as that joins. The message is the
// Floor Request that would stand for it, with the AudioSSRC that it talks under.
func (m *Machine) Report(now time.Time, from ID, msg floor.Message) Output {
	return m.stepFor(now, from, func(sender *member) {
		p := m.partyOf(sender, msg)
		if p == nil || !sender.NonControlling || p.grant != nil {
			return
		}
		m.withdraw(p)
		m.assess(p, m.claimIn(p, msg))
		if p.ssrc = msg.AudioSSRC.Value; m.state == FloorInitialising {
			m.reported = append(m.reported, p)
		} else {
			m.adopt(p)
		}
	})
}

// adopt lets one who had the floor elsewhere keep it if there is room or it pre-empts. Otherwise it is revoked.
func (m *Machine) adopt(p *party) {
	switch rival := m.rivalOf(p, p.claim); {
	case m.cfg.Broadcast && !p.member.Initiator:
	case rival == nil:
		m.grantTo(p, false)
		return
	case rank(p, rival) > 0 && m.decide(p.claim, rival).Outcome.preempts():
		m.await(p, true, false)
		return
	}
	m.reply(p, floor.Message{Type: floor.Revoke, Cause: floor.Some(floor.RevokePreempted)})
}

// Handover is the floor of a running call, as it passes between this machine and a non-controlling one.
type Handover struct {
	// Talkers leaves out those who are being revoked.
	Talkers, Queue []Place
	Sequence       uint16
}

// Place is a participant's grant or request.
type Place struct {
	ID       ID
	Priority uint8
}

// Handover returns the state to merge into a temporary group (6.5.2.3).
func (m *Machine) Handover() Handover {
	h := Handover{Sequence: m.sequence}
	for _, p := range m.talkers {
		if !p.grant.revoked() {
			h.Talkers = append(h.Talkers, Place{p.member.ID, p.claim.Priority})
		}
	}
	for _, p := range m.queue {
		h.Queue = append(h.Queue, Place{p.member.ID, p.claim.Priority})
	}
	return h
}

// Resume is Start for a group that has split from a temporary group: its talkers talk on, and
// the passive queue becomes the active one (6.3.2.3, 6.5.4.16).
func (m *Machine) Resume(now time.Time, h Handover) Output {
	if m.state != StartStop {
		return Output{}
	}
	m.state, m.sequence = FloorIdle, h.Sequence
	for _, p := range m.byID { // any may still talk on a grant that has ended without its knowing
		p.hasHeld = true
	}
	return m.step(now, func() {
		for _, p := range m.partiesAt(h.Queue) {
			m.enqueue(p)
			p.waited = true
		}
		m.contest(m.partiesAt(h.Talkers), nil)
		m.settle()
		for _, p := range m.queue {
			m.sendPosition(p)
		}
	})
}

// partiesAt returns the parties that have the places, and are still in the call.
func (m *Machine) partiesAt(places []Place) (parties []*party) {
	for _, place := range places {
		if p := m.byID[place.ID]; p != nil && !p.leaving && !p.own.queued {
			m.assess(&p.own, m.claimOf(p, place.Priority))
			parties = append(parties, &p.own)
		}
	}
	return parties
}
