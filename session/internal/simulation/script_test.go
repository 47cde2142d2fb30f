package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/floor/server"
)

// script is a kind of floor, and what happens on it. Any part of a script is a script too.
type script struct {
	floor   string
	patched bool
	actions []action
}

// action is a line such as "press 3 9". Its value is a priority, a count or milliseconds.
type action struct {
	verb        string
	user, value int
}

var floors = []string{"single", "dual", "several", "cut-in", "acknowledged"}

func (s script) String() string {
	text := fmt.Sprintln(s.floor, s.patched)
	for _, a := range s.actions {
		text += fmt.Sprintln(a.verb, a.user, a.value)
	}
	return text
}

func parseScript(text string) (s script, err error) {
	for line := range strings.Lines(text) {
		var a action
		switch {
		case err != nil || strings.HasPrefix(line, "#"):
		case s.floor == "":
			_, err = fmt.Sscan(line, &s.floor, &s.patched)
		default:
			_, err = fmt.Sscan(line, &a.verb, &a.user, &a.value)
			s.actions = append(s.actions, a)
		}
	}
	return s, err
}

func generate(seed uint64) script {
	r := rand.New(rand.NewPCG(seed, 0))
	s := script{floor: floors[r.IntN(len(floors))], patched: r.IntN(3) == 0}
	verbs := strings.Fields(`press press press press press press release release release release wait wait wait wait wait wait wait
		call call invite hangup expel crash emergency normal position mute
		lose-up lose-down lose-down repeat-up repeat-down delay-up delay-down`)
	if s.patched {
		verbs = append(verbs, "merge", "merge", "split")
	}
	for user := range users {
		s.actions = append(s.actions, action{"call", user + 1, 10})
	}
	for range 300 {
		a := action{verb: verbs[r.IntN(len(verbs))], user: 1 + r.IntN(users)}
		switch verb, _, faulty := strings.Cut(a.verb, "-"); verb {
		case "press":
			a.value = []int{0, 0, 0, 3, 5, 9}[r.IntN(6)]
		case "lose", "repeat":
			a.value = 1 + r.IntN(4)
			fallthrough
		default:
			if a.value == 0 {
				a.value = []int{1, 5, 15, 30, 200, 600, 1500, 5000}[r.IntN(8)]
			}
			if faulty && s.patched && r.IntN(3) == 0 || verb == "wait" || verb == "merge" || verb == "split" {
				a.user = 0
			}
		}
		s.actions = append(s.actions, a)
	}
	return s
}

// play returns the world as the script has left it.
func (s script) play() *world {
	w := &world{now: time.Unix(0, 0), settings: settings, all: []*client{{}}}
	w.settings.DualFloor, w.settings.CutIn, w.settings.AckGrants = s.floor == "dual", s.floor == "cut-in", s.floor == "acknowledged"
	if s.floor == "several" {
		w.settings.MaxTalkers = 2
	}
	w.main = w.newNode(s.patched)
	begin := func() { w.main.emit(w.main.controlling().Start(w.now, server.OpenIdle)) }
	if s.patched {
		w.branch = w.newNode(false)
		w.branch.controlling().Start(w.now, server.OpenIdle)
		w.main.controlling().Initialise()
		w.after(time.Second, begin)
	} else {
		begin()
	}
	for _, a := range s.actions {
		if w.fault == "" {
			w.do(a)
			w.check()
		}
	}
	w.finish()
	return w
}

func (w *world) do(a action) {
	c, d, paths := w.clients[a.user], time.Duration(a.value)*time.Millisecond, &w.paths[a.user]
	verb, direction, _ := strings.Cut(a.verb, "-")
	p, present := &paths[map[string]int{"down": 1}[direction]], c != nil && !c.silenced && !c.left && !c.crashed
	switch {
	case verb == "wait":
		w.run(d)
	case verb == "lose":
		p.lose = a.value
	case verb == "repeat":
		p.repeat = a.value
	case verb == "delay":
		p.delay = d
	case verb == "mute":
		p.mute = w.now.Add(d)
	case verb == "merge" && w.branch.trunk == 0:
		w.merge()
	case verb == "split" && w.branch.trunk != 0:
		w.split()
	case (verb == "call" || verb == "invite") && !present:
		w.join(a.user, verb == "invite", min(d, 600*time.Millisecond))
	case !present:
	case verb == "hangup" || verb == "expel":
		w.release(c, verb == "expel", d)
	case verb == "crash":
		c.crashed = true
		w.release(c, false, crashSeen)
	case !c.established:
	case verb == "press":
		w.act(c, true, c.machine.Press(w.now, uint8(a.value)))
	case verb == "release":
		w.act(c, true, c.machine.Release(w.now))
	case verb == "position":
		w.act(c, true, c.machine.AskPosition(w.now))
	case verb == "emergency":
		w.declare(c, floor.Emergency)
	case verb == "normal":
		w.declare(c, floor.Normal)
	}
}

// finish mends the network, lets every request be served, and releases the call.
func (w *world) finish() {
	w.paths = [users + 1][2]path{}
	w.run(crashSeen + time.Second)
	for range 3 * users {
		w.run(4 * time.Second)
		w.checkCalm(false)
		for _, c := range w.clients {
			if c != nil && !c.crashed && c.machine.State() == participant.HasPermission {
				w.act(c, true, c.machine.Release(w.now))
			}
		}
		if !slices.ContainsFunc(w.clients[:], func(c *client) bool { return c != nil && !c.silenced && c.state != participant.HasNoPermission }) {
			break
		}
	}
	w.run(time.Second)
	w.checkCalm(true)

	// The call ends in the middle of a burst.
	for user := 1; user <= users; user++ {
		w.do(action{"press", user, 0})
	}
	w.run(latency * 3 / 2)
	nodes := slices.DeleteFunc([]*node{w.main, w.branch}, func(n *node) bool { return n == nil })
	for _, n := range nodes {
		n.machine.Silence()
		n.silenced, n.ledger = true, ledger{}
	}
	for user := 1; user <= users; user++ {
		w.do(action{"expel", user, 700})
	}
	w.run(2 * time.Second)
	for _, n := range nodes {
		n.machine.Leave(w.now, n.trunk)
		n.machine.Remove(n.trunk)
		if n.checkEmpty(); !n.machine.Deadline().IsZero() {
			w.failf("a server's timer runs after release step 2")
		}
	}
}

// shrink removes all that it can while the script fails in the same way.
func (s script) shrink(fault string) script {
	kind := func(fault string) string {
		return strings.Map(func(r rune) rune { return map[bool]rune{true: r, false: -1}[r >= 'a' && r <= 'z'] }, fault[:max(0, strings.LastIndex(fault, ", at"))])
	}
	for size := len(s.actions) / 2; size > 0; {
		before := len(s.actions)
		for at := 0; at+size <= len(s.actions); {
			shorter := script{s.floor, s.patched, slices.Delete(slices.Clone(s.actions), at, at+size)}
			if kind(shorter.play().fault) == kind(fault) {
				s = shorter
			} else {
				at += size
			}
		}
		if len(s.actions) == before {
			size /= 2
		}
	}
	return s
}
