// Package simulation runs the real floor machines and the early buffer on a simulated network,
// joined as the session layer joins them, and checks the floor's promises after every step.
package simulation

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session/internal/media"
)

const (
	users     = 6 // in a patched call, the upper half are on the second server
	latency   = 10 * time.Millisecond
	voiceGap  = 250 * time.Millisecond // far fewer packets than real voice has, so that steps go to floor control
	stepsGap  = 300 * time.Millisecond // between the two steps of a release
	crashSeen = 8 * time.Second
)

// settings have short timers, so that they all run out within a script.
var settings = server.Settings{EndOfMedia: 4 * time.Second, StopTalking: 8 * time.Second, Grace: 2 * time.Second, QueueLimit: 4}

type event struct {
	at  time.Time
	run func()
}

// path is one direction of a link, with the faults that its next floor messages will meet.
type path struct {
	lose, repeat int
	delay        time.Duration
	mute         time.Time // until then, voice is lost
}

type world struct {
	now    time.Time
	events []event // the latest first
	steps  int
	fault  string

	settings     server.Settings
	main, branch *node
	clients      [users + 1]*client // by user; the last that has joined
	all          []*client          // by ID
	paths        [users + 1][2]path // by user, up and down; 0 is the link between the servers
}

// client is one leg of a user, at both its ends.
type client struct {
	server.Participant
	user    int
	node    *node
	machine *participant.Machine
	// Each end keeps what overtakes the 200 OK.
	early, serverEarly media.Early
	established        bool // at the client
	joined             bool // at the server
	silenced, left     bool // release step 1, at the client and at the server
	crashed            bool
	nextVoice          time.Time
	since              time.Time // in its state
	state              participant.State
}

var anywhere = netip.MustParseAddrPort("127.0.0.1:1")

func (w *world) failf(format string, args ...any) {
	if w.fault == "" {
		w.fault = fmt.Sprintf(format, args...) + fmt.Sprint(", at ", w.now.Sub(time.Unix(0, 0)))
	}
}

func (w *world) after(d time.Duration, run func()) {
	at := w.now.Add(d)
	i, _ := slices.BinarySearchFunc(w.events, at, func(e event, at time.Time) int { return at.Compare(e.at) })
	w.events = slices.Insert(w.events, i, event{at, run})
}

// carry sends a floor message as bytes.
func (w *world) carry(p *path, m floor.Message, deliver func([]byte)) {
	data, err := m.Marshal()
	if err != nil {
		w.failf("a message cannot be encoded: %v", err)
	}
	if p.lose > 0 {
		p.lose--
		return
	}
	w.after(latency+p.delay, func() { deliver(data) })
	if p.delay = 0; p.repeat > 0 {
		p.repeat--
		w.after(4*latency, func() { deliver(data) })
	}
}

func (w *world) parse(data []byte) floor.Message {
	messages, err := floor.Parse(data)
	if err != nil || len(messages) != 1 {
		w.failf("a message cannot be read: %v", err)
		return floor.Message{}
	}
	return messages[0]
}

// run takes every step that is due within d.
func (w *world) run(d time.Duration) {
	for end, stuck := w.now.Add(d), 0; w.fault == ""; stuck++ {
		next, step := end, func() {}
		consider := func(at time.Time, run func()) {
			if !at.IsZero() && at.Before(next) {
				next, step = at, run
			}
		}
		if last := len(w.events) - 1; last >= 0 {
			consider(w.events[last].at, func() {
				run := w.events[last].run
				w.events = w.events[:last]
				run()
			})
		}
		for _, n := range [...]*node{w.main, w.branch} {
			if n != nil {
				consider(n.machine.Deadline(), n.tick)
			}
		}
		for _, c := range w.clients {
			if c != nil && !c.crashed {
				consider(c.machine.Deadline(), func() { w.act(c, false, c.machine.Tick(w.now)) })
				consider(c.nextVoice, func() { w.speak(c) })
			}
		}
		if next.After(w.now) {
			w.now, stuck = next, 0
		}
		if next.Equal(end) {
			return
		}
		if step(); stuck > 1000 {
			w.failf("time stands still")
		}
		w.check()
	}
}

// act carries out what a client's machine has put out. own is set if the user has caused it.
func (w *world) act(c *client, own bool, out participant.Output) {
	w.checkClient(c, own, out)
	for _, m := range out.Send {
		w.carry(&w.paths[c.user][0], m, func(data []byte) { c.node.receive(c, data) })
	}
	if c.machine.State() != participant.HasPermission {
		c.nextVoice = time.Time{}
	} else if c.nextVoice.IsZero() {
		c.nextVoice = w.now
	}
}

func (w *world) speak(c *client) {
	if c.nextVoice = w.now.Add(voiceGap); !w.now.Before(w.paths[c.user][0].mute) {
		w.after(latency, func() { c.node.hear(server.Talker{ID: c.ID}) })
	}
}

func (w *world) deliver(c *client, data []byte) {
	switch {
	case c.crashed:
	case !c.established:
		c.early.Keep(anywhere, data, 1, nil)
	default:
		w.act(c, false, c.machine.Receive(w.now, w.parse(data)))
	}
}

// join sets a leg up. The end that sends the 200 OK is ready first, and the other after answer.
func (w *world) join(user int, invited bool, answer time.Duration) {
	c := &client{user: user, node: w.main, Participant: server.Participant{
		ID: server.ID(len(w.all)), User: fmt.Sprint("sip:", user), AudioSSRC: uint32(len(w.all) + 1),
		MaxPriority: 9, Queueing: user != 2, Penalise: user%2 == 1,
	}}
	if w.branch != nil && user > users/2 {
		c.node = w.branch
	}
	c.machine, _ = participant.New(participant.Config{SSRC: c.AudioSSRC, User: c.User, MaxPriority: 9, ConfirmQueuedGrant: user == users})
	w.all, w.clients[user] = append(w.all, c), c
	first, second := func() { c.node.join(c) }, func() {
		if c.silenced || c.crashed {
			return
		}
		c.established = true
		c.machine.Start(w.now, false)
		for _, data := range c.early.Take(anywhere) {
			w.deliver(c, data)
		}
	}
	if invited {
		first, second = second, first
	}
	first()
	w.after(answer, second)
}

// release takes step 1 at one end, then at the other when the BYE has come, and then step 2 at both.
func (w *world) release(c *client, byServer bool, bye time.Duration) {
	first, second := func() {
		c.silenced, c.nextVoice = true, time.Time{}
		c.machine.Silence()
	}, func() { c.node.leave(c) }
	if byServer {
		first, second = second, first
	}
	first()
	w.after(bye, second)
	w.after(bye+stepsGap, func() {
		if !c.machine.Deadline().IsZero() {
			w.failf("a timer of user %d runs after release step 1", c.user)
		}
		c.machine.Stop()
		c.node.machine.Remove(c.ID)
	})
}

// declare changes a user's urgency by a re-INVITE, which SIP repeats until it has come.
func (w *world) declare(c *client, u floor.Urgency) {
	if c.machine.SetUrgency(u, u); u > floor.Normal {
		w.act(c, true, c.machine.Upgrade(w.now))
	}
	w.after(2*latency, func() { c.node.declare(c, u) })
}
