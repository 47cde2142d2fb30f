// Package voice is what a user agent says and hears: a tone, WAV files as G.711, and AMR-WB
// storage files (RFC 4867). AMR-WB is repacked but never encoded or decoded.
package voice

import (
	"math"
	"time"

	"github.com/zaf/g711"

	"github.com/talkburst/talkburst/sdp"
)

// FrameTime is the speech that one packet carries.
const FrameTime = 20 * time.Millisecond

const (
	sampleRate   = 8000
	frameSamples = sampleRate * int(FrameTime/time.Millisecond) / 1000
)

// Source is a microphone.
type Source interface {
	// Codecs returns those that the source can speak, best first.
	Codecs() []sdp.Codec
	// Burst begins a talk burst. Each call of next returns the payload for the following
	// FrameTime, or nil to send nothing. Neither may block.
	Burst(f sdp.Format) (next func() []byte)
}

// Packet is one received RTP packet of speech.
type Packet struct {
	Format    sdp.Format
	SSRC      uint32
	Sequence  uint16
	Timestamp uint32
	Payload   []byte
}

// Tone is a steady 400 Hz.
type Tone struct{}

// toneFrame is one 12.65 kbit/s frame in storage format. 400 Hz fits a frame exactly, so repeating it decodes as the tone.
const toneFrame = "\x14\xfe\xce\x7c\x10\x1f\x89\x10\xe2\x8d\x3d\xe1\x47\xd5\x03\xaa\xa9\x22\x58\x79\x60\xe0\xc1\x93\x68\xee\x1f\xf6\xa4\xcc\x0f\x66\xb0"

// Codecs returns every codec.
func (Tone) Codecs() []sdp.Codec { return []sdp.Codec{sdp.PCMU, sdp.PCMA, sdp.AMRWB} }

// Burst returns the same payload for ever.
func (Tone) Burst(f sdp.Format) func() []byte {
	samples := make([]int16, frameSamples)
	for i := range samples {
		samples[i] = int16(8000 * math.Sin(2*math.Pi*400*float64(i)/sampleRate))
	}
	payload := frame{pcm: samples, amr: []byte(toneFrame)}.payload(f)
	return func() []byte { return payload }
}

// frame is FrameTime of speech: samples, or an AMR-WB frame in storage format. The zero value is silence.
type frame struct {
	pcm []int16
	amr []byte
}

func (fr frame) payload(f sdp.Format) []byte {
	if f.Codec == sdp.AMRWB {
		return packAMR(fr.amr, f.OctetAligned())
	}
	encode := g711.EncodeUlawFrame
	if f.Codec == sdp.PCMA {
		encode = g711.EncodeAlawFrame
	}
	payload := make([]byte, frameSamples)
	for i := range payload {
		var sample int16
		if i < len(fr.pcm) {
			sample = max(fr.pcm[i], -math.MaxInt16) // the encoders negate it
		}
		payload[i] = encode(sample)
	}
	return payload
}
