package load

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

// small has one burst in each of two groups.
func small() Plan {
	return Plan{
		Server: sip.Listener{Addr: netip.MustParseAddrPort("127.0.0.1:0")}, Domain: "example.org", PSI: "sip:mcptt@example.org", Password: "secret",
		Codec: sdp.AMRWB, Groups: 2, Members: 4, Rate: 1000, Duration: 1600 * time.Millisecond, Burst: 1500 * time.Millisecond, Talking: 1,
		Retry: 500 * time.Millisecond,
	}
}

// run starts the server that the plan prints, with a filter that may break it.
func run(t *testing.T, p Plan, filter session.Filter) (Result, error) {
	return runWith(t, p, func(c *server.Config) { c.Filter = filter })
}

func runWith(t *testing.T, p Plan, change func(*server.Config)) (Result, error) {
	t.Parallel()
	var text strings.Builder
	if err := p.WriteConfig(&text); err != nil {
		t.Fatal(err)
	}
	loaded, err := config.Parse("load.yaml", []byte(text.String()))
	if err != nil {
		t.Fatal(err)
	}
	loaded.Server.MediaPorts = server.PortRange{}
	change(&loaded.Server)
	s, err := server.Start(loaded.Server)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Shutdown(context.Background()) })
	p.Server = s.Listeners()[0]
	return Run(t.Context(), p, nil, func(Progress) {})
}

func TestASoundServer(t *testing.T) {
	p := small()
	p.Contend, p.Late, p.Surge, p.Affiliate = 1, 1, 1, true
	r, err := run(t, p, nil)
	if err != nil || r.Err() != nil || r.Registered != 12 || r.Calls != 3 || r.Presses != 5 || r.PacketsExpected == 0 || r.PacketsLost+r.ClippedAtEnd > 0 ||
		r.Access.Count != 2 || r.EndToEnd.Count != 3 || r.LateEntry.Count != 2 || r.AllTold.Count != 3 || r.MouthToEar.Count == 0 {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestCallsComeAndGo(t *testing.T) {
	p := small()
	p.CallBursts, p.Duration = 1, 2*p.period()
	if r, err := run(t, p, nil); err != nil || r.Err() != nil || r.Calls != 4 || r.Access.Count != 2 || r.EndToEnd.Count != 4 {
		t.Errorf("%v\n%v", err, r)
	}
}

func floorType(p session.Packet, t floor.Type) bool {
	return p.Protocol == session.Floor && p.Data[0]&0x1f == byte(t)
}

func TestTwoTalkersAreFound(t *testing.T) {
	p := small()
	p.Contend = 1
	r, err := run(t, p, func(p session.Packet, pass func([]byte)) {
		if floorType(p, floor.QueuePositionInfo) {
			p.Data[0] = 0x80 | byte(floor.Granted)
		}
		pass(p.Data)
	})
	if err != nil || r.ExtraTalkers != 2 || !strings.Contains(fmt.Sprint(r.Err()), "more than one talker") {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestAStallShowsInTheFigures(t *testing.T) {
	r, err := run(t, small(), func(p session.Packet, pass func([]byte)) {
		if !floorType(p, floor.Request) {
			pass(p.Data)
		}
	})
	if err != nil || r.PressesFailed != 2 || r.Access.Count != 2 || r.Access.P50 < 1499 || r.Err() == nil {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestLossAndClippingAreCounted(t *testing.T) {
	var doubled atomic.Int32
	r, err := run(t, small(), func(p session.Packet, pass func([]byte)) {
		const number = 12 + stampAt + 7
		if p.Protocol != session.RTP || !p.Sent || p.Data[number] > 1 && p.Data[number] != 5 {
			pass(p.Data)
		}
		if p.Protocol == session.RTP && p.Sent && p.Data[number] == 6 {
			doubled.Add(1)
			pass(p.Data)
		}
	})
	if listeners := 2 * 3; err != nil || r.ClippedAtStart != 2*listeners || r.PacketsLost != listeners || int(doubled.Load()) != listeners {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestARunThatCannotBeMadeSaysWhy(t *testing.T) {
	_, err := run(t, small(), func(p session.Packet, pass func([]byte)) {
		pass([]byte(strings.Replace(string(p.Data), ">sip:g", ">sip:h", 1)))
	})
	if !strings.Contains(fmt.Sprint(err), "no call could be made: sip:g") || !strings.Contains(fmt.Sprint(err), "404 113") {
		t.Errorf("got %v", err)
	}
}

func TestAddresses(t *testing.T) {
	for network, want := range map[string]string{"10.0.0.0/30": "10.0.0.1", "10.1.2.3/16": "10.1.1.45", "10.0.0.7/32": "10.0.0.7", "fd00::/64": "fd00::12d"} {
		if got := (Plan{Local: netip.MustParsePrefix(network)}).address(300); got.String() != want {
			t.Errorf("%s: want %s, got %v", network, want, got)
		}
	}
}
