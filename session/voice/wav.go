package voice

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/zaf/g711"
)

// wavFormat is the start of a "fmt " chunk.
type wavFormat struct {
	Encoding, Channels uint16
	Rate, ByteRate     uint32
	Align, Depth       uint16
}

const (
	wavPCM        = 1
	wavFloat      = 3
	wavALaw       = 6
	wavMuLaw      = 7
	wavExtensible = 0xfffe
)

// sampleReader returns the next sample, with the channels mixed, between -1 and 1.
type sampleReader func() (float64, error)

// openWAV reads the header, without seeking, and returns the samples and their rate.
func openWAV(r *bufio.Reader) (sampleReader, int, error) {
	var format wavFormat
	_, err := r.Discard(len("RIFF....WAVE"))
	for err == nil {
		var chunk struct {
			ID   [4]byte
			Size uint32
		}
		if err = binary.Read(r, binary.LittleEndian, &chunk); err != nil {
			break
		}
		switch string(chunk.ID[:]) {
		case "data":
			// A program that writes to a pipe cannot know the size, and puts 0 or a huge one.
			if chunk.Size == 0 || chunk.Size >= 0x7fff0000 {
				return format.samples(r)
			}
			return format.samples(io.LimitReader(r, int64(chunk.Size)))
		case "fmt ":
			const subFormat = 24
			head, _ := r.Peek(int(min(chunk.Size, subFormat+2)))
			if _, err = binary.Decode(head, binary.LittleEndian, &format); format.Encoding == wavExtensible && len(head) == subFormat+2 {
				format.Encoding = binary.LittleEndian.Uint16(head[subFormat:])
			}
		}
		if err == nil {
			_, err = io.CopyN(io.Discard, r, int64(chunk.Size)+int64(chunk.Size&1))
		}
	}
	return nil, 0, errors.New("the WAV header is cut short")
}

func (f wavFormat) samples(r io.Reader) (sampleReader, int, error) {
	decode, size := f.decoder(), int(f.Depth/8)
	switch {
	case decode == nil:
		return nil, 0, fmt.Errorf("WAV encoding %d with %d bits is not supported: use PCM, float, A-law or mu-law", f.Encoding, f.Depth)
	case f.Channels == 0 || f.Rate < 1000 || f.Rate > 768000:
		return nil, 0, fmt.Errorf("a WAV file cannot have %d channels at %d Hz", f.Channels, f.Rate)
	}
	block := make([]byte, size*int(f.Channels))
	return func() (float64, error) {
		if _, err := io.ReadFull(r, block); errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, io.EOF
		} else if err != nil {
			return 0, err
		}
		var sum float64
		for i := 0; i < len(block); i += size {
			sum += decode(block[i : i+size])
		}
		return sum / float64(f.Channels), nil
	}, int(f.Rate), nil
}

func (f wavFormat) decoder() func([]byte) float64 {
	switch {
	case f.Encoding == wavPCM && f.Depth == 8:
		return func(b []byte) float64 { return (float64(b[0]) - 128) / 128 }
	case f.Encoding == wavPCM && (f.Depth == 16 || f.Depth == 24 || f.Depth == 32):
		return func(b []byte) float64 { return float64(int16(binary.LittleEndian.Uint16(b[len(b)-2:]))) / fullScale }
	case f.Encoding == wavFloat && f.Depth == 32:
		return func(b []byte) float64 { return float64(math.Float32frombits(binary.LittleEndian.Uint32(b))) }
	case f.Encoding == wavFloat && f.Depth == 64:
		return func(b []byte) float64 { return math.Float64frombits(binary.LittleEndian.Uint64(b)) }
	case f.Encoding == wavALaw && f.Depth == 8:
		return func(b []byte) float64 { return float64(g711.DecodeAlawFrame(b[0])) / fullScale }
	case f.Encoding == wavMuLaw && f.Depth == 8:
		return func(b []byte) float64 { return float64(g711.DecodeUlawFrame(b[0])) / fullScale }
	}
	return nil
}

const fullScale = 1 << 15

// wavHeader is the header of a file with size octets of 16-bit mono samples at 8 kHz.
func wavHeader(size int64) []byte {
	le := binary.LittleEndian
	h := append(le.AppendUint32([]byte("RIFF"), uint32(36+size)), "WAVEfmt \x10\x00\x00\x00"...)
	h, _ = binary.Append(h, le, wavFormat{wavPCM, 1, sampleRate, 2 * sampleRate, 2, 16}) // fails only for a type without a fixed size
	return le.AppendUint32(append(h, "data"...), uint32(size))
}
