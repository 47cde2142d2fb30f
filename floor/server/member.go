package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// member is a participant's interface. Its state follows from these fields and from who
// holds the floor, so that a change of talker costs nothing per listener.
type member struct {
	Participant
	own     party
	leaving bool
	hasHeld bool      // has had the floor, so that voice from it now is a burst gone on too long
	stray   time.Time // T8 of 'U: not permitted but sends media'
	strayed bool      // more voice has come since the last Revoke 3
}

func newMember(p Participant) *member {
	joiner := &member{Participant: p}
	joiner.own.member = joiner
	return joiner
}

// Receive handles a message from a participant. One that means nothing in the current
// state is discarded (6.3.4.1).
func (m *Machine) Receive(now time.Time, from ID, msg floor.Message) Output {
	return m.stepFor(now, from, func(sender *member) {
		p := m.partyOf(sender, msg)
		if p == nil {
			return
		}
		if msg.AckRequired && (msg.Type == floor.Release || msg.Type == floor.QueuedRequests) {
			m.reply(p, msg.Acknowledge(floor.SourceControlling))
		}
		switch msg.Type {
		case floor.Request:
			m.onRequest(p, m.claimIn(p, msg))
		case floor.Release:
			m.onRelease(p)
		case floor.QueuePositionRequest: // 6.3.5.4.7
			p.watching = p.queued
			m.tellPosition(p)
		case floor.QueuedRequests:
			m.onCancel(p, msg)
		case floor.Ack:
			if p.grant != nil && msg.Acked == floor.Some(floor.Granted) {
				p.grant.t20 = time.Time{}
			}
		default:
		}
	})
}

// Request is the implicit request in a re-INVITE that declares an emergency or imminent peril
// (6.3.4.3.6, 6.3.4.4.12). Give the participant its Urgency with Join first.
func (m *Machine) Request(now time.Time, from ID) Output {
	return m.stepFor(now, from, func(p *member) {
		if !p.NonControlling {
			m.onRequest(&p.own, m.claimOf(p, 0))
		}
	})
}

// onRelease frees the floor (6.3.4.4.6, 6.3.4.5.4) or withdraws a request. Either way the
// sender learns who has the floor now, which stops its repeats (6.3.5.3.7, 6.3.5.4.5, 6.3.5.7.4).
func (m *Machine) onRelease(p *party) {
	held := p.grant != nil
	m.endStray(p.member)
	if m.withdraw(p); !held {
		m.tell(p)
	}
}

// Media reports that voice came from a participant at the given time, which may be past.
// The owner need not report every packet: the first after each event, and the latest
// before each Tick, are enough. The SSRC matters only for a non-controlling function.
func (m *Machine) Media(at time.Time, from Talker) Output {
	return m.stepFor(at, from.ID, func(p *member) {
		i := slices.IndexFunc(m.talkers, func(t *party) bool { return t.member == p && (!p.NonControlling || t.ssrc == from.SSRC) })
		switch {
		case i >= 0:
			m.onVoice(m.talkers[i].grant)
		case p.NonControlling: // it revokes its own clients
		case !p.stray.IsZero():
			p.strayed = true
		case len(m.talkers) > 0 || p.hasHeld: // 6.3.5.3.8, 6.3.5.4.6
			m.strays = append(m.strays, p)
			m.revokeStray(p)
		}
	})
}

func (m *Machine) stepFor(now time.Time, id ID, event func(*member)) Output {
	p := m.byID[id]
	if p == nil || p.leaving {
		return Output{}
	}
	return m.step(now, func() { event(p) })
}

func (m *Machine) revokeStray(p *member) {
	m.reply(&p.own, floor.Message{Type: floor.Revoke, Cause: floor.Some(floor.RevokeNoPermission)})
	p.stray, p.strayed = m.after(m.cfg.Settings.RevokeRepeat), false
}

// tickStrays repeats Revoke 3 for as long as the voice goes on (6.3.5.7.3). A packet that
// merely arrived after its Release thus costs one Revoke, and not the client's place in the call.
func (m *Machine) tickStrays() {
	m.strays = slices.DeleteFunc(m.strays, func(p *member) bool {
		if m.due(p.stray) && p.strayed {
			m.revokeStray(p)
		} else if m.due(p.stray) {
			p.stray = time.Time{}
		}
		return p.stray.IsZero()
	})
}

func (m *Machine) endStray(p *member) {
	if !p.stray.IsZero() {
		p.stray = time.Time{}
		m.strays = slices.DeleteFunc(m.strays, func(q *member) bool { return q == p })
	}
}
