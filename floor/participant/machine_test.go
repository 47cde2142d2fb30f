package participant_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/script"
	"github.com/talkburst/talkburst/floor/participant"
)

func TestScripts(t *testing.T) {
	script.Run(t, func() script.Runner { return (&runner{now: time.Unix(1e9, 0)}).run })
}

type runner struct {
	m     *participant.Machine
	now   time.Time
	lines []string
}

// run prints the state after every command, so that each script line checks it.
func (r *runner) run(c script.Command) []string {
	r.lines = nil
	switch c.Words[0] {
	case "start":
		var err error
		r.m, err = participant.New(participant.Config{
			User: "alice", MaxPriority: c.Number("mc_priority").Value, ConfirmQueuedGrant: c.Has("confirm"),
			Broadcast: c.Has("broadcast"), Initiator: c.Has("implicit"),
		})
		if err != nil {
			c.T.Fatal(err)
		}
		r.m.Start(r.now, c.Has("implicit"))
	case "press":
		r.print(r.m.Press(r.now, c.Number("priority").Value))
	case "release":
		r.print(r.m.Release(r.now))
	case "declare":
		r.m.SetUrgency(c.Urgency(), c.Urgency())
		r.print(r.m.Upgrade(r.now))
	case "cancel":
		r.print(r.m.CancelQueued(r.now, c.Words[1:]))
	case "position":
		r.print(r.m.AskPosition(r.now))
	case "server":
		r.print(r.m.Receive(r.now, c.Message()))
	case "wait":
		c.Wait(&r.now, r.m.Deadline, func() { r.print(r.m.Tick(r.now)) })
	case "step1":
		r.m.Silence()
	case "step2":
		r.m.Stop()
	default:
		c.T.Fatalf("unknown command %v", c.Words)
	}
	return append(r.lines, string(r.m.State()))
}

func (r *runner) print(out participant.Output) {
	for _, m := range out.Send {
		r.lines = append(r.lines, "server <- "+m.String())
	}
	for _, n := range out.Notify {
		_, fields, _ := strings.Cut(n.Message.String(), " ")
		r.lines = append(r.lines, fmt.Sprintf("user <- %s %s others=%s", n.Kind, fields, strings.Join(n.Talkers, ",")))
	}
}

func TestRepeatsMustLastUnderSixSeconds(t *testing.T) {
	for _, c := range []struct {
		timers participant.Timers
		want   string
	}{
		{participant.Timers{Request: 1999 * time.Millisecond}, "<nil>"},
		{participant.Timers{Request: 2 * time.Second}, "T101"},
		{participant.Timers{Release: 2 * time.Second}, "T100"},
		{participant.Timers{Position: time.Second, Attempts: 6}, "T104"},
		{participant.Timers{Release: -1}, "negative"},
	} {
		if _, err := participant.New(participant.Config{Timers: c.timers}); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: error %v, want %s", c.timers, err, c.want)
		}
	}
}

func Example() {
	m, err := participant.New(participant.Config{SSRC: 1, MaxPriority: 5})
	if err != nil {
		panic(err)
	}
	now := time.Now()
	m.Start(now, false)
	fmt.Println(m.Press(now, 9).Send, m.State())
	fmt.Println(m.Receive(now, floor.Message{Type: floor.Granted}).Notify[0].Kind, m.State())
	// Output:
	// [Request priority=5] U: pending Request
	// granted U: has permission
}
