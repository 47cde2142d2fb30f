package load

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
)

// arrival returns the packet of a step such as "300 a idle 7": the time in ms, the server, what it sends,
// and the sequence number, the version of the SDP, or when the voice was spoken.
func arrival(t *testing.T, step string) (session.Packet, time.Time) {
	var ms, number int
	var server rune
	var what string
	if _, err := fmt.Sscanf(step+" 0", "%d %c %s %d", &ms, &server, &what, &number); err != nil {
		t.Fatal(step, err)
	}
	ip := netip.AddrFrom4([4]byte{192, 0, 2, byte(server)})
	p := session.Packet{Protocol: session.RTP, Remote: netip.AddrPortFrom(ip, 20000)}
	switch what {
	case "voice":
		p.Data = make([]byte, 12+stampAt+stampSize)
		binary.BigEndian.PutUint64(p.Data[12+stampAt+8:], uint64(time.Duration(number)*time.Millisecond))
	case "idle":
		p.Protocol, p.Remote = session.Floor, netip.AddrPortFrom(ip, 20002)
		p.Data, _ = floor.Message{Type: floor.Idle, Sequence: floor.Some(uint16(number))}.Marshal()
	case "sdp":
		p.Protocol, p.Data = session.SIP, fmt.Appendf(nil, "INVITE sip:u1@example.org SIP/2.0\r\n\r\n--part\r\n\r\nv=0\r\no=- 1 %d IN IP4 %v\r\ns=-\r\n"+
			"c=IN IP4 %[2]v\r\nt=0 0\r\nm=audio 20000 RTP/AVP 0\r\nm=application 20002 udp MCPTT\r\n--part--\r\n", number, ip)
	}
	return p, time.Unix(1, 0).Add(time.Duration(ms) * time.Millisecond)
}

func TestWhoHasHeardTwoArbiters(t *testing.T) {
	const onA, toB = "0 a sdp 1, 10 a idle 5, 20 a voice, ", "1000 b sdp 2, 1010 b idle 900, 1010 b voice, "
	doubled := FailoverCounts{ListenersDoubled: 1}
	for name, c := range map[string]struct {
		steps string
		want  FailoverCounts
	}{
		"a clean move":                   {onA + toB + "1020 b voice, 2000 b voice", FailoverCounts{}},
		"old voice goes on":              {onA + toB + "1400 a voice, 1420 a voice", doubled},
		"old voice is only read late":    {onA + "1000 b sdp 2, 1010 b idle 9, 1700 a voice 960, 1701 a voice 980", FailoverCounts{}},
		"old voice on a new, idle floor": {onA + "1000 b sdp 2, 1010 b idle 9, 1021 a voice 1020, 1041 a voice 1040", doubled},
		"old floor control goes on":      {onA + toB + "1400 a idle 6, 1900 a idle 7", doubled},
		"packets in flight":              {onA + toB + "1020 a idle 6, 1300 a voice", FailoverCounts{PacketsInFlight: 2}},
		"one last batch":                 {onA + toB + "5000 a voice, 5001 a idle 6", FailoverCounts{LoneStalePackets: 2}},
		"the new server is not yet on":   {onA + "30 b sdp 2, 1000 a voice, 1020 a voice, 1040 b voice", FailoverCounts{}},
		"the numbers begin again":        {onA + "1000 b sdp 2, 1010 b idle 1", FailoverCounts{ListenersDoubled: 1, SequenceWentBack: 1}},
		"the numbers wrap":               {"0 a sdp 1, 10 a idle 65535, 1000 b sdp 2, 1010 b idle 3", FailoverCounts{}},
		"media overtakes the SDP":        {onA + "500 b idle 9, 510 b voice, 900 b idle 10, 950 b idle 11, " + toB + "2000 b voice", FailoverCounts{}},
		"a server that never sends SDP":  {onA + "500 b voice, 900 a voice, 920 a voice", doubled},
		"a return to the old address":    {onA + toB + "3000 a sdp 3, 3010 a voice, 3030 a voice", FailoverCounts{}},
		"a return overtakes its SDP":     {onA + toB + "2900 a voice, 2920 a voice, 3000 a sdp 3, 3010 a voice", FailoverCounts{}},
		"a return after both have sent":  {onA + toB + "2000 a voice, 2020 a voice, 2900 b voice, 3000 a sdp 3", doubled},
		"the old SDP is only repeated":   {onA + toB + "3000 a sdp 1, 3010 a voice, 3030 a voice", doubled},
		"the one in between is not over": {onA + toB + "3000 a sdp 3, 3010 a voice, 3400 b voice, 3420 b voice", doubled},
	} {
		w := witness{epoch: time.Unix(1, 0)}
		for step := range strings.SplitSeq(c.steps, ", ") {
			w.see(arrival(t, step))
		}
		if got, moved := w.verdict(); got != c.want || !moved {
			t.Errorf("%s: want %+v, got %+v, moved: %v", name, c.want, got, moved)
		}
	}
}
