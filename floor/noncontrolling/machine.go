// Package noncontrolling is the floor of a group that has joined a temporary group (3GPP TS 24.380
// 6.5). It decides nothing: it passes its clients' messages to the controlling function with Track
// Info, and mirrors the floor and their requests, so that it can take over when the groups split.
//
// A Machine is pure, and is driven as the one in package server is.
package noncontrolling

import (
	"maps"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/roster"
	"github.com/talkburst/talkburst/floor/server"
)

// Config describes the call.
type Config struct {
	// SSRC goes in the header of every message sent.
	SSRC uint32
	// Upstream is the ID under which messages come from the controlling function and go to it. It does not join.
	Upstream server.ID
}

type client struct {
	server.Participant
	leaving bool
	// holds is set from its Granted on, and ssrc is the one that it was given then.
	holds, revoked bool
	hasHeld        bool // or may have, before the merge
	ssrc           uint32
	priority       uint8 // of its last request
	// unconfirmed counts down the repeats of a request that was queued before the merge.
	unconfirmed int
	owesAck     bool
	quietTil    time.Time // no further Revoke 3 before this
}

// Machine is the floor of one constituent group.
type Machine struct {
	cfg     Config
	running bool
	now     time.Time
	out     server.Output

	clients map[server.ID]*client
	holders []*client
	passive []*client // in the order of their requests
	resend  time.Time

	// The mirror of the floor. It is known once the call has been handed over or settled.
	known, settled bool
	talkers        roster.Roster
	indicator      floor.Indicator
	barred         bool // nobody may ask for the floor
	sequence       uint16
}

// New returns a machine that takes participants, and does nothing else until Start.
func New(cfg Config) *Machine { return &Machine{cfg: cfg, clients: map[server.ID]*client{}} }

// Start begins floor control. For a call that is running, h is its floor: the queued requests go
// to the controlling function (6.5.2.3), and Reports names the talkers. For a new call it is nil.
func (m *Machine) Start(now time.Time, h *server.Handover) server.Output {
	if m.running = true; h == nil {
		return server.Output{}
	}
	m.known, m.sequence = true, h.Sequence
	for _, c := range m.clients {
		c.hasHeld = true
	}
	return m.step(now, func() {
		for _, c := range m.clientsAt(h.Talkers) {
			m.hold(c, c.AudioSSRC)
			m.talkers = append(m.talkers, c.talker(floor.Some(c.priority)))
		}
		for _, c := range m.clientsAt(h.Queue) {
			c.unconfirmed, m.passive = resends, append(m.passive, c)
		}
		m.resendQueued()
	})
}

func (m *Machine) clientsAt(places []server.Place) (clients []*client) {
	for _, place := range places {
		if c := m.clients[place.ID]; c != nil && !c.leaving {
			c.priority, clients = place.Priority, append(clients, c)
		}
	}
	return clients
}

// Reports returns a Floor Request for each client that holds the floor, for the SIP answer to the controlling function.
func (m *Machine) Reports() (requests []floor.Message) {
	for _, c := range m.holders {
		msg := m.request(c)
		msg.AudioSSRC, msg.Track = floor.Some(c.ssrc), m.track(c)
		requests = append(requests, msg)
	}
	return requests
}

// Settled reports whether the controlling function has said who has the floor. From then on the
// clients' voice goes only to it, and they hear what it sends back (6.5.4.12, 6.5.4.13).
func (m *Machine) Settled() bool { return m.settled }

// Handover returns what a controlling machine needs to take over (6.5.4.16).
func (m *Machine) Handover() server.Handover {
	h := server.Handover{Sequence: m.sequence}
	for _, c := range m.holders {
		if !c.revoked {
			h.Talkers = append(h.Talkers, server.Place{ID: c.ID, Priority: c.priority})
		}
	}
	for _, c := range m.passive {
		h.Queue = append(h.Queue, server.Place{ID: c.ID, Priority: c.priority})
	}
	return h
}

