package noncontrolling

import (
	"slices"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/roster"
	"github.com/talkburst/talkburst/floor/server"
)

// fromAbove is 6.5.4.6 to 6.5.4.11, and 6.5.4.17.
func (m *Machine) fromAbove(msg floor.Message) {
	if msg.Type.Protocol() != floor.Request.Protocol() {
		return
	}
	if msg.Indicator.Present {
		m.indicator = msg.Indicator.Value &^ floor.IndicatorDualFloor
	}
	track := msg.Track
	if msg.Track = (floor.Track{}); !track.Present() {
		m.forAll(msg)
		return
	}
	c := m.clients[server.ID(track.References[len(track.References)-1]^m.cfg.SSRC)]
	switch {
	case c != nil && !c.leaving:
		m.forOne(c, msg)
	case msg.Type == floor.Granted || msg.Type == floor.QueuePositionInfo: // the client has gone, and its Release was lost
		m.send(server.Send{To: []server.ID{m.cfg.Upstream}, Message: floor.Message{Type: floor.Release, Track: track}})
	}
}

func (m *Machine) forOne(c *client, msg floor.Message) {
	switch c.owesAck = c.owesAck || msg.AckRequired; msg.Type {
	case floor.Granted:
		m.onGranted(c, msg)
		return
	case floor.Taken, floor.Idle:
		m.sequence++
		msg = adapt(msg, c, m.sequence)
	case floor.Revoke:
		c.revoked = true
	case floor.QueuePositionInfo:
		if c.unconfirmed = 0; msg.Queue.Value.Position == floor.PositionNotQueued {
			m.unqueue(c)
		}
	case floor.Deny:
		m.unqueue(c)
	case floor.QueuedRequests:
		if msg.Purpose == floor.Some(floor.CancelNotification) {
			m.unqueue(c)
		}
	default:
	}
	m.deliver(c, msg)
}

// onGranted also makes the Taken for the other clients, since the controlling function sends none here.
func (m *Machine) onGranted(c *client, msg floor.Message) {
	ssrc := c.AudioSSRC
	if msg.AudioSSRC.Present {
		ssrc = msg.AudioSSRC.Value
	}
	repeat := c.holds && c.ssrc == ssrc && m.settled
	m.deliver(c, msg)
	if m.unqueue(c); repeat {
		return
	}
	m.hold(c, ssrc)
	t := c.talker(msg.Priority)
	taken := floor.Message{Type: floor.Taken, Talker: t.User, Alias: t.Alias, AudioSSRC: t.SSRC, Priority: t.Priority, Indicator: msg.Indicator}
	if !m.settled { // those who talked before the merge keep the floor only by a Granted of their own
		m.talkers = nil
	}
	m.mirror(taken)
	m.announce(without(m.everyone(), c), m.taken(m.talkers[len(m.talkers)-1]), true)
}

func (m *Machine) forAll(msg floor.Message) {
	if msg.Type != floor.Taken && msg.Type != floor.Idle && msg.Type != floor.ReleaseMultiTalker {
		return
	}
	if msg.AckRequired {
		m.send(server.Send{To: []server.ID{m.cfg.Upstream}, Message: msg.Acknowledge(floor.SourceNonControlling)})
	}
	if msg.AckRequired = false; msg.Type == floor.Taken {
		m.barred = msg.MayRequest == floor.Some(false)
	}
	m.mirror(msg)
	to := slices.DeleteFunc(m.everyone(), func(c *client) bool {
		if msg.Type == floor.Idle { // one that ends half of a dual floor must not end a client's wait
			return len(m.talkers) > 0 && slices.Contains(m.passive, c)
		}
		return msg.Type == floor.Taken && c.holds && msg.AudioSSRC == floor.Some(c.ssrc)
	})
	if msg.Type == floor.Idle && len(m.talkers) == 0 {
		m.passive = slices.DeleteFunc(m.passive, func(c *client) bool { return c.unconfirmed == 0 })
	}
	m.announce(to, msg, msg.Type != floor.Idle || len(m.talkers) == 0)
}

// mirror follows the floor, and takes it from the clients that no longer have it (6.5.5.4.5, 6.5.5.4.6).
func (m *Machine) mirror(msg floor.Message) {
	m.known, m.settled = true, true
	m.talkers, _ = m.talkers.Apply(msg)
	for _, c := range slices.Clone(m.holders) {
		if !m.talkers.Has(c.ssrc) {
			m.drop(c)
		}
	}
}

func (m *Machine) hold(c *client, ssrc uint32) {
	c.hasHeld = true
	m.holders, c.holds, c.revoked, c.ssrc = append(without(m.holders, c), c), true, false, ssrc
}

func (m *Machine) drop(c *client) { m.holders, c.holds = without(m.holders, c), false }

func (c *client) talker(priority floor.Optional[uint8]) roster.Talker {
	t := roster.Talker{SSRC: floor.Some(c.ssrc), Priority: priority}
	if !c.Private {
		t.User, t.Alias = c.User, c.Alias
	}
	return t
}

// tell gives the state of the floor from the mirror.
func (m *Machine) tell(to []*client) {
	if len(m.talkers) == 0 {
		m.announce(to, floor.Message{Type: floor.Idle, Indicator: m.indicator.Field()}, false)
	}
	for i, t := range m.talkers {
		if i == len(m.talkers)-1 || !m.indicator.Has(floor.IndicatorMultiTalker) {
			m.announce(to, m.taken(t), false)
		}
	}
}

func (m *Machine) taken(t roster.Talker) floor.Message {
	bits := m.indicator
	if t.Dual {
		bits |= floor.IndicatorDualFloor
	}
	msg := floor.Message{
		Type: floor.Taken, Talker: t.User, Alias: t.Alias, AudioSSRC: t.SSRC, Priority: t.Priority, Indicator: bits.Field(),
		MayRequest: floor.Some(!m.barred), Location: floor.Some(floor.Location{}),
	}
	if !bits.Has(floor.IndicatorMultiTalker) {
		return msg
	}
	for _, other := range m.talkers[max(0, len(m.talkers)-63):] { // as many as the field holds
		msg.TalkerSSRCs = append(msg.TalkerSSRCs, other.SSRC.Value)
	}
	if users := m.talkers.Users(); floor.Listable(users) {
		msg.Talkers = users
	}
	return msg
}

// announce sends one message to many, under this machine's own sequence number.
func (m *Machine) announce(to []*client, msg floor.Message, common bool) {
	m.sequence++
	type audience struct{ barred, told bool }
	for _, a := range [...]audience{{false, false}, {true, false}, {false, true}, {true, true}} {
		s := server.Send{Common: common}
		for _, c := range to {
			if (audience{c.ReceiveOnly, c.TellPriority}) == a {
				if s.To = append(s.To, c.ID); len(s.To) == 1 {
					s.Message = adapt(msg, c, m.sequence)
				}
			}
		}
		m.send(s)
	}
}

func adapt(msg floor.Message, c *client, sequence uint16) floor.Message {
	if msg.Type != floor.ReleaseMultiTalker {
		msg.Sequence = floor.Some(sequence)
	}
	if msg.Type == floor.Taken && c.ReceiveOnly {
		msg.MayRequest = floor.Some(false)
	}
	if !c.TellPriority {
		msg.Priority = floor.Optional[uint8]{}
	}
	return msg
}

func (m *Machine) deliver(c *client, msg floor.Message) {
	msg.Track = floor.Track{}
	m.send(server.Send{To: []server.ID{c.ID}, Message: msg})
}
