package noncontrolling

import (
	"cmp"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/server"
)

// A queued client does not repeat its request, so after a merge this machine does.
const (
	resends        = 5
	resendInterval = 500 * time.Millisecond
	revokeInterval = time.Second
)

// fromClient is 6.5.4.2 to 6.5.4.5. Whatever a client says of its identity or its urgency is left out.
func (m *Machine) fromClient(c *client, msg floor.Message) {
	switch msg.Type {
	case floor.Request:
		m.onRequest(c, msg.Priority.Value)
	case floor.Release:
		if msg.AckRequired {
			m.deliver(c, msg.Acknowledge(floor.SourceNonControlling))
		}
		m.release(c)
	case floor.QueuePositionRequest, floor.QueuedRequests:
		m.up(c, floor.Message{Type: msg.Type, AckRequired: msg.AckRequired, Purpose: msg.Purpose, QueuedUsers: msg.QueuedUsers})
	case floor.Ack:
		if c.owesAck { // 6.5.5.5.2
			c.owesAck = false
			m.up(c, floor.Message{Type: floor.Ack, Source: msg.Source, Acked: msg.Acked})
		}
	default:
	}
}

// Request is the implicit request in a re-INVITE that declares an emergency or imminent peril.
func (m *Machine) Request(now time.Time, from server.ID) server.Output {
	return m.stepFor(now, from, func(c *client) { m.onRequest(c, 0) })
}

func (m *Machine) onRequest(c *client, asked uint8) {
	if c.ReceiveOnly {
		m.deliver(c, floor.Message{Type: floor.Deny, Cause: floor.Some(floor.DenyReceiveOnly), Indicator: m.indicator.Field()})
		return
	}
	if asked == 0 && c.Urgency > floor.Normal {
		asked = c.MaxPriority
	}
	if !c.holds {
		c.priority = min(asked, c.MaxPriority)
	}
	if m.up(c, m.request(c)); c.Queueing && !c.holds && !slices.Contains(m.passive, c) {
		m.passive = append(m.passive, c)
	}
}

func (m *Machine) request(c *client) floor.Message {
	t := c.talker(floor.Optional[uint8]{})
	return floor.Message{
		Type: floor.Request, User: t.User, Alias: t.Alias, Priority: floor.Some(c.priority),
		Indicator: (c.Urgency.Indicator() | floor.IndicatorTemporaryGroup).Field(),
	}
}

func (m *Machine) release(c *client) {
	m.drop(c)
	m.unqueue(c)
	m.up(c, floor.Message{Type: floor.Release})
}

func (m *Machine) unqueue(c *client) { m.passive, c.unconfirmed = without(m.passive, c), 0 }

func (m *Machine) resendQueued() {
	m.resend = time.Time{}
	for _, c := range m.passive {
		if c.unconfirmed == 0 {
			continue
		}
		m.up(c, m.request(c))
		if c.unconfirmed--; c.unconfirmed > 0 {
			m.resend = m.now.Add(resendInterval)
		}
	}
}

// track hides the ID behind the SSRC, which is random. No ID is used twice, so no reference is.
func (m *Machine) track(c *client) floor.Track {
	return floor.Track{Queueing: c.Queueing, ParticipantType: cmp.Or(c.Type, "unknown"), References: []uint32{uint32(c.ID) ^ m.cfg.SSRC}}
}

func (m *Machine) up(c *client, msg floor.Message) {
	msg.Track = m.track(c)
	m.send(server.Send{To: []server.ID{m.cfg.Upstream}, Message: msg})
}

// Media reports voice from a client. One that does not hold the floor is told to stop (6.5.5.3.9).
func (m *Machine) Media(at time.Time, from server.Talker) server.Output {
	return m.stepFor(at, from.ID, func(c *client) {
		if !c.holds && (len(m.talkers) > 0 || c.hasHeld) && !at.Before(c.quietTil) {
			c.quietTil = at.Add(revokeInterval)
			m.deliver(c, floor.Message{Type: floor.Revoke, Cause: floor.Some(floor.RevokeNoPermission), Indicator: m.indicator.Field()})
		}
	})
}
