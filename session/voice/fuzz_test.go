package voice

import (
	"bytes"
	"reflect"
	"testing"
)

// FuzzSound reads the same octets as a WAV or AMR-WB file, and as an AMR-WB payload in both packings.
func FuzzSound(f *testing.F) {
	for _, format := range []wavFormat{
		{Encoding: wavPCM, Channels: 1, Rate: 8000, Depth: 16}, {Encoding: wavPCM, Channels: 2, Rate: 44100, Depth: 24},
		{Encoding: wavFloat, Channels: 1, Rate: 16000, Depth: 32}, {Encoding: wavALaw, Channels: 1, Rate: 8000, Depth: 8},
	} {
		f.Add(sineWAV(format, 400)[:128])
	}
	f.Add([]byte(amrMagic + toneFrame + "\x7c"))
	f.Add(packAMR([]byte(toneFrame), false))
	f.Add(packAMR([]byte(toneFrame), true))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, octetAligned := range []bool{false, true} {
			for _, stored := range unpackAMR(data, octetAligned) {
				if again := unpackAMR(packAMR(stored, octetAligned), octetAligned); !reflect.DeepEqual(again, [][]byte{stored}) {
					t.Fatalf("the frame %x came back as %x", stored, again)
				}
			}
		}
		p, err := Load(bytes.NewReader(data))
		if err != nil {
			return
		}
		if len(p.frames) == 0 || len(p.frames) > len(data) {
			t.Fatalf("%d frames from %d octets", len(p.frames), len(data))
		}
		for _, fr := range p.frames {
			if fr.amr == nil && (len(fr.pcm) == 0 || len(fr.pcm) > frameSamples || len(fr.payload(pcmu)) != frameSamples) {
				t.Fatalf("a frame has %d samples", len(fr.pcm))
			}
			if fr.amr != nil && (len(unpackAMR(fr.payload(efficient), false)) != 1 || len(unpackAMR(fr.payload(aligned), true)) != 1) {
				t.Fatalf("the frame %x makes no payload", fr.amr)
			}
		}
	})
}
