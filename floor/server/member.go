package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Receive handles a message from a participant. One that means nothing in the current
// state is discarded (6.3.4.1).
func (m *Machine) Receive(now time.Time, from ID, msg floor.Message) Output {
	return m.stepFor(now, from, func(p *member) {
		switch msg.Type {
		case floor.Request:
			m.onRequest(p, msg.Priority.Value)
		case floor.Release:
			if msg.AckRequired {
				m.send(msg.Acknowledge(floor.SourceControlling), p.ID)
			}
			m.onRelease(p)
		case floor.QueuePositionRequest: // 6.3.5.4.7
			p.watching = p.queued
			m.tellPosition(p)
		case floor.Ack:
			if p == m.talker && msg.Acked == floor.Some(floor.Granted) {
				m.t20 = time.Time{}
			}
		default:
		}
	})
}

// onRelease frees the floor (6.3.4.4.6, 6.3.4.5.4) or withdraws a request. Either way the
// sender learns who has the floor now, which stops its repeats (6.3.5.3.7, 6.3.5.4.5, 6.3.5.7.4).
func (m *Machine) onRelease(p *member) {
	if p == m.talker {
		m.enterIdle()
		return
	}
	m.endStray(p)
	m.dequeue(p)
	m.tell(p)
}

// Media reports that voice came from a participant at the given time, which may be past.
// The owner need not report every packet: the first after each event, and the latest
// before each Tick, are enough.
func (m *Machine) Media(at time.Time, from ID) Output {
	return m.stepFor(at, from, func(p *member) {
		switch {
		case p == m.talker: // 6.3.4.4.5, 6.3.4.5.3
			if end := m.after(m.cfg.Settings.EndOfMedia); end.After(m.t1) {
				m.t1 = end
			}
			m.t20 = time.Time{}
			if m.state == FloorTaken && m.t2.IsZero() {
				m.t2 = m.after(m.cfg.Settings.StopTalking)
			}
		case !p.stray.IsZero():
			p.strayed = true
		case m.talker != nil || p.hasHeld: // 6.3.5.3.8, 6.3.5.4.6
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
	m.send(floor.Message{Type: floor.Revoke, Cause: floor.Some(floor.RevokeNoPermission)}, p.ID)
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
