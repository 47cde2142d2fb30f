package server

import "github.com/talkburst/talkburst/floor"

func (m *Machine) send(msg floor.Message, to ...ID) {
	if len(to) == 0 {
		return
	}
	msg.SSRC = m.cfg.SSRC
	if m.cfg.Broadcast && msg.Type != floor.Ack {
		msg.Indicator = floor.Some(floor.IndicatorBroadcast)
	}
	m.out.Send = append(m.out.Send, Send{To: to, Message: msg})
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

// announce sends Idle or Taken to everyone in audience but the talker.
func (m *Machine) announce(audience ...*member) {
	m.sequence++
	if m.talker == nil {
		ids := make([]ID, len(audience))
		for i, p := range audience {
			ids[i] = p.ID
		}
		m.send(floor.Message{Type: floor.Idle, Sequence: floor.Some(m.sequence)}, ids...)
		return
	}
	// Listeners who get the same bytes share one Send, so that the owner encodes it once.
	const barred, withPriority = 1, 2
	var groups [4][]ID
	for _, p := range audience {
		variant := 0
		if p.ReceiveOnly || m.cfg.Broadcast {
			variant |= barred
		}
		if p.TellPriority {
			variant |= withPriority
		}
		if p != m.talker {
			groups[variant] = append(groups[variant], p.ID)
		}
	}
	for variant, ids := range groups {
		m.send(m.taken(variant&barred == 0, variant&withPriority != 0), ids...)
	}
}

func (m *Machine) taken(mayRequest, withPriority bool) floor.Message {
	msg := floor.Message{
		Type:       floor.Taken,
		MayRequest: floor.Some(mayRequest),
		Sequence:   floor.Some(m.sequence),
		AudioSSRC:  floor.Some(m.talker.AudioSSRC),
		Location:   floor.Some(floor.Location{}),
	}
	if !m.talker.Private {
		msg.Talker, msg.Alias = m.talker.User, m.talker.Alias
	}
	if withPriority {
		msg.Priority = floor.Some(m.talker.priority)
	}
	return msg
}
