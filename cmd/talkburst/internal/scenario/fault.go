package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
)

// fault is something done on purpose to the messages of one actor.
type fault struct {
	pattern
	verb  string
	sent  bool
	delay time.Duration
	// left is how many more messages it applies to, unless it is for always.
	left         int
	always, used bool
	line         int
	text         string
}

var participles = map[string]string{"drop": "dropped", "delay": "delayed", "duplicate": "duplicated", "reorder": "reordered", "hold": "held"}

// fault reads "VERB [TIME] sent|received PATTERN [N times | always]".
func (p *parser) fault(line, name, verb string, words []string) (err error) {
	f := fault{verb: verb, left: 1, always: verb == "hold", line: p.line, text: line}
	if verb == "delay" && len(words) > 0 {
		if f.delay, err = console.ParseDuration(words[0]); err != nil {
			return fmt.Errorf("write: delay TIME sent|received MESSAGE (%w)", err)
		}
		words = words[1:]
	}
	var received bool
	if words, f.sent = cutWord(words, "sent"); !f.sent {
		if words, received = cutWord(words, "received"); !received {
			return fmt.Errorf(`%s needs "sent" or "received" before the message`, verb)
		}
	}
	if f.pattern, words, err = p.pattern(words); err != nil {
		return err
	}
	switch {
	case f.protocol == events:
		return errors.New("an event is not on the wire, so it cannot have a fault")
	case len(words) == 1 && strings.EqualFold(words[0], "always"):
		f.always = true
	case len(words) == 2 && strings.EqualFold(words[1], "times"):
		if f.left, err = strconv.Atoi(words[0]); err != nil || f.left < 1 {
			return fmt.Errorf("%q is not a number above zero", words[0])
		}
		f.always = false
	case len(words) > 0:
		return fmt.Errorf(`unexpected %q: a fault ends with FIELD=VALUE, "N times" or "always"`, words[0])
	}
	p.add(line, aside, func(_ context.Context, r *run) error {
		r.mu.Lock()
		defer r.mu.Unlock()
		armed := new(f)
		r.actors[name].faults, r.faults = append(r.actors[name].faults, armed), append(r.faults, armed)
		return nil
	})
	return nil
}

// faultFor returns the fault that applies to a packet, or nil. It needs the run's lock.
func (a *actor) faultFor(sent bool, messages []trace.Message) *fault {
	for _, f := range a.faults {
		if f.sent == sent && (f.always || f.left > 0) && slices.ContainsFunc(messages, func(m trace.Message) bool { return f.matches(m, a.run.Accounts) }) {
			f.left, f.used = f.left-1, true
			return f
		}
	}
	return nil
}

// apply returns what is to be done now with a packet of one stream. It needs the run's lock.
func (a *actor) apply(f *fault, s stream, pass func()) (now []func()) {
	switch {
	case f == nil:
		now = append([]func(){pass}, a.overtaken[s]...)
		delete(a.overtaken, s)
	case f.verb == "duplicate":
		now = []func(){pass, pass}
	case f.verb == "delay":
		a.run.timers = append(a.run.timers, time.AfterFunc(f.delay, pass))
	case f.verb == "reorder":
		a.overtaken[s] = append(a.overtaken[s], pass)
	case f.verb == "hold":
		a.held = append(a.held, pass)
	}
	return now
}

// resume ends the actor's faults, and lets go of what they have kept back.
func (a *actor) resume() error {
	a.run.mu.Lock()
	waiting := a.held
	for _, passes := range a.overtaken {
		waiting = append(waiting, passes...)
	}
	a.faults, a.held = nil, nil
	clear(a.overtaken)
	a.run.mu.Unlock()
	for _, pass := range waiting {
		pass()
	}
	return nil
}
