package audit

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
)

var packets = map[string]string{
	"Request": "80cc0002000000014d435054", "Release": "84cc0002000000014d435054", "voice": "800000010000000100000001ff",
	"Granted": "81cc0002000000074d435054", "Taken": "82cc0002000000074d435054", "Idle": "85cc0002000000074d435054",
	"Revoke": "86cc0003000000074d43505402020004", "Queued": "89cc0003000000074d43505403020100",
	"DualIdle": "85cc0003000000074d4350540d020200", "Disconnect": "91cc0002000000074d435043",
	"DualGranted": "81cc0003000000074d4350540d020200", "OtherCallGranted": "81cc0002000000084d435054", "Broken": "81cc0009000000074d435054",
}

const media = "Content-Type: application/sdp\r\n\r\nv=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio 1 RTP/AVP 0\r\nm=application 2 udp MCPTT\r\na=fmtp:MCPTT %s\r\n"

// feed plays steps such as "20 a>Request" and "21 Granted>a", whose times are in milliseconds.
// The clients a and b are 127.0.0.97 and .98, and have a server port each.
func feed(a *Audit, start time.Time, steps string) {
	for i, step := range strings.Split(steps, ", ") {
		var ms int
		var arrow string
		_, _ = fmt.Sscan(step, &ms, &arrow)
		who, what, _ := strings.Cut(arrow, ">")
		down := len(who) > 1
		if down {
			who, what = what, who
		}
		client := netip.AddrFrom4([4]byte{127, 0, 0, who[0]})
		head := "\r\nVia: SIP/2.0/UDP x\r\nFrom: <sip:" + who + "@x>;tag=1\r\nTo: <sip:fire@x>\r\nCall-ID: " + who + start.String() + "\r\nCSeq: 1 "
		data, _ := hex.DecodeString(packets[what])
		port := uint16(2)
		if text, isSIP := map[string]string{
			"INVITE": "INVITE sip:fire@x SIP/2.0" + head + "INVITE\r\n" + fmt.Sprintf(media, client, "mc_granted"),
			"OK":     "SIP/2.0 200 OK" + head + "INVITE\r\n" + fmt.Sprintf(media, "127.0.0.1", "mc_queueing"),
			"OKWon":  "SIP/2.0 200 OK" + head + "INVITE\r\n" + fmt.Sprintf(media, "127.0.0.1", "mc_granted"),
			"Bye":    "BYE sip:b@x SIP/2.0" + head + "BYE\r\n\r\n",
			"Gone":   "SIP/2.0 200 OK" + head + "BYE\r\n\r\n",
		}[what]; isSIP {
			data, port = []byte(text), 5060
		} else if what == "voice" {
			port = 1
		}
		d := capture.Datagram{
			Frame: i + 1, Time: start.Add(time.Duration(ms) * time.Millisecond), Data: data,
			From: netip.AddrPortFrom(client, port), To: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), 1000*port%7+uint16(who[0])),
		}
		if down {
			d.From, d.To = d.To, d.From
		}
		_ = a.Take(d)
	}
}

func report(steps string) string {
	var out strings.Builder
	a := New(&out, false)
	feed(a, time.Unix(1, 0), steps)
	_ = a.Finish(capture.Totals{})
	return out.String()
}

func TestViolations(t *testing.T) {
	const (
		granted = "0 a>Request, 1 Granted>a, 1 Taken>b, 20 a>voice, "
		called  = "0 a>INVITE, 1 OKWon>a, 2 b>INVITE, 3 OK>b, 4 Taken>b, 20 a>voice, "
		none    = "Violations: none"
	)
	for steps, want := range map[string]string{
		granted + "30 a>Release, 31 Granted>b, 31 Taken>a, 32 a>voice, 40 b>voice": none,
		granted + "30 Revoke>a, 3000 a>voice, 3030 Granted>b, 3030 Taken>a":        none,
		granted + "4020 Granted>b, 4020 Taken>a, 5000 b>voice":                     none, // T1 has run out
		granted + "30 Granted>a, 31 DualGranted>b":                                 none,
		granted + "30 Granted>b, 30 Revoke>a, 30 Taken>a":                          none, // audio cut-in, captured at two sockets
		granted + "30 DualGranted>b, 40 a>Release, 41 Idle>b, 400 b>voice":         none,
		granted + "30 DualGranted>b, 40 DualIdle>b, 400 b>voice":                   "voice without a grant: 127.0.0.98",
		called + "30 Bye>b, 31 Gone>b, 31 a>Release, 32 Granted>b, 40 Granted>a":   none,
		granted + "30 Disconnect>a, 31 Granted>b":                                  none,
		"0 Granted>a, 1 OtherCallGranted>b":                                        none,
		"0 a>voice, 900 a>Release, 910 a>voice":                                    none, // the capture begins in a burst
		called + "30 Gone>a, 31 Granted>b":                                         none,
		granted + "30 Granted>b, 30 Taken>a":                                       "frame 5: two holders",
		granted + "4020 Granted>b, 5000 b>voice":                                   "frame 5: two holders",
		called + "30 Granted>b":                                                    "frame 7: two holders: b is granted the floor while a has it",
		granted + "30 b>voice":                                                     "frame 5: voice without a grant",
		called + "30 b>voice, 50 b>voice":                                          "Violations: 1\n  0.030 s, frame 7: voice without a grant: b talks",
		called + "30 a>Release, 300 a>voice":                                       "frame 8: voice without a grant: a talks",
		called + "30 Gone>b, 300 voice>b":                                          "frame 8: voice after release: b is sent",
		called + "30 Gone>b, 300 Idle>b":                                           "frame 8: floor message after release",
		called + "30 Idle>b" + strings.Repeat(", 300 voice>b", 11):                 "frame 18: voice on an idle floor",
		granted + "30 Broken>b":                                                    "frame 5: malformed message",
	} {
		if got := report(steps); !strings.Contains(got, want) {
			t.Errorf("%s: want %q in:\n%s", steps, want, got)
		}
	}
}

func TestAccessTimes(t *testing.T) {
	got := report("0 a>INVITE, 40 OKWon>a, 50 b>Request, 51 Queued>b, 149 a>Release, 150 Granted>b, 160 b>Release, 200 a>Request, 700 a>Request, 712 Granted>a")
	for _, want := range []string{`Request to Granted +1 +512\.`, `after waiting +1 +100\.`, `INVITE to the grant +1 +40\.`} {
		if !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("want %q in:\n%s", want, got)
		}
	}
}

func TestEndedCallsAreForgotten(t *testing.T) {
	a := New(io.Discard, false)
	for i := range 2000 {
		feed(a, time.Unix(int64(i+1)*10, 0), "0 a>INVITE, 1 OKWon>a, 2 a>voice, 3 a>Release, 4 Gone>a")
	}
	if len(a.dialogs) > 20 || a.rows.Len() > 2*window || a.setUps.Percentiles().Count != 2000 {
		t.Errorf("%d dialogs and %d rows are kept", len(a.dialogs), a.rows.Len())
	}
}
