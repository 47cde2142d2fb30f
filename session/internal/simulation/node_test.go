package simulation

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/noncontrolling"
	"github.com/talkburst/talkburst/floor/server"
)

const branchSSRC = 0x7000

type arbiter interface {
	Join(time.Time, server.Participant) server.Output
	Request(time.Time, server.ID) server.Output
	Receive(time.Time, server.ID, floor.Message) server.Output
	Media(time.Time, server.Talker) server.Output
	Talkers([]server.Talker) []server.Talker
	Deadline() time.Time
	Tick(time.Time) server.Output
	Leave(time.Time, server.ID) server.Output
	Remove(server.ID)
	Handover() server.Handover
	Silence()
}

// node is the call on one server.
type node struct {
	*world
	machine arbiter
	// trunk is the ID of the link to the other server, or 0. Each link has a new one.
	trunk, lastTrunk server.ID
	silenced         bool
	ledger           ledger
}

func (w *world) newNode(temporary bool) *node {
	n := &node{world: w, lastTrunk: 1 << 20}
	n.machine, _ = server.New(server.Config{Settings: w.settings, SSRC: branchSSRC, Temporary: temporary})
	return n
}

func (n *node) controlling() *server.Machine {
	m, _ := n.machine.(*server.Machine)
	return m
}

// partyOf returns the client whom a message to or from a participant is about, or nil.
func (n *node) partyOf(id server.ID, m floor.Message) *client {
	switch {
	case int(id) < len(n.all):
		return n.all[id]
	case n == n.main && m.Track.Present():
		return n.all[m.Track.References[0]^branchSSRC]
	}
	return nil
}

func (n *node) emit(out server.Output) {
	for _, s := range out.Send {
		for _, id := range s.To {
			if n.noteSent(id, s.Message); id != n.trunk && int(id) < len(n.all) {
				c := n.all[id]
				n.carry(&n.paths[c.user][1], s.Message, func(data []byte) { n.deliver(c, data) })
				continue
			}
			other, p := n.main, &n.paths[0][0]
			if n == n.main {
				other, p = n.branch, &n.paths[0][1]
			}
			n.carry(p, s.Message, func(data []byte) {
				if other.trunk == id {
					other.take(id, n.parse(data))
				}
			})
		}
	}
}

func (n *node) tick() { n.emit(n.machine.Tick(n.now)) }

func (n *node) take(from server.ID, m floor.Message) {
	n.noteReceived(from, m)
	n.emit(n.machine.Receive(n.now, from, m))
}

// receive passes on what a leg sends after it has left too, which the machine must ignore.
func (n *node) receive(c *client, data []byte) {
	if !c.joined && !c.left {
		c.serverEarly.Keep(anywhere, data, 1, nil)
		return
	}
	n.take(c.ID, n.parse(data))
}

// hear takes a voice packet. The second server passes a talker's on to the first.
func (n *node) hear(from server.Talker) {
	talkers := n.machine.Talkers(nil)
	if i := slices.IndexFunc(talkers, func(t server.Talker) bool { return t.ID == from.ID && (from.SSRC == 0 || t.SSRC == from.SSRC) }); i >= 0 {
		if n.noteVoice(talkers[i]); n == n.branch && n.trunk != 0 {
			up := server.Talker{ID: n.trunk, SSRC: talkers[i].SSRC}
			n.after(latency, func() { n.main.hear(up) })
		}
	}
	n.emit(n.machine.Media(n.now, from))
}

func (n *node) join(c *client) {
	if c.left {
		return
	}
	c.joined = true
	n.emit(n.machine.Join(n.now, c.Participant))
	for _, data := range c.serverEarly.Take(anywhere) {
		n.check()
		n.receive(c, data)
	}
}

func (n *node) leave(c *client) {
	c.left = true
	n.ledger.forget(c)
	n.emit(n.machine.Leave(n.now, c.ID))
}

func (n *node) declare(c *client, u floor.Urgency) {
	if !c.joined || c.left {
		return
	}
	c.Urgency = u
	n.noteUrgency(c, u)
	if n.emit(n.machine.Join(n.now, c.Participant)); u > floor.Normal {
		n.check()
		n.noteReceived(c.ID, floor.Message{Type: floor.Request})
		n.emit(n.machine.Request(n.now, c.ID))
	}
}

func (n *node) replace(m arbiter) {
	n.machine.Silence()
	n.machine = m
	n.ledger.handOver(n.now)
	for _, c := range n.all {
		if c.node == n && c.joined && !c.left {
			m.Join(n.now, c.Participant)
		}
	}
}

// merge makes the second server's group a constituent of the first's.
func (w *world) merge() {
	b := w.branch
	b.lastTrunk++
	id, h := b.lastTrunk, b.machine.Handover()
	m := noncontrolling.New(noncontrolling.Config{SSRC: branchSSRC, Upstream: id})
	b.trunk = id
	b.replace(m)
	out, reports := m.Start(w.now, &h), m.Reports()
	w.after(latency, func() { // the 200 OK
		if b.trunk != id {
			return
		}
		w.main.trunk = id
		out := w.main.machine.Join(w.now, server.Participant{ID: id, MaxPriority: 255, Queueing: true, NonControlling: true})
		if reports != nil {
			out.Send = slices.DeleteFunc(out.Send, func(s server.Send) bool { return s.Message.Type == floor.Idle })
		}
		for _, r := range reports {
			w.main.noteUrgency(w.main.partyOf(id, r), r.Indicator.Value.Urgency())
			out.Send = append(out.Send, w.main.controlling().Report(w.now, id, r).Send...)
		}
		w.main.emit(out)
	})
	b.emit(out)
}

// split ends the link at both servers.
func (w *world) split() {
	b, id := w.branch, w.branch.trunk
	b.trunk, w.main.trunk = 0, 0
	for _, c := range w.all {
		if c.node == b {
			w.main.ledger.forget(c)
		}
	}
	w.main.emit(w.main.machine.Leave(w.now, id))
	w.main.machine.Remove(id)
	h := b.machine.Handover()
	m, _ := server.New(server.Config{Settings: w.settings, SSRC: branchSSRC})
	b.replace(m)
	b.emit(m.Resume(w.now, h))
}
