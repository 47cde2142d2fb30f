package floor_test

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

const client, server = 0x11111111, 0x22222222

var literals = []struct {
	hex  string
	want floor.Message
}{
	{"80cc0005 11111111 4d435054 00020500 0d028400 13010000", floor.Message{
		Type: floor.Request, SSRC: client, Priority: floor.Some[uint8](5),
		Indicator: floor.Some(floor.IndicatorNormal | floor.IndicatorQueueing), Location: floor.Some(floor.Location{}),
	}},
	{"91cc0006 22222222 4d435054 0102001e 0e063333 33330000 00020500", floor.Message{
		Type: floor.Granted, AckRequired: true, SSRC: server, Duration: floor.Some(30 * time.Second),
		AudioSSRC: floor.Some[uint32](0x33333333), Priority: floor.Some[uint8](5),
	}},
	{"8acc0004 11111111 4d435054 0a020000 0c020100", floor.Message{
		Type: floor.Ack, SSRC: client, Source: floor.Some(floor.SourceParticipant), Acked: floor.Some(floor.Granted),
	}},
	{"82cc0009 22222222 4d435054 04097369 703a6140 782e7900 05020001 08020007 0e063333 33330000", floor.Message{
		Type: floor.Taken, SSRC: server, Talker: "sip:a@x.y", MayRequest: floor.Some(true),
		Sequence: floor.Some[uint16](7), AudioSSRC: floor.Some[uint32](0x33333333),
	}},
	{"82cc0007 22222222 4d435054 05020000 0802ffff 11097369 703a6540 782e7900", floor.Message{
		Type: floor.Taken, SSRC: server, Alias: "sip:e@x.y", MayRequest: floor.Some(false), Sequence: floor.Some[uint16](0xffff),
	}},
	{"83cc0004 22222222 4d435054 02060001 62757379", floor.Message{
		Type: floor.Deny, SSRC: server, Cause: floor.Some(floor.DenyTaken), Phrase: "busy",
	}},
	{"94cc0002 11111111 4d435054", floor.Message{Type: floor.Release, AckRequired: true, SSRC: client}},
	{"85cc0003 22222222 4d435054 08020102", floor.Message{Type: floor.Idle, SSRC: server, Sequence: floor.Some[uint16](0x102)}},
	{"86cc0003 22222222 4d435054 02020004", floor.Message{Type: floor.Revoke, SSRC: server, Cause: floor.Some(floor.RevokePreempted)}},
	{"88cc0003 11111111 4d435054 06026162", floor.Message{Type: floor.QueuePositionRequest, SSRC: client, User: "ab"}},
	{"89cc0003 22222222 4d435054 03020205", floor.Message{
		Type: floor.QueuePositionInfo, SSRC: server, Queue: floor.Some(floor.QueueInfo{Position: 2, Priority: 5}),
	}},
	{"89cc0007 22222222 4d435054 03020205 0b0e0107 756e6b6e 6f776e00 00000011", floor.Message{
		Type: floor.QueuePositionInfo, SSRC: server, Queue: floor.Some(floor.QueueInfo{Position: 2, Priority: 5}),
		Track: floor.Track{Queueing: true, ParticipantType: "unknown", References: []uint32{17}},
	}},
	{"82cc0008 22222222 4d435054 0d028080 0f060201 61026263 100a0200 00000001 00000002", floor.Message{
		Type: floor.Taken, SSRC: server, Indicator: floor.IndicatorMultiTalker.Field(), Talkers: []string{"a", "bc"}, TalkerSSRCs: []uint32{1, 2},
	}},
	{"8fcc0005 22222222 4d435054 06026162 0e060000 00070000", floor.Message{
		Type: floor.ReleaseMultiTalker, SSRC: server, User: "ab", AudioSSRC: floor.Some[uint32](7),
	}},
	{"8ecc0005 11111111 4d435054 15020000 16040102 61620000", floor.Message{
		Type: floor.QueuedRequests, SSRC: client, Purpose: floor.Some(floor.CancelRequest), QueuedUsers: []string{"ab"},
	}},
	{"9ecc0004 22222222 4d435054 15020001 17020005", floor.Message{
		Type: floor.QueuedRequests, AckRequired: true, SSRC: server, Purpose: floor.Some(floor.CancelResult), Result: floor.Some(floor.ResultSomeNotQueued),
	}},
	{"81cc000e 22222222 4d435054 06016100 0e060000 00010000 07020002 0e060000 00020000 09016200 03020105 0e060000 00030000 09016300 03020200", floor.Message{
		Type: floor.Granted, SSRC: server, User: "a", AudioSSRC: floor.Some[uint32](1), Waiting: []floor.Waiting{
			{User: "b", SSRC: 2, QueueInfo: floor.QueueInfo{Position: 1, Priority: 5}}, {User: "c", SSRC: 3, QueueInfo: floor.QueueInfo{Position: 2}},
		},
	}},
	{"89cc0005 22222222 4d435054 03020100 06016100 09016200", floor.Message{
		Type: floor.QueuePositionInfo, SSRC: server, User: "a", QueuedUser: "b", Queue: floor.Some(floor.QueueInfo{Position: 1}),
	}},
	{"90cc0008 22222222 4d435043 01020373 03016700 00020102 02033132 33000000 05016100", floor.Message{
		Type: floor.Connect, AckRequired: true, SSRC: server,
		Connection: &floor.Connection{Kind: floor.SessionPrearranged, Session: "s", Group: "g", Warning: "123", Caller: "a"},
	}},
	{"91cc0003 22222222 4d435043 01020173", floor.Message{
		Type: floor.Disconnect, AckRequired: true, SSRC: server, Connection: &floor.Connection{Kind: floor.SessionPrivate, Session: "s"},
	}},
	{"82cc0003 11111111 4d435043 06020001", floor.Message{
		Type: floor.Acknowledge, SSRC: client, Connection: &floor.Connection{Reason: floor.Some(floor.ReasonBusy)},
	}},
	{"80cc0009 22222222 4d434d43 02016700 01030102 03000000 000e1200 00007532 00007530 ef010203", floor.Message{
		Type: floor.MapGroup, SSRC: server, Channel: &floor.Channel{
			Group: "g", TMGI: "\x01\x02\x03", Audio: netip.MustParseAddrPort("239.1.2.3:30000"), Floor: netip.MustParseAddrPort("239.1.2.3:30002"),
		},
	}},
}

