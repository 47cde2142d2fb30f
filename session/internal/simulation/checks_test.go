package simulation

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/floor/server"
)

// entry is what the messages at a server say of one client. The machine's own state has no part in it.
type entry struct {
	granted         bool
	ssrc            uint32
	heard, revoked  time.Time // the grant counts as voice
	urgency         floor.Urgency
	asked, priority uint8
	order           int       // of the arrival of its request; 0 if it has none
	mustWinBy       time.Time // for an emergency
}

type ledger struct {
	entries  map[*client]*entry
	requests int
	queue    []server.Place // after the last step
	talkers  []server.Talker
}

func (l *ledger) of(c *client) *entry {
	if l.entries == nil {
		l.entries = map[*client]*entry{}
	}
	if l.entries[c] == nil {
		l.entries[c] = &entry{urgency: c.Urgency}
	}
	return l.entries[c]
}

func (l *ledger) forget(c *client) { delete(l.entries, c) }

// handOver keeps only the grants, since the order of a queue that is handed over is another machine's.
func (l *ledger) handOver(now time.Time) {
	for c, e := range l.entries {
		*e = entry{granted: e.granted, ssrc: e.ssrc, heard: now, urgency: c.Urgency}
	}
	l.queue = nil
}

func (n *node) noteUrgency(c *client, u floor.Urgency) {
	if e := n.ledger.of(c); e.urgency != u {
		if e.urgency = u; e.order != 0 {
			n.ledger.renew(e)
		}
	}
}

// renew makes a request the latest. An urgent one that names no priority has the highest.
func (l *ledger) renew(e *entry) {
	l.requests++
	e.priority, e.order = e.effective(), l.requests
}

func (e *entry) effective() uint8 {
	if e.asked == 0 && e.urgency > floor.Normal {
		return 9
	}
	return e.asked
}

func (n *node) noteReceived(from server.ID, m floor.Message) {
	c := n.partyOf(from, m)
	if c == nil || c.left && c.node == n {
		return
	}
	switch e := n.ledger.of(c); m.Type {
	case floor.Release:
		*e = entry{urgency: e.urgency}
	case floor.Request:
		if from == n.trunk {
			n.noteUrgency(c, m.Indicator.Value.Urgency())
		}
		waits := slices.ContainsFunc(n.ledger.queue, func(p server.Place) bool { return p.ID == c.ID })
		if anew := (entry{asked: m.Priority.Value, urgency: e.urgency}); !waits || e.order != 0 && anew.effective() != e.priority {
			e.asked = anew.asked
			n.ledger.renew(e)
		}
		if e.mustWinBy.IsZero() && n.onlyEmergency(c) {
			e.mustWinBy = n.now.Add(n.settings.Grace)
		}
	default:
	}
}

// onlyEmergency is the condition of the promise, which cannot hold against another emergency.
func (n *node) onlyEmergency(c *client) bool {
	for other, e := range n.ledger.entries {
		if (e.urgency == floor.Emergency) != (other == c) {
			return false
		}
	}
	return n.controlling() != nil && n.controlling().State() != server.FloorInitialising && !n.silenced
}

func (n *node) noteSent(to server.ID, m floor.Message) {
	c := n.partyOf(to, m)
	if n.silenced || to != n.trunk && (c == nil || c.left) {
		n.failf("a server sends %v after release step 1", m.Type)
	}
	if c == nil {
		return
	}
	switch e := n.ledger.of(c); {
	case m.Type == floor.Granted:
		if !slices.ContainsFunc(n.ledger.talkers, func(t server.Talker) bool { return n.holder(t) == c }) || !e.revoked.IsZero() {
			e.heard, e.revoked = n.now, time.Time{}
		}
		e.granted, e.ssrc, e.mustWinBy = true, m.AudioSSRC.Value, time.Time{}
	case m.Type == floor.Revoke && e.revoked.IsZero():
		e.revoked, e.mustWinBy = n.now, time.Time{}
	case m.Type == floor.Deny && m.Cause.Value == floor.DenyAlone:
		e.mustWinBy = time.Time{}
	}
}

func (n *node) noteVoice(t server.Talker) {
	if c := n.holder(t); c != nil {
		n.ledger.of(c).heard = n.now
	}
}

// holder returns the client whom a Floor Granted has given that voice, and who has not released it since.
func (n *node) holder(t server.Talker) *client {
	if int(t.ID) < len(n.all) {
		if e := n.ledger.entries[n.all[t.ID]]; e != nil && e.granted {
			return n.all[t.ID]
		}
		return nil
	}
	var latest *client
	for c, e := range n.ledger.entries {
		if e.granted && e.ssrc == t.SSRC && c.node != n && (latest == nil || c.ID > latest.ID) {
			latest = c
		}
	}
	return latest
}

func (w *world) check() {
	w.steps++
	if w.main.checkFloor(); w.branch != nil {
		w.branch.checkFloor()
	}
	for _, c := range w.clients {
		if c != nil && !c.silenced && (c.state == participant.PendingRequest || c.state == participant.PendingRelease) && w.now.Sub(c.since) > 6*time.Second {
			w.failf("a request or a release of user %d has no outcome", c.user)
		}
	}
}

