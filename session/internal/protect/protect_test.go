package protect

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
)

var streams = sdp.Description{Floor: sdp.Floor{Addr: netip.MustParseAddrPort("127.0.0.1:2")}}

func connect(t testing.TB, client, server Terms) (c, s *Link) {
	t.Helper()
	c, offerErr := Offer(client)
	s, answerErr := Answer(server, c.Describe(streams))
	if err := errors.Join(offerErr, answerErr, c.Adopt(s.Describe(streams))); err != nil {
		t.Fatal(err)
	}
	return c, s
}

func speech(sequence uint16) []byte {
	return append(binary.BigEndian.AppendUint16([]byte{0x80, 0}, sequence), "\x00\x00\x00\x09\x00\x00\x00\x01words"...)
}

var request = []byte("\x80\xcc\x00\x02\x00\x00\x00\x01MCPT")

func TestAProvisionedKeyGivesEachSessionAndDirectionItsOwn(t *testing.T) {
	terms := Terms{Key: session.Key{1}}
	c, s := connect(t, terms, terms)
	voice, control := c.SealVoice(nil, speech(1)), c.SealFloor(request)
	replayed, err := Answer(terms, c.Describe(streams))
	wrong, other := connect(t, Terms{Key: session.Key{2}}, terms)
	switch {
	case err != nil || replayed.OpenVoice(nil, voice) != nil || replayed.OpenFloor(control) != nil:
		t.Errorf("a recorded session passes again (%v)", err)
	case c.OpenVoice(nil, voice) != nil || c.OpenFloor(control) != nil:
		t.Error("a reflected packet passes")
	case other.OpenFloor(wrong.SealFloor(request)) != nil:
		t.Error("a wrong key passes")
	case !bytes.Equal(s.OpenVoice(nil, voice), speech(1)) || !bytes.Equal(s.OpenFloor(control), request):
		t.Error("a sound packet does not pass")
	case s.OpenVoice(nil, voice) != nil || s.OpenFloor(control) != nil:
		t.Error("a packet passes twice")
	case !errors.Is(s.Adopt(wrong.Describe(streams)), errChanged) || wrong.Adopt(wrong.Describe(streams)) == nil:
		t.Error("a nonce may change, or be sent back")
	}
}

func TestNoSequenceNumberIsSealedTwice(t *testing.T) {
	c, s := connect(t, Terms{TLS: true, Required: true}, Terms{TLS: true})
	random, given, sent := rand.New(rand.NewPCG(1, 2)), uint16(65000), 0
	for range 100_000 {
		given += []uint16{1, 1, 1, 1, 2, 0, 0xffff, 0xfff0, 2999, uint16(random.Uint32())}[random.IntN(10)]
		// The receiver refuses a repeated index, and one whose count of wraps it would misjudge.
		if sealed := c.SealVoice(nil, speech(given)); sealed != nil {
			if sent++; s.OpenVoice(nil, sealed) == nil {
				t.Fatalf("packet %d does not pass", sent)
			}
		}
	}
	if sent < 50_000 {
		t.Errorf("only %d were sent", sent)
	}
}

func TestGroupVoice(t *testing.T) {
	member := func(key byte, nonce Material) *Link {
		c, s := connect(t, Terms{TLS: true, EndToEnd: true, GroupKey: session.Key{key}}, Terms{TLS: true, EndToEnd: true, Nonce: nonce})
		if s.group != nil {
			t.Error("the server has a group key")
		}
		return c
	}
	talker, twin, outsider, laterCall := member(1, Material{1}), member(1, Material{1}), member(2, Material{1}), member(1, Material{2})
	for _, sequence := range []uint16{65534, 65535, 0, 1} {
		sealed, lateEntrant := talker.SealVoice(nil, speech(sequence)), member(1, Material{1})
		switch {
		case len(sealed) != len(speech(0))+EndToEndOverhead || !bytes.Equal(lateEntrant.OpenVoice(nil, sealed), speech(sequence)):
			t.Errorf("packet %d does not pass", sequence)
		case lateEntrant.OpenVoice(nil, sealed) != nil || outsider.OpenVoice(nil, sealed) != nil || laterCall.OpenVoice(nil, sealed) != nil:
			t.Errorf("packet %d passes twice, with another key, or in another call", sequence)
		case bytes.Equal(twin.SealVoice(nil, speech(sequence))[12:17], sealed[12:17]):
			t.Error("two talkers with one SSRC share a key stream")
		}
	}
}

func FuzzOpen(f *testing.F) {
	_, hop := connect(f, Terms{TLS: true, Required: true}, Terms{TLS: true})
	group, _ := connect(f, Terms{TLS: true, EndToEnd: true, GroupKey: session.Key{1}}, Terms{TLS: true, EndToEnd: true})
	f.Add(append(speech(1), make([]byte, 24)...))
	f.Add(append(bytes.Clone(request), "0123456789abcdef\x80\x00\x00\x01"...))
	f.Add(append(bytes.Clone(request), "0123456789abcdef\x00\x00\x00\x01"...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if hop.OpenVoice(nil, data) != nil || hop.OpenFloor(data) != nil || group.OpenVoice(nil, data) != nil {
			t.Error("it passes without a key")
		}
	})
}