func TestLiteralBytes(t *testing.T) {
	for _, c := range literals {
		wire := unhex(t, c.hex)
		if got, err := floor.Parse(wire); err != nil || !reflect.DeepEqual(got, []floor.Message{c.want}) {
			t.Errorf("Parse(%s) = %v, %v; want %v", c.hex, got, err, c.want)
		}
		if got, err := c.want.Marshal(); err != nil || !slices.Equal(got, wire) {
			t.Errorf("%v marshals to %x, %v; want %s", c.want, got, err, c.hex)
		}
	}
}

func TestParseRealAndBadInput(t *testing.T) {
	const release = " 84cc0002 11111111 4d435054"
	for _, c := range []struct {
		name, hex, want string
		malformed       bool
	}{
		{"two in a datagram", release + "88cc0002 11111111 4d435054", "Release; QueuePositionRequest", false},
		{"any field order", "80cc0006 11111111 4d435054 13070610 00002000 00000000 0d028000", "Request indicator=0x8000 location=6:100000200000", false},
		{"early field numbers", "82cc0006 22222222 4d435054 6a026162 6c020001 6f020009 74028000", "Taken talker=ab may_request=true sequence=9 indicator=0x8000", false},
		{"ack bit echoed in Message Type", "8acc0003 11111111 4d435054 0c021400", "Ack acked=Release", false},
		{"Track Info without a reference", "84cc0003 11111111 4d435054 0b020100", "Release", false},
		{"SSRCs after two spare octets", "82cc0005 22222222 4d435054 10070100 00000000 09000000", "Taken talker_ssrcs=9", false},
		{"SSRCs without a length", "82cc0006 22222222 4d435054 10020000 00000008 00000009 08020001", "Taken sequence=1 talker_ssrcs=8,9", false},
		{"broken list of queued users", "8ecc0004 11111111 4d435054 15020000 16020109", "", true},
		{"early name and group field of MCMC", "81cc0003 22222222 4d434350 03016700", "UnmapGroup group=g", false},
		{"unknown long field", "80cc0005 11111111 4d435054 c8000261 62000000 00020700", "Request priority=7", false},
		{"optional field of wrong length", "80cc0003 11111111 4d435054 00010900", "Request", false},
		{"RTCP padding", "a4cc0004 11111111 4d435054 06036162 63030303", "Release user=abc", false},
		{"control characters", "82cc0003 22222222 4d435054 04021b0a", `Taken talker="\x1b\n"`, false},
		{"receiver report in front", "80c90001 11111111" + release, "Release", false},
		{"other protocol", "80cc0002 11111111 506f4331" + release, "Release", false},
		{"unknown subtype", "8ccc0002 11111111 4d435054" + release, "Release", false},
		{"ack bit on a Request", "90cc0002 11111111 4d435054", "", false},
		{"stray trailing bytes", release + "ff", "Release", true},
		{"field runs past the end", "80cc0003 11111111 4d435054 00090500" + release, "Release", true},
		{"broken cause", "86cc0003 22222222 4d435054 02010400", "", true},
		{"no queue info", "89cc0002 22222222 4d435054", "", true},
		{"length beyond the datagram", "80cc0009 11111111 4d435054", "", true},
		{"no name", "80cc0001 11111111", "", true},
		{"version 1", "40cc0002 11111111 4d435054", "", true},
	} {
		messages, err := floor.Parse(unhex(t, c.hex))
		var lines []string
		for _, m := range messages {
			lines = append(lines, m.String())
		}
		if got := strings.Join(lines, "; "); got != c.want || errors.Is(err, floor.ErrMalformed) != c.malformed {
			t.Errorf("%s: got %q, %v; want %q, malformed %v", c.name, got, err, c.want, c.malformed)
		}
	}
}

