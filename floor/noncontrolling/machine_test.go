package noncontrolling_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/script"
	"github.com/talkburst/talkburst/floor/noncontrolling"
	"github.com/talkburst/talkburst/floor/server"
)

func TestScripts(t *testing.T) {
	script.Run(t, func() script.Runner { return (&runner{now: time.Unix(1e9, 0)}).run })
}

// A client's reference is its place here.
var names = []string{"above", "alice", "bob", "carol"}

func id(name string) server.ID { return server.ID(slices.Index(names, name)) }

// runner has the machine that a running call starts with, and swaps it on "merge" and "split".
type runner struct {
	own    *server.Machine
	m      *noncontrolling.Machine
	joined []server.Participant
	now    time.Time
	lines  []string
}

func (r *runner) run(c script.Command) []string {
	switch r.lines = nil; c.Words[0] {
	case "join":
		p := server.Participant{
			ID: id(c.Words[1]), User: c.Words[1], AudioSSRC: 100 + uint32(id(c.Words[1])), MaxPriority: 5, Queueing: !c.Has("no_queueing"),
			ReceiveOnly: c.Has("receive_only"), Private: c.Has("private"), Type: c.Text("type"), Urgency: c.Urgency(),
		}
		if r.joined = append(r.joined, p); r.m != nil {
			r.print(r.m.Join(r.now, p))
		}
	case "alone", "split":
		r.takeOver()
	case "merge":
		r.merge()
	case "wait":
		c.Wait(&r.now, r.m.Deadline, func() { r.print(r.m.Tick(r.now)) })
	case "heard":
		for _, t := range r.m.Talkers(nil) {
			r.lines = append(r.lines, fmt.Sprintf("%s ssrc=%d settled=%v", names[t.ID], t.SSRC, r.m.Settled()))
		}
	default:
		r.act(c, id(c.Words[0]))
	}
	return r.lines
}

func (r *runner) takeOver() {
	r.own, _ = server.New(server.Config{})
	for _, p := range r.joined {
		r.own.Join(r.now, p)
	}
	var h server.Handover
	if r.m != nil {
		h, r.m = r.m.Handover(), nil
	}
	r.print(r.own.Resume(r.now, h))
}

func (r *runner) merge() {
	r.m = noncontrolling.New(noncontrolling.Config{Upstream: id("above")})
	for _, p := range r.joined {
		r.m.Join(r.now, p)
	}
	var h *server.Handover
	if r.own != nil {
		h = new(r.own.Handover())
	}
	out := r.m.Start(r.now, h)
	for _, report := range r.m.Reports() {
		r.lines = append(r.lines, "SIP <- "+report.String())
	}
	r.print(out)
}

func (r *runner) act(c script.Command, who server.ID) {
	switch {
	case r.m == nil:
		r.print(r.own.Receive(r.now, who, c.Message()))
	case c.Has("voice"):
		r.print(r.m.Media(r.now, server.Talker{ID: who}))
	case c.Has("leaves"):
		r.print(r.m.Leave(r.now, who))
	default:
		r.print(r.m.Receive(r.now, who, c.Message()))
	}
}

func (r *runner) print(out server.Output) {
	for _, s := range out.Send {
		var to []string
		for _, id := range s.To {
			to = append(to, names[id])
		}
		r.lines = append(r.lines, strings.Join(to, ",")+" <- "+s.Message.String())
	}
}

func Example() {
	m, now := noncontrolling.New(noncontrolling.Config{Upstream: 1}), time.Now()
	m.Join(now, server.Participant{ID: 2, User: "sip:bob@example.org"})
	m.Start(now, nil)
	sent := m.Receive(now, 2, floor.Message{Type: floor.Request}).Send[0]
	fmt.Println(sent.To, sent.Message.User, sent.Message.Track.References)
	// Output: [1] sip:bob@example.org [2]
}
