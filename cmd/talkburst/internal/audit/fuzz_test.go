package audit

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/monp"
)

// A fuzzed capture is datagrams between separators. Each begins with three octets: its sender
// and receiver as places in parties, and the tenths of a second since the one before.
const separator = "\xfe\xfe"

var parties = []string{"127.0.0.1:5060", "127.0.0.1:1", "127.0.0.1:2", "127.0.0.2:5060", "127.0.0.2:1", "127.0.0.2:2", "[::1]:2", "239.0.0.1:1", "239.0.0.1:2"}

func safeToPrint(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && unicode.IsControl(r) })
}

func FuzzAudit(f *testing.F) {
	packet := func(name string) string {
		data, _ := hex.DecodeString(packets[name])
		return string(data)
	}
	add := func(datagrams ...string) { f.Add([]byte(strings.Join(datagrams, separator))) }
	const head = "\r\nv: SIP/2.0/UDP x\r\nf: <sip:a@x>;tag=1\r\nt: <sip:g@x>\r\ni: 1\r\nCSeq: 1 "
	add("\x03\x00\x00INVITE sip:g@x SIP/2.0"+head+"INVITE\r\n"+fmt.Sprintf(media, "127.0.0.2", "mc_granted"),
		"\x00\x03\x01SIP/2.0 200 OK"+head+"INVITE\r\n"+fmt.Sprintf(media, "127.0.0.1", "mc_granted;mc_ssrc=1"),
		"\x04\x01\x01"+packet("voice"), "\x00\x03\x01SIP/2.0 200 OK"+head+"BYE\r\n\r\n", "\x01\x04\x09"+packet("voice"))
	add("\x05\x02\x00"+packet("Request"), "\x02\x05\x01"+packet("Granted"), "\x02\x06\x01"+packet("DualGranted"), "\x02\x05\x40"+packet("Revoke"))
	for _, t := range floor.Types() {
		data, _ := floor.Message{Type: t, SSRC: 1, User: "sip:a@x", Talker: "sip:b@x", Cause: floor.Some(floor.Cause(4))}.Marshal()
		add("\x02\x05\x00"+string(data), "\x05\x08\x01"+string(data), "\x05\x07\x01"+packet("voice"))
	}
	announcement, _ := monp.Message{Type: monp.Announcement, Group: "sip:g@x", User: "sip:a@x", SDP: "v=0\r\n"}.Marshal()
	add("\x05\x08\x00" + string(announcement))
	f.Fuzz(func(t *testing.T, file []byte) {
		var out strings.Builder
		a, d := New(&out, false), capture.Datagram{Time: time.Unix(1, 0)}
		party := func(b byte) netip.AddrPort { return netip.MustParseAddrPort(parties[int(b)%len(parties)]) }
		for piece := range bytes.SplitSeq(file, []byte(separator)) {
			if len(piece) < 3 {
				continue
			}
			d.Frame, d.From, d.To, d.Data = d.Frame+1, party(piece[0]), party(piece[1]), piece[3:]
			d.Time = d.Time.Add(time.Duration(int8(piece[2])) * 100 * time.Millisecond)
			if text, err := trace.Explain(d.Data); text == "" && err == nil || !safeToPrint(fmt.Sprint(text, err)) {
				t.Fatalf("%x is explained as %q, %q", d.Data, text, err)
			}
			if err := a.Take(d); err != nil {
				t.Fatal(err)
			}
		}
		err := a.Finish(capture.Totals{Frames: d.Frame})
		if text := out.String(); err != nil || !safeToPrint(text) || a.Violations() == 0 && !strings.HasSuffix(text, "Violations: none\n") {
			t.Fatalf("the report is %q, %v", text, err)
		}
	})
}