func TestMarshalRefusesWhatTheWireCannotCarry(t *testing.T) {
	for _, m := range []floor.Message{
		{Type: 12},
		{Type: floor.Revoke, AckRequired: true},
		{Type: floor.Taken, Talker: strings.Repeat("x", 256)},
	} {
		if _, err := m.Marshal(); !errors.Is(err, floor.ErrInvalid) {
			t.Errorf("%v: error %v, want ErrInvalid", m.Type, err)
		}
	}
}

func TestRetryAfter(t *testing.T) {
	for phrase, want := range map[string]time.Duration{
		floor.RetryAfterPhrase(1500 * time.Millisecond): 2 * time.Second,
		"retry-after=5":  5 * time.Second,
		"retry-after=-1": 0,
		"5":              0,
	} {
		if got := (floor.Message{Phrase: phrase}).RetryAfter(); got != want {
			t.Errorf("%q: %v, want %v", phrase, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range literals {
		f.Add(unhex(f, c.hex))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, _ := floor.Parse(datagram)
		for _, m := range messages {
			wire, err := m.Marshal()
			if err != nil {
				t.Fatalf("%v was read but cannot be written: %v", m, err)
			}
			if again, err := floor.Parse(wire); err != nil || !reflect.DeepEqual(again, []floor.Message{m}) {
				t.Fatalf("%v came back as %v, %v", m, again, err)
			}
		}
	})
}
