package media

import (
	"bytes"
	"testing"

	"github.com/pion/rtp"
)

// FuzzDatagram reads the same octets as floor control and as voice.
func FuzzDatagram(f *testing.F) {
	f.Add([]byte("\x80\xcc\x00\x02\x00\x00\x00\x01MCPT\x84\xcc\x00\x02\x00\x00\x00\x02MCPT"))
	f.Add([]byte("\x80\x00\x00\x01\x00\x00\x00\xa0\x00\x00\x00\x01voice"))
	f.Add([]byte("\xb1\xe1\x00\x01\x00\x00\x00\xa0\x00\x00\x00\x01CSRC\xbe\xde\x00\x01\x10a\x00\x00voice\x00\x02"))
	f.Add([]byte("\x80\xcc\x00\x00\x80\xcc\x00\x01SSRC"))
	f.Fuzz(func(t *testing.T, data []byte) {
		packets := Split(data)
		if !bytes.Equal(bytes.Join(packets, nil), data) {
			t.Fatalf("it was split into %x", packets)
		}
		for _, packet := range packets {
			if len(Split(packet)) != 1 || len(packet) < 8 && HeaderSSRC(packet) != 0 {
				t.Fatalf("%x is not one packet, or has an SSRC from beyond its end", packet)
			}
		}
		var v voice
		if !ParseRTP(&v.in, data) {
			return
		}
		var out rtp.Packet
		if !ParseRTP(&out, v.as(97, 7)) || !bytes.Equal(out.Payload, v.in.Payload) || out.SSRC != 7 || out.SequenceNumber != v.in.SequenceNumber {
			t.Fatalf("%v was relayed as %v", v.in, out)
		}
	})
}
