package server

import (
	"cmp"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/roster"
)

// indicator returns the bits that every message of the call has.
func (m *Machine) indicator() floor.Indicator {
	bits := m.urgency.Indicator()
	if m.cfg.Broadcast {
		bits |= floor.IndicatorBroadcast
	}
	if m.cfg.Temporary {
		bits |= floor.IndicatorTemporaryGroup
	}
	if m.cfg.Settings.MaxTalkers > 1 {
		bits |= floor.IndicatorMultiTalker
	}
	return bits
}

func (g *grant) indicator() floor.Optional[floor.Indicator] {
	if g.dual {
		return floor.Some(floor.IndicatorDualFloor)
	}
	return floor.Optional[floor.Indicator]{}
}

func (m *Machine) send(s Send) {
	if len(s.To) == 0 {
		return
	}
	if s.Message.SSRC, s.To = m.cfg.SSRC, slices.Clip(s.To); s.Message.Type != floor.Ack {
		s.Message.Indicator = (s.Message.Indicator.Value | m.indicator()).Field()
	}
	m.out.Send = append(m.out.Send, s)
}

// reply sends a message to one party, with the Track Info that leads to it.
func (m *Machine) reply(p *party, msg floor.Message) {
	if msg.Track = p.track; !p.member.leaving {
		m.send(Send{To: []ID{p.member.ID}, Message: msg})
	}
}

func (m *Machine) deny(p *party, cause floor.Cause) {
	m.reply(p, floor.Message{Type: floor.Deny, Cause: floor.Some(cause)})
}

func (m *Machine) sendGranted(p *party) {
	left := m.cfg.Settings.StopTalking
	if !p.grant.t2.IsZero() {
		left = p.grant.t2.Sub(m.now)
	}
	m.reply(p, floor.Message{
		Type:        floor.Granted,
		AckRequired: m.cfg.Settings.AckGrants,
		Duration:    floor.Some(left),
		Priority:    floor.Some(p.priority),
		AudioSSRC:   floor.Some(p.ssrc),
		Indicator:   p.grant.indicator(),
	})
}

// audience is a set of participants who are sent the same Taken, so that the owner encodes it once.
type audience uint8

const (
	barred audience = 1 << iota
	toldPriority
	audiences = 4
)

func (m *Machine) audienceOf(p Participant) (a audience) {
	if p.ReceiveOnly || m.cfg.Broadcast {
		a |= barred
	}
	if p.TellPriority {
		a |= toldPriority
	}
	return a
}

func (m *Machine) enlist(p *member) {
	a := m.audienceOf(p.Participant)
	m.audiences[a], m.present = append(m.audiences[a], p.ID), m.present+1
}

func (m *Machine) delist(p *member) {
	a := m.audienceOf(p.Participant)
	before, after := around(m.audiences[a], p.ID)
	m.audiences[a], m.present = slices.Concat(before, after), m.present-1 // a copy, since an Output may hold the old list
}

func around(ids []ID, id ...ID) (before, after []ID) {
	if len(id) > 0 {
		if i := slices.Index(ids, id[0]); i >= 0 {
			return ids[:i], ids[i+1:]
		}
	}
	return ids, nil
}

// announce sends a message to everyone.
func (m *Machine) announce(msg floor.Message) {
	m.send(Send{To: slices.Concat(m.audiences[:]...), Message: msg, Common: true})
}

// announceTalker sends Taken to everyone, but for at most one. It copies no list, because the Granted waits for it.
func (m *Machine) announceTalker(p *party, except ...ID) {
	msg := m.taken(p)
	for a, ids := range m.audiences {
		before, after := around(ids, except...)
		m.send(Send{To: before, Message: audience(a).adapt(msg), Common: true})
		m.send(Send{To: after, Message: audience(a).adapt(msg), Common: true})
	}
}

// announceRemaining names the one talker who is left of a dual floor. Its non-controlling
// function is told too, since there is no new Granted for that to go by.
func (m *Machine) announceRemaining() {
	if p := m.talkers[0]; p.member.NonControlling {
		m.announceTalker(p)
	} else {
		m.announceTalker(p, p.member.ID)
	}
}

// announceChange sends the Idle that ends one voice of a dual floor. It spares those who wait,
// since any Idle ends a client's place in the queue (6.2.4.9.8).
func (m *Machine) announceChange(bits floor.Indicator, except ...*party) {
	spared := map[ID]bool{}
	for _, p := range slices.Concat(m.queue, except) {
		spared[p.member.ID] = true
	}
	m.send(Send{To: slices.DeleteFunc(slices.Concat(m.audiences[:]...), func(id ID) bool { return spared[id] }), Message: m.idle(bits)})
}

// tell gives the state of the floor to one who does not hold it.
func (m *Machine) tell(p *party) {
	a := m.audienceOf(p.member.Participant)
	switch {
	case m.state == FloorInitialising:
	case len(m.talkers) == 0:
		m.reply(p, m.idle(0))
	case m.overrider() != nil:
		m.reply(p, a.adapt(m.taken(m.talkers[0])))
		fallthrough
	default:
		m.reply(p, a.adapt(m.taken(m.talkers[len(m.talkers)-1])))
	}
}

// Tell repeats the state of the floor to a participant that may have missed it.
func (m *Machine) Tell(now time.Time, id ID) Output {
	return m.stepFor(now, id, func(p *member) {
		if p.own.grant == nil {
			m.tell(&p.own)
		}
	})
}

func (m *Machine) idle(bits floor.Indicator) floor.Message {
	m.sequence++
	return floor.Message{Type: floor.Idle, Sequence: floor.Some(m.sequence), Indicator: floor.Some(bits)}
}

func (m *Machine) taken(p *party) floor.Message {
	m.sequence++
	msg := floor.Message{
		Type: floor.Taken, Talker: p.name, Alias: p.alias, Sequence: floor.Some(m.sequence), AudioSSRC: floor.Some(p.ssrc),
		Priority: floor.Some(p.priority), Indicator: p.grant.indicator(), Location: floor.Some(floor.Location{}),
	}
	if m.cfg.Settings.MaxTalkers == 1 {
		return msg
	}
	for _, t := range m.talkers {
		msg.Talkers, msg.TalkerSSRCs = append(msg.Talkers, cmp.Or(t.name, roster.Anonymous)), append(msg.TalkerSSRCs, t.ssrc)
	}
	if !floor.Listable(msg.Talkers) {
		msg.Talkers = nil
	}
	return msg
}

func (a audience) adapt(taken floor.Message) floor.Message {
	if taken.MayRequest = floor.Some(a&barred == 0); a&toldPriority == 0 {
		taken.Priority = floor.Optional[uint8]{}
	}
	return taken
}