// Holders returns the talkers of the whole temporary group. Only this group's own have an ID.
func (m *Machine) Holders() (all []server.Standing) {
	for _, t := range m.talkers {
		s := server.Standing{SSRC: t.SSRC.Value, User: t.User, Priority: t.Priority.Value}
		if i := slices.IndexFunc(m.holders, func(c *client) bool { return c.ssrc == s.SSRC }); i >= 0 {
			c := m.holders[i]
			s.ID, s.User, s.Urgency, s.Revoked = c.ID, c.User, c.Urgency, c.revoked
		}
		all = append(all, s)
	}
	return all
}

// Waiting returns this group's own requests that are open, the earliest first.
func (m *Machine) Waiting() (all []server.Standing) {
	for _, c := range m.passive {
		all = append(all, server.Standing{ID: c.ID, User: c.User, Priority: c.priority, Urgency: c.Urgency})
	}
	return all
}

// Talkers appends to talkers the clients whose voice is to be forwarded, each with the SSRC to give it.
func (m *Machine) Talkers(talkers []server.Talker) []server.Talker {
	for _, c := range m.holders {
		talkers = append(talkers, server.Talker{ID: c.ID, SSRC: c.ssrc})
	}
	return talkers
}

// Join adds a client and tells it who has the floor, or takes over its new values.
func (m *Machine) Join(now time.Time, p server.Participant) server.Output {
	c := m.clients[p.ID]
	if c == nil {
		m.clients[p.ID] = &client{Participant: p}
		return m.Tell(now, p.ID)
	}
	changed := c.Urgency != p.Urgency
	c.Participant = p
	return m.stepFor(now, p.ID, func(c *client) {
		if changed && slices.Contains(m.passive, c) {
			m.up(c, m.request(c))
		}
	})
}

// Tell repeats the state of the floor to a client.
func (m *Machine) Tell(now time.Time, id server.ID) server.Output {
	return m.stepFor(now, id, func(c *client) {
		if m.known && !c.holds {
			m.tell([]*client{c})
		}
	})
}

// Leave is release step 1 for one client. The controlling function learns of it by a Release.
func (m *Machine) Leave(now time.Time, id server.ID) server.Output {
	out := m.stepFor(now, id, func(c *client) {
		if c.holds || slices.Contains(m.passive, c) {
			m.release(c)
		}
	})
	if c := m.clients[id]; c != nil {
		c.leaving = true
	}
	return out
}

// Remove is release step 2 for a client that has left.
func (m *Machine) Remove(id server.ID) {
	if c := m.clients[id]; c != nil && c.leaving {
		delete(m.clients, id)
	}
}

// Silence is release step 1 for the whole call (6.5.4.14).
func (m *Machine) Silence() {
	m.running, m.holders, m.passive, m.resend = false, nil, nil, time.Time{}
}

// Receive handles a message from a client or from the controlling function.
func (m *Machine) Receive(now time.Time, from server.ID, msg floor.Message) server.Output {
	if from == m.cfg.Upstream {
		return m.step(now, func() { m.fromAbove(msg) })
	}
	return m.stepFor(now, from, func(c *client) { m.fromClient(c, msg) })
}

// Deadline returns when Tick is next due, or the zero time.
func (m *Machine) Deadline() time.Time { return m.resend }

// Tick runs the timer if it is due.
func (m *Machine) Tick(now time.Time) server.Output {
	return m.step(now, func() {
		if !m.resend.IsZero() && !now.Before(m.resend) {
			m.resendQueued()
		}
	})
}

func (m *Machine) step(now time.Time, event func()) server.Output {
	if m.now, m.out = now, (server.Output{}); m.running {
		event()
	}
	return m.out
}

func (m *Machine) stepFor(now time.Time, id server.ID, event func(*client)) server.Output {
	return m.step(now, func() {
		if c := m.clients[id]; c != nil && !c.leaving {
			event(c)
		}
	})
}

// everyone returns the clients in a fixed order.
func (m *Machine) everyone() (all []*client) {
	for _, id := range slices.Sorted(maps.Keys(m.clients)) {
		if c := m.clients[id]; !c.leaving {
			all = append(all, c)
		}
	}
	return all
}

func (m *Machine) send(s server.Send) {
	if s.Message.SSRC = m.cfg.SSRC; len(s.To) > 0 {
		m.out.Send = append(m.out.Send, s)
	}
}

func without(list []*client, c *client) []*client {
	return slices.DeleteFunc(list, func(other *client) bool { return other == c })
}
