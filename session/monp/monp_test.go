package monp_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session/monp"
)

func unhex(text string) []byte {
	data, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return data
}

const announcement = "02 1234 03 2710 0000000100 0100000000 000167 0003763d30 000161 000162"

var literals = map[string]monp.Message{
	"01 000167":                {Type: monp.Probe, Group: "g"},
	"03 1234 01 000167 000162": {Type: monp.Accept, CallID: 0x1234, CallType: monp.Basic, Group: "g", User: "b"},
	announcement + "8081": {
		Type: monp.Announcement, CallID: 0x1234, CallType: monp.Emergency, Refresh: 10 * time.Second, Started: time.Unix(256, 0), Changed: time.Unix(1<<32, 0),
		Group: "g", SDP: "v=0", User: "a", ChangedBy: "b", Confirm: true, Answers: true,
	},
}

func TestLiteralBytes(t *testing.T) {
	for text, want := range literals {
		if got, err := monp.Parse(unhex(text)); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
		if got, err := want.Marshal(); err != nil || string(got) != string(unhex(text)) {
			t.Errorf("%s: got %x, %v", text, got, err)
		}
	}
	if m, err := monp.Parse(unhex(announcement + "50 99 81")); err != nil || !m.Confirm || m.Answers {
		t.Errorf("decimal and unknown tags: got %+v, %v", m, err)
	}
	for _, text := range []string{"", "01", "01 0000", "01 000267", "04 1234", announcement[:len(announcement)-2]} {
		if _, err := monp.Parse(unhex(text)); !errors.Is(err, monp.ErrMalformed) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range literals {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := monp.Parse(data)
		if err != nil {
			return
		}
		wire, _ := m.Marshal()
		if again, err := monp.Parse(wire); err != nil || again != m {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
	})
}

func Example() {
	data, _ := monp.Message{Type: monp.Probe, Group: "sip:fire@example.org"}.Marshal()
	m, _ := monp.Parse(data)
	fmt.Println(m.Type, m.Group)
	// Output: Probe sip:fire@example.org
}
