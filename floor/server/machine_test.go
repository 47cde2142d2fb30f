package server_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/script"
	"github.com/talkburst/talkburst/floor/server"
)

func TestScripts(t *testing.T) {
	script.Run(t, func() script.Runner { return (&runner{now: time.Unix(1e9, 0)}).run })
}

var names = []string{"alice", "bob", "carol", "dave", "north", "south"} // the last two are non-controlling functions

func id(name string) server.ID { return server.ID(slices.Index(names, name)) }

type runner struct {
	m     *server.Machine
	now   time.Time
	lines []string
	rules server.Rules
}

func (r *runner) run(c script.Command) []string {
	r.lines = nil
	if r.m == nil {
		var err error
		r.m, err = server.New(server.Config{
			Broadcast: c.Has("broadcast"), Temporary: c.Has("temporary"),
			Settings: server.Settings{
				StopTalking: time.Duration(c.Number("stop_talking").Value) * time.Second,
				QueueLimit:  int(c.Number("queue_limit").Value), AckGrants: c.Has("ack_grants"), Levels: int(c.Number("levels").Value),
				MaxTalkers: int(c.Number("max_talkers").Value), DualFloor: c.Has("dual"), MuteOverridden: c.Has("mute"), CutIn: c.Has("cut_in"),
				Policy: func(request server.Request) server.Decision { return r.rules.Decide(request) },
			},
		})
		if err != nil {
			c.T.Fatal(err)
		}
	}
	switch c.Words[0] {
	case "call": // its options are read above
	case "join":
		r.join(c, c.Words[1])
	case "everyone":
		for _, name := range names[:4] {
			r.join(c, name)
		}
	case "start":
		how := map[string]server.Opening{"yes": server.OpenRequested, "mc_granted": server.OpenRequestedInAnswer}
		r.print(r.m.Start(r.now, how[c.Text("implicit")]))
	case "initialise":
		r.m.Initialise()
	case "urgency":
		r.m.SetUrgency(c.Urgency())
	case "rule":
		r.rules = append(r.rules, server.Rule{
			ParticipantType: c.Text("type"), TalkerType: c.Text("talker_type"), MinUserPriority: c.Number("min_user_priority").Value,
			Urgency: c.Urgency(), Call: c.Indicator().Value, Priority: c.Number("priority"), Outcome: server.Outcome(c.Text("outcome")),
		})
	case "wait":
		r.wait(c)
	case "step1":
		r.m.Silence()
	case "state":
		r.lines = append(r.lines, string(r.m.State()))
		for _, name := range c.Words[1:] {
			r.lines = append(r.lines, name+" is "+string(r.m.StateOf(id(name))))
		}
		for _, talker := range r.m.Talkers(nil) {
			r.lines = append(r.lines, names[talker.ID]+map[bool]string{false: " is heard", true: " is muted"}[talker.Muted])
		}
	default:
		r.act(c, id(c.Words[0]))
	}
	return r.lines
}

func (r *runner) act(c script.Command, who server.ID) {
	switch c.Words[1] {
	case "voice":
		r.print(r.m.Media(r.now, server.Talker{ID: who}))
	case "talks": // one packet a second
		seconds := c.Number("seconds").Value
		for range seconds {
			r.print(r.m.Media(r.now, server.Talker{ID: who}))
			r.wait(script.Command{T: c.T, Words: []string{"1s"}})
		}
	case "upgrades":
		r.join(c, c.Words[0])
		r.print(r.m.Request(r.now, who))
	case "reports":
		r.print(r.m.Report(r.now, who, script.Command{T: c.T, Words: c.Words[1:]}.Message()))
	case "leaves":
		r.print(r.m.Leave(r.now, who))
	case "gone":
		r.m.Remove(who)
	default:
		r.print(r.m.Receive(r.now, who, c.Message()))
	}
}

func (r *runner) wait(c script.Command) {
	c.Wait(&r.now, r.m.Deadline, func() { r.print(r.m.Tick(r.now)) })
}

func (r *runner) join(c script.Command, name string) {
	r.print(r.m.Join(r.now, server.Participant{
		ID: id(name), User: name, Alias: c.Text("alias"), Private: c.Has("private"), AudioSSRC: 100 + uint32(id(name)),
		MaxPriority: c.Number("mc_priority").Value, Queueing: c.Has("mc_queueing"), ReceiveOnly: c.Has("receive_only"),
		Initiator: name == "alice", Penalise: !c.Has("strict"), TellPriority: !c.Has("strict"),
		Urgency: c.Urgency(), Type: c.Text("type"), UserPriority: c.Number("mc_priority").Value, NoMultiTalker: c.Has("alone"), NonControlling: id(name) >= 4,
	}))
}

func (r *runner) print(out server.Output) {
	var to []string
	for i, s := range out.Send {
		for _, id := range s.To {
			to = append(to, names[id])
		}
		if i+1 == len(out.Send) || out.Send[i+1].Message.String() != s.Message.String() {
			slices.Sort(to)
			r.lines, to = append(r.lines, strings.Join(to, ",")+" <- "+s.Message.String()), nil
		}
	}
	if out.Inactive {
		r.lines = append(r.lines, "call control <- inactive")
	}
}

func TestSettingsAreChecked(t *testing.T) {
	for want, s := range map[string]server.Settings{
		"T1":              {EndOfMedia: 7 * time.Second},
		"T2 (stop":        {StopTalking: 24 * time.Hour},
		"T20":             {GrantRepeat: 2 * time.Second},
		"negative":        {Grace: -1},
		"levels":          {Levels: 3},
		"talkers at once": {MaxTalkers: 17},
		"dual":            {DualFloor: true, MaxTalkers: 2},
	} {
		if _, err := server.New(server.Config{Settings: s}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%+v: error %v, want %s", s, err, want)
		}
	}
}

func TestPositionsBeyondTheWireAreUnknown(t *testing.T) {
	m, err := server.New(server.Config{Settings: server.Settings{QueueLimit: 300}})
	if err != nil {
		t.Fatal(err)
	}
	now := time.Now()
	for i := range server.ID(256) {
		m.Join(now, server.Participant{ID: i, Queueing: true, Initiator: i == 0})
	}
	m.Start(now, server.OpenRequested)
	for i := server.ID(1); i < 256; i++ {
		want := uint8(i)
		if i > 253 {
			want = floor.PositionUnknown
		}
		if got := m.Receive(now, i, floor.Message{Type: floor.Request}).Send[0].Message.Queue.Value.Position; got != want {
			t.Fatalf("request %d is at position %d, want %d", i, got, want)
		}
	}
}

func Example() {
	m, err := server.New(server.Config{SSRC: 1})
	if err != nil {
		panic(err)
	}
	now := time.Now()
	m.Join(now, server.Participant{ID: 1, User: "sip:alice@example.org", AudioSSRC: 11})
	m.Join(now, server.Participant{ID: 2, User: "sip:bob@example.org", AudioSSRC: 22})
	m.Start(now, server.OpenIdle)
	for _, s := range m.Receive(now, 1, floor.Message{Type: floor.Request}).Send {
		fmt.Println(s.To, s.Message)
	}
	// Output:
	// [1] Granted duration=30 priority=0 audio_ssrc=11
	// [2] Taken talker=sip:alice@example.org may_request=true sequence=2 audio_ssrc=11
}
