package load

import (
	"encoding/binary"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
)

// watched has one call with one long burst, so that only a member who presses again can end a gap.
func watched() Plan {
	p := small()
	p.Failover, p.Retry, p.Groups, p.Burst = true, 50*time.Millisecond, 1, 3*time.Second
	p.Duration = p.period()
	return p
}

// inBurst reports whether a packet is voice of the measurement, and not of the call's set-up.
func inBurst(p session.Packet) bool {
	return p.Protocol == session.RTP && binary.BigEndian.Uint32(p.Data[12+stampAt:]) > 0
}

// outage returns a filter that drops what lose selects, for a time from the first voice of the measurement.
func outage(length time.Duration, lose func(session.Packet) bool) session.Filter {
	var began atomic.Pointer[time.Time]
	return func(p session.Packet, pass func([]byte)) {
		if inBurst(p) {
			began.CompareAndSwap(nil, new(time.Now()))
		}
		if at := began.Load(); at == nil || time.Since(*at) > length || !lose(p) {
			pass(p.Data)
		}
	}
}

func TestAnUndisturbedCallIsNeitherMovedNorLost(t *testing.T) {
	p := watched()
	p.Burst, p.Contend = 500*time.Millisecond, 1
	r, err := run(t, p, nil)
	if err != nil || r.Err() != nil || r.Failover.FailoverCounts != (FailoverCounts{}) || r.Failover.Gap.Count != 1 {
		t.Errorf("%v\n%v", err, r)
	}
}

// The server hears no voice for longer than T1, and takes the floor back.
func TestAGapEndsWhenTheTalkerHasPressedAgain(t *testing.T) {
	p := watched()
	p.Burst = 7 * time.Second
	p.Duration = p.period()
	r, err := run(t, p, outage(4500*time.Millisecond, func(p session.Packet) bool { return p.Protocol != session.SIP }))
	if err != nil || r.Err() != nil || r.Failover.Gap.Max < 4490 || !strings.Contains(r.String(), "Longest gap") {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestACallThatOneMemberNoLongerHearsIsLost(t *testing.T) {
	var deaf atomic.Uint32
	r, err := run(t, watched(), outage(time.Hour, func(p session.Packet) bool {
		if !p.Sent || !inBurst(p) {
			return false
		}
		deaf.CompareAndSwap(0, uint32(p.Remote.Port()))
		return deaf.Load() == uint32(p.Remote.Port())
	}))
	if err != nil || r.Failover.CallsLost != 1 || r.Failover.Gap.Max < 2000 || !strings.Contains(fmt.Sprint(r.Err()), "1 calls were lost") {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestAReleasedCallIsLostAndNotRedialled(t *testing.T) {
	p := watched()
	p.Burst, p.Duration = 200*time.Millisecond, 600*time.Millisecond // too short to count as silent
	r, err := runWith(t, p, func(c *server.Config) { c.Groups[0].MaxDuration = 400 * time.Millisecond })
	if err != nil || r.Failover.CallsLost != 1 || r.Calls != 1 {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestVoiceFromASecondAddressDoublesTheListeners(t *testing.T) {
	second, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = second.Close() })
	r, err := run(t, watched(), func(p session.Packet, pass func([]byte)) {
		if p.Sent && inBurst(p) {
			_, _ = second.WriteToUDPAddrPort(p.Data, p.Remote)
		}
		pass(p.Data)
	})
	if err != nil || r.Failover.ListenersDoubled != 3 || r.Failover.CallsLost != 0 || !strings.Contains(fmt.Sprint(r.Err()), "3 listeners heard two") {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestFallingSequenceNumbersDoubleTheListeners(t *testing.T) {
	r, err := run(t, watched(), func(p session.Packet, pass func([]byte)) {
		if messages, _ := floor.Parse(p.Data); p.Sent && p.Protocol == session.Floor && messages[0].Sequence.Present {
			messages[0].Sequence.Value = -messages[0].Sequence.Value
			p.Data, _ = messages[0].Marshal()
		}
		pass(p.Data)
	})
	if err != nil || r.Failover.ListenersDoubled != 4 || r.Failover.SequenceWentBack != 4 {
		t.Errorf("%v\n%v", err, r)
	}
}

func TestFailoverRefusesFlagsThatWouldHideALoss(t *testing.T) {
	p := watched()
	if err := p.Validate(); err != nil {
		t.Fatal(err)
	}
	if p.Late = 0.2; !strings.Contains(fmt.Sprint(p.Validate()), "--late") {
		t.Errorf("got %v", p.Validate())
	}
}
