package sdp_test

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/sdp"
)

const offer = `v=0
o=- 41 1 IN IP4 127.0.0.21
s=-
c=IN IP4 127.0.0.21
t=0 0
m=audio 41000 RTP/AVP 97 101 0
i=speech
a=rtpmap:97 AMR-WB/16000
a=fmtp:97 octet-align=1
a=rtpmap:101 telephone-event/16000
a=ssrc:77 cname:x
m=application 41002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=4;mc_granted;mc_implicit_request
`

func edited(old, replacement string) []byte {
	return []byte(strings.ReplaceAll(offer, old, replacement))
}

func TestParseTakesWhatPeersSend(t *testing.T) {
	wantAudio := sdp.Audio{
		Addr: netip.MustParseAddrPort("127.0.0.21:41000"), SSRC: 77,
		Formats: []sdp.Format{{PayloadType: 97, Codec: sdp.AMRWB, Params: "octet-align=1"}, {Codec: sdp.PCMU}},
	}
	wantFloor := sdp.Floor{
		Addr:   netip.MustParseAddrPort("127.0.0.21:41002"),
		Params: sdp.FloorParams{Queueing: sdp.QueueingPublished, Priority: 4, Granted: true, ImplicitRequest: true},
	}
	for name, text := range map[string][]byte{
		"CRLF":             edited("\n", "\r\n"),
		"no last line end": []byte(strings.TrimSpace(offer)),
		"blank lines":      edited("\n", " \n\n"),
		"upper-case UDP":   edited("udp MCPTT", "UDP mcptt"),
		"colons":           edited(";", ":"),
		"spaces":           edited(";", " ; "),
		"misspelt":         edited("mc_queueing", "mc_queing"),
		"unknown extras":   edited("mc_granted;", "mc_granted;mc_no_floor_ctrl;x;"),
		"floorid":          []byte(offer + "a=floorid:0 mstrm:1\n"),
		"c= after t=":      edited("c=IN IP4 127.0.0.21\nt=0 0", "t=0 0\ni=x\nc=IN IP4 127.0.0.21"),
		"no t=":            edited("t=0 0\n", ""),
		"one channel":      edited("AMR-WB/16000", "amr-wb/16000/1"),
		"bandwidth":        edited("i=speech", "b=AS:38\nb=RS:0\nb=X-Y:1\ni=speech"),
		"unknown stream":   edited("m=audio", "m=image 9 udptl t38\nm=audio"),
		"SRTP comes first": edited("m=audio", "m=audio 9 RTP/SAVP 0\nm=audio"),
	} {
		d, err := sdp.Parse(text)
		if err != nil || !reflect.DeepEqual(d.Audio, wantAudio) || d.Floor != wantFloor {
			t.Errorf("%s: got %+v, %v", name, d, err)
		}
	}
}

func TestParseNamesTheCause(t *testing.T) {
	for _, c := range []struct {
		text  []byte
		kind  error
		cause string
	}{
		{nil, sdp.ErrMalformed, "v= line"},
		{[]byte("v=0"), sdp.ErrMalformed, "o= line"},
		{[]byte("hello"), sdp.ErrMalformed, `"hello"`},
		{[]byte("v=0\no=- 1 1 IN IP4 127.0.0.1"), sdp.ErrMalformed, "no m= line"},
		{edited("41000", "99999"), sdp.ErrMalformed, "99999"},
		{edited("c=IN IP4 127.0.0.21\n", ""), sdp.ErrMalformed, "c= line"},
		{edited("=4", "=256"), sdp.ErrMalformed, "mc_priority=256"},
		{edited(" udp MCPTT", ""), sdp.ErrMalformed, "protocol"},
		{edited("97 101 0", "97 x"), sdp.ErrMalformed, "payload type"},
		{edited("97 101 0", "101 18"), sdp.ErrUnacceptable, "AMR-WB"},
		{edited("RTP/AVP", "RTP/SAVP"), sdp.ErrUnacceptable, "AEAD_AES_128_GCM"},
		{edited("c=IN IP4 127.0.0.21", "c=IN IP4 host.invalid"), sdp.ErrUnacceptable, "host.invalid"},
		{edited("c=IN IP4 127.0.0.21", "c=IN IP4 224.0.0.1"), sdp.ErrUnacceptable, "unicast"},
	} {
		if _, err := sdp.Parse(c.text); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("error %v, want %v with %q", err, c.kind, c.cause)
		}
	}
}