func (n *node) checkFloor() {
	l, most := &n.ledger, max(n.settings.MaxTalkers, 1)
	if l.talkers = n.machine.Talkers(l.talkers[:0]); n.settings.DualFloor {
		most = 2
	}
	for _, t := range l.talkers {
		switch c := n.holder(t); {
		case c == nil:
			n.failf("the voice of one who does not hold the floor is forwarded")
		case n.controlling() == nil: // the first server decides what is heard
		case len(l.talkers) > most:
			n.failf("there are more talkers than allowed: %d", len(l.talkers))
		case l.of(c).revoked.IsZero() && n.now.Sub(l.of(c).heard) > n.settings.EndOfMedia:
			n.failf("a silent talker keeps the floor: user %d", c.user)
		case !l.of(c).revoked.IsZero() && n.now.Sub(l.of(c).revoked) > n.settings.Grace:
			n.failf("a revoked talker keeps the floor: user %d", c.user)
		default:
			l.of(c).mustWinBy = time.Time{}
		}
	}
	for c, e := range l.entries {
		if !e.mustWinBy.IsZero() && !n.onlyEmergency(c) {
			e.mustWinBy = time.Time{}
		}
		if !e.mustWinBy.IsZero() && n.now.After(e.mustWinBy) {
			n.failf("an emergency has not won within the grace time: user %d", c.user)
		}
	}
	if m := n.controlling(); m != nil {
		n.checkQueue(m)
	}
}

// ahead reports whether a's request must be served before b's.
func (n *node) ahead(a, b server.ID) bool {
	if int(max(a, b)) >= len(n.all) {
		return false
	}
	x, y := n.ledger.entries[n.all[a]], n.ledger.entries[n.all[b]]
	return x != nil && y != nil && x.order != 0 && y.order != 0 &&
		cmp.Or(cmp.Compare(x.urgency, y.urgency), cmp.Compare(x.priority, y.priority), cmp.Compare(y.order, x.order)) > 0
}

func (n *node) checkQueue(m *server.Machine) {
	l, queue := &n.ledger, m.Handover().Queue
	if len(queue) > 0 && len(l.talkers) < max(n.settings.MaxTalkers, 1) && m.State() != server.FloorInitialising {
		n.failf("a request waits though the floor has room")
	}
	for i, p := range queue {
		if int(p.ID) < len(n.all) && n.all[p.ID].left {
			n.failf("one who has left is in the queue")
		}
		if i > 0 && n.ahead(p.ID, queue[i-1].ID) {
			n.failf("the queue is out of order")
		}
		for _, t := range l.talkers {
			if slices.ContainsFunc(l.queue, func(was server.Place) bool { return was.ID == t.ID }) && n.ahead(p.ID, t.ID) {
				n.failf("a grant has passed over the head of the queue")
			}
		}
	}
	l.queue = queue
}

func (w *world) checkClient(c *client, own bool, out participant.Output) {
	if c.silenced && len(out.Send) > 0 {
		w.failf("a client sends %v after release step 1", out.Send[0].Type)
	}
	state := c.machine.State()
	asked := c.state == participant.PendingRequest || c.state == participant.Queued
	if asked && state == participant.HasNoPermission && !own && len(out.Notify)+len(out.Send) == 0 {
		w.failf("a request of user %d ends and the user is not told", c.user)
	}
	if state != c.state || own || len(out.Notify) > 0 {
		c.state, c.since = state, w.now
	}
}

// checkCalm is for a network that has been faultless for a while.
func (w *world) checkCalm(settled bool) {
	for _, c := range w.clients {
		if c == nil || c.crashed || c.silenced || c.left || !c.joined {
			continue
		}
		heard := slices.ContainsFunc(c.node.machine.Talkers(nil), func(t server.Talker) bool { return t.ID == c.ID })
		if c.node.trunk != 0 && c.node == w.branch {
			heard = heard && slices.ContainsFunc(w.main.machine.Talkers(nil), func(t server.Talker) bool { return w.main.holder(t) == c })
		}
		switch state := c.machine.State(); {
		case state == participant.HasPermission && !heard && w.now.Sub(c.since) > 3*time.Second:
			w.failf("user %d believes that it has the floor, and is not heard", c.user)
		case settled && state != participant.HasNoPermission:
			w.failf("a request of user %d never ends: it is in %s", c.user, state)
		}
	}
}

// checkEmpty looks into the machine, since nothing that it exports would show a leak.
func (n *node) checkEmpty() {
	for field, value := range reflect.ValueOf(n.machine).Elem().Fields() {
		// A penalty is meant to outlast its leg, and a mirror is of the other server's talkers.
		kept := field.Name == "barred" || field.Name == "talkers" && n.controlling() == nil
		if (value.Kind() == reflect.Map || value.Kind() == reflect.Slice) && value.Len() > 0 && !kept {
			n.failf("something is left after release step 2, in %s", field.Name)
		}
	}
}
