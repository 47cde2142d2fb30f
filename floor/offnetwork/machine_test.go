package offnetwork_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/script"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/floor/participant"
)

func TestScripts(t *testing.T) {
	script.Run(t, func() script.Runner { return (&runner{now: time.Unix(1e9, 0)}).run })
}

// The machine is bob's. Each user's SSRC is its place here.
var names = []string{"", "alice", "bob", "carol", "dave"}

func ssrc(name string) uint32 { return uint32(slices.Index(names, name)) }

type runner struct {
	m     *offnetwork.Machine
	now   time.Time
	lines []string
}

func (r *runner) run(c script.Command) []string {
	switch r.lines = nil; c.Words[0] {
	case "start":
		cfg := offnetwork.Config{User: "bob", SSRC: ssrc("bob"), Queueing: !c.Has("no_queueing"), ConfirmQueuedGrant: c.Has("confirm")}
		if limit := c.Number("max_priority"); limit.Present {
			cfg.MaxPriority = func(string) uint8 { return limit.Value }
		}
		r.m, _ = offnetwork.New(cfg)
		r.print(r.m.Start(r.now, c.Has("talk")))
	case "press":
		r.m.SetUrgency(0, c.Urgency())
		r.print(r.m.Press(r.now, c.Number("priority").Value))
	case "release":
		r.print(r.m.Release(r.now))
	case "position":
		r.print(r.m.AskPosition(r.now))
	case "wait":
		c.Wait(&r.now, r.m.Deadline, func() { r.print(r.m.Tick(r.now)) })
	case "hangup":
		r.m.Silence()
	case "state":
		r.lines = []string{string(r.m.State())}
	default:
		r.hear(c, c.Words[0])
	}
	return r.lines
}

// hear takes "NAME voice", or a message in which to=NAME is the user that it names.
func (r *runner) hear(c script.Command, from string) {
	if c.Has("voice") {
		out, play := r.m.Media(r.now, ssrc(from))
		if r.print(out); play {
			r.lines = append(r.lines, "user hears "+from)
		}
		return
	}
	m := c.Message()
	if m.SSRC, m.User = ssrc(from), from; c.Text("to") != "" {
		m.User, m.AudioSSRC = c.Text("to"), floor.Some(ssrc(c.Text("to")))
	}
	if !m.Indicator.Present {
		m.Indicator = floor.Some(floor.IndicatorNormal | floor.IndicatorQueueing)
	}
	for _, name := range c.List("waiting") {
		m.Waiting = append(m.Waiting, floor.Waiting{User: name, SSRC: ssrc(name)})
	}
	r.print(r.m.Receive(r.now, m))
}

func (r *runner) print(out participant.Output) {
	for _, m := range out.Send {
		r.lines = append(r.lines, "all <- "+m.String())
	}
	for _, n := range out.Notify {
		_, fields, _ := strings.Cut(n.Message.String(), " ")
		r.lines = append(r.lines, fmt.Sprintf("user <- %s %s", n.Kind, fields))
	}
}

func TestTimersAreChecked(t *testing.T) {
	for timers, want := range map[offnetwork.Timers]string{
		{EndOfMedia: 6 * time.Second, Confirm: 5 * time.Second}:   "<nil>",
		{EndOfMedia: 6*time.Second + 1}:                           "T203 (end of media)",
		{EndOfMedia: 6 * time.Second, Confirm: 5*time.Second + 1}: "T233 (pending",
		{EndOfMedia: 3320*time.Millisecond + 1}:                   "<nil>",
		{EndOfMedia: 3320 * time.Millisecond}:                     "T205 x C205 + T233 is 80ms x 4 + 3s",
		{GrantedAttempts: 1 << 40, Granted: time.Hour}:            "T205 x C205",
		{Inactivity: 4 * time.Second}:                             "T230",
		{RequestAttempts: -1}:                                     "negative",
	} {
		if _, err := offnetwork.New(offnetwork.Config{Timers: timers}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%+v: error %v, want %s", timers, err, want)
		}
	}
}

func TestAFullQueueFitsOnePacket(t *testing.T) {
	m, _ := offnetwork.New(offnetwork.Config{User: "bob", SSRC: 1, Queueing: true})
	now, queued := time.Now(), 0
	m.Start(now, true)
	for ; ; queued++ {
		request := floor.Message{Type: floor.Request, SSRC: uint32(queued + 2), User: fmt.Sprintf("sip:user%d@example.org", queued), Indicator: floor.Some(floor.IndicatorQueueing)}
		if answer := m.Receive(now, request).Send[0]; answer.Cause == floor.Some(floor.DenyQueueFull) {
			break
		}
	}
	granted := m.Release(now).Send[0]
	if data, err := granted.Marshal(); err != nil || len(data) > 1200 || queued < 20 || len(granted.Waiting) != queued-1 {
		t.Errorf("%d were queued, and %d are handed over in %d octets (%v)", queued, len(granted.Waiting), len(data), err)
	}
}

func Example() {
	m, err := offnetwork.New(offnetwork.Config{User: "sip:bob@example.org", SSRC: 2})
	if err != nil {
		panic(err)
	}
	m.Start(time.Now(), false)
	for out := m.Press(time.Now(), 0); len(out.Send) > 0; out = m.Tick(m.Deadline()) {
		fmt.Println(out.Send[0].Type, "-", m.State())
	}
	// Output:
	// Request - O: pending request
	// Request - O: pending request
	// Request - O: pending request
	// Taken - O: has permission
}
