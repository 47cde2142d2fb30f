package voice

import (
	"bufio"
	"errors"
	"fmt"
	"io"
)

const (
	amrMagic = "#!AMR-WB\n"
	// noData is the header of a frame of type 15, which stands for silence.
	noData = 0x7c
)

// amrBits is the size of each frame type (TS 26.201 table 2). Types 10 to 13 are not defined.
var amrBits = [16]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40, -1, -1, -1, -1, 0, 0}

func bitsOf(header byte) int { return amrBits[header>>3&0xf] }

// bits is a string of bits, the most significant first.
type bits struct {
	data []byte
	at   int
}

func (b *bits) put(value byte, n int) {
	for i := n - 1; i >= 0; i-- {
		if b.at%8 == 0 {
			b.data = append(b.data, 0)
		}
		b.data[b.at/8] |= value >> i & 1 << (7 - b.at%8)
		b.at++
	}
}

// get reads zeros beyond the end, which short then reports.
func (b *bits) get(n int) (value byte) {
	for range n {
		if value <<= 1; b.at/8 < len(b.data) {
			value |= b.data[b.at/8] >> (7 - b.at%8) & 1
		}
		b.at++
	}
	return value
}

func (b *bits) short() bool { return b.at > 8*len(b.data) }

func (b *bits) copyFrom(source *bits, n int) {
	for range n {
		b.put(source.get(1), 1)
	}
}

// packAMR makes the payload for one stored frame (RFC 4867 4.3, 4.4). It requests no mode.
func packAMR(stored []byte, octetAligned bool) []byte {
	if stored == nil {
		stored = []byte{noData}
	}
	if octetAligned {
		return append([]byte{0xf0, stored[0] & 0x7c}, stored[1:]...)
	}
	var out bits
	out.put(0xf, 4)
	out.put(stored[0]&0x7c>>2, 6)
	out.copyFrom(&bits{data: stored[1:]}, bitsOf(stored[0]))
	return out.data
}

// unpackAMR returns the frames of a payload in storage format, or nil if it is malformed.
func unpackAMR(payload []byte, octetAligned bool) [][]byte {
	in := bits{data: payload, at: 4}
	align := func() {
		if octetAligned {
			in.at = (in.at + 7) &^ 7
		}
	}
	var frames [][]byte
	for more := true; more; {
		align()
		entry := in.get(6)
		more, frames = entry&0x20 != 0, append(frames, []byte{entry & 0x1f << 2})
	}
	for i, stored := range frames {
		if bitsOf(stored[0]) < 0 {
			return nil
		}
		align()
		out := bits{data: stored, at: 8}
		out.copyFrom(&in, bitsOf(stored[0]))
		frames[i] = out.data
	}
	if in.short() {
		return nil
	}
	return frames
}

// readAMR reads the next frame of a storage file (RFC 4867 5.3).
func readAMR(r *bufio.Reader) (frame, error) {
	header, err := r.ReadByte()
	if err != nil {
		return frame{}, err
	}
	if bitsOf(header) < 0 {
		return frame{}, fmt.Errorf("AMR-WB frame type %d is not defined", header>>3&0xf)
	}
	stored := append([]byte{header}, make([]byte, (bitsOf(header)+7)/8)...)
	if _, err := io.ReadFull(r, stored[1:]); err != nil {
		return frame{}, errors.New("the last AMR-WB frame is cut short")
	}
	return frame{amr: stored}, nil
}