func TestAnswerRepeatsTheOffersStreams(t *testing.T) {
	o, err := sdp.Parse(edited("m=application 41002 udp MCPTT\na=fmtp:MCPTT mc_queueing",
		"a=sendonly\nm=video 9 RTP/AVP 31\nm=application 41002 UDP MCPTT\na=fmtp:MCPTT mc_queuing"))
	if err != nil {
		t.Fatal(err)
	}
	willing := sdp.FloorParams{Queueing: sdp.QueueingPublished, Priority: 9, Granted: true, ImplicitRequest: true, SSRC: 77}
	got := o.Answer(
		sdp.Audio{Addr: netip.MustParseAddrPort("[::1]:2000"), Formats: o.Audio.Formats[:1]},
		sdp.Floor{Addr: netip.MustParseAddrPort("[::1]:2002"), Params: willing.Within(o.Floor.Params)},
	).Marshal()
	want := strings.ReplaceAll(`v=0
o=- 0 0 IN IP6 ::1
s=-
c=IN IP6 ::1
t=0 0
m=audio 2000 RTP/AVP 97
i=speech
a=rtpmap:97 AMR-WB/16000
a=fmtp:97 octet-align=1
a=recvonly
m=video 0 RTP/AVP 31
m=application 2002 UDP MCPTT
a=fmtp:MCPTT mc_queuing;mc_priority=4;mc_granted;mc_implicit_request;mc_ssrc=77
`, "\n", "\r\n")
	if string(got) != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if got := willing.Within(sdp.FloorParams{}); got != (sdp.FloorParams{SSRC: 77}) {
		t.Errorf("an answer to an offer without parameters holds %+v", got)
	}
}

func TestCompatible(t *testing.T) {
	amr := func(params string) sdp.Format { return sdp.Format{Codec: sdp.AMRWB, Params: params} }
	for _, c := range []struct {
		a, b sdp.Format
		want bool
	}{
		{amr(""), amr("octet-align=0; max-red=0"), true},
		{amr(""), amr("octet-align=1"), false},
		{amr("octet-align=1"), amr("octet-align=1;crc=1"), false},
		{amr("mode-set=0,1,2"), amr("mode-set=2"), true},
		{amr("mode-set=0,1"), amr("mode-set=8"), false},
		{sdp.Format{Codec: sdp.PCMU}, sdp.Format{Codec: sdp.PCMU, PayloadType: 99}, true},
		{sdp.Format{Codec: sdp.PCMU}, sdp.Format{Codec: sdp.PCMA}, false},
	} {
		if c.a.Compatible(c.b) != c.want || c.b.Compatible(c.a) != c.want {
			t.Errorf("%v and %v: want %v", c.a, c.b, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(offer))
	f.Fuzz(func(t *testing.T, text []byte) {
		d, err := sdp.Parse(text)
		if err != nil {
			return
		}
		if again, err := sdp.Parse(d.Marshal()); err != nil || again.Floor != d.Floor || again.Audio.Addr != d.Audio.Addr {
			t.Fatalf("%+v came back as %+v, %v", d, again, err)
		}
	})
}

func Example() {
	o, err := sdp.Parse([]byte(offer))
	if err != nil {
		panic(err)
	}
	willing := sdp.FloorParams{Queueing: sdp.QueueingPublished, Priority: 2}
	answer := o.Answer(
		sdp.Audio{Addr: netip.MustParseAddrPort("127.0.0.1:20000"), Formats: o.Audio.Formats[:1]},
		sdp.Floor{Addr: netip.MustParseAddrPort("127.0.0.1:20002"), Params: willing.Within(o.Floor.Params)},
	)
	_, floorLines, _ := strings.Cut(string(answer.Marshal()), "m=application")
	fmt.Println(strings.Fields(floorLines))
	// Output: [20002 udp MCPTT a=fmtp:MCPTT mc_queueing;mc_priority=2]
}
