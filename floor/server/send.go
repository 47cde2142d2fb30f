package server

import (
	"slices"

	"github.com/talkburst/talkburst/floor"
)

func (m *Machine) send(msg floor.Message, to ...ID) {
	if len(to) == 0 {
		return
	}
	msg.SSRC = m.cfg.SSRC
	if m.cfg.Broadcast && msg.Type != floor.Ack {
		msg.Indicator = floor.Some(floor.IndicatorBroadcast)
	}
	m.out.Send = append(m.out.Send, Send{To: slices.Clip(to), Message: msg})
}

// deny ends a request for good: an earlier one from p, at another priority, goes with it.
func (m *Machine) deny(p *member, cause floor.Cause) {
	m.dequeue(p)
	m.send(floor.Message{Type: floor.Deny, Cause: floor.Some(cause)}, p.ID)
}

func (m *Machine) sendGranted() {
	left := m.cfg.Settings.StopTalking
	if !m.t2.IsZero() {
		left = m.t2.Sub(m.now)
	}
	m.send(floor.Message{
		Type:        floor.Granted,
		AckRequired: m.cfg.Settings.AckGrants,
		Duration:    floor.Some(left),
		Priority:    floor.Some(m.talker.priority),
		AudioSSRC:   floor.Some(m.talker.AudioSSRC),
	}, m.talker.ID)
}

// audience is a set of participants who are sent the same Taken, so that the owner encodes it once.
type audience uint8

const (
	barred audience = 1 << iota
	toldPriority
	audiences = 4
)

func (m *Machine) audienceOf(p *member) (a audience) {
	if p.ReceiveOnly || m.cfg.Broadcast {
		a |= barred
	}
	if p.TellPriority {
		a |= toldPriority
	}
	return a
}

func (m *Machine) enlist(p *member) {
	a := m.audienceOf(p)
	m.audiences[a], m.present = append(m.audiences[a], p.ID), m.present+1
}

func (m *Machine) delist(p *member) {
	a := m.audienceOf(p)
	before, after := around(m.audiences[a], p.ID)
	m.audiences[a], m.present = slices.Concat(before, after), m.present-1 // a copy, since an Output may hold the old list
}

func around(ids []ID, id ID) (before, after []ID) {
	if i := slices.Index(ids, id); i >= 0 {
		return ids[:i], ids[i+1:]
	}
	return ids, nil
}

// announce sends Idle or Taken to everyone but the talker. It copies no list for a Taken, because the Granted waits for it.
func (m *Machine) announce() {
	if m.sequence++; m.talker == nil {
		m.send(m.idle(), slices.Concat(m.audiences[:]...)...)
		return
	}
	for a, ids := range m.audiences {
		before, after := around(ids, m.talker.ID)
		m.send(m.taken(audience(a)), before...)
		m.send(m.taken(audience(a)), after...)
	}
}

// tell sends Idle or Taken to one who is not the talker.
func (m *Machine) tell(p *member) {
	if m.sequence++; m.talker == nil {
		m.send(m.idle(), p.ID)
	} else {
		m.send(m.taken(m.audienceOf(p)), p.ID)
	}
}

func (m *Machine) idle() floor.Message {
	return floor.Message{Type: floor.Idle, Sequence: floor.Some(m.sequence)}
}

func (m *Machine) taken(a audience) floor.Message {
	msg := floor.Message{
		Type:       floor.Taken,
		MayRequest: floor.Some(a&barred == 0),
		Sequence:   floor.Some(m.sequence),
		AudioSSRC:  floor.Some(m.talker.AudioSSRC),
		Location:   floor.Some(floor.Location{}),
	}
	if !m.talker.Private {
		msg.Talker, msg.Alias = m.talker.User, m.talker.Alias
	}
	if a&toldPriority != 0 {
		msg.Priority = floor.Some(m.talker.priority)
	}
	return msg
}
