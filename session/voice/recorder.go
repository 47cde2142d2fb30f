package voice

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"
	"sync"

	"github.com/zaf/g711"

	"github.com/talkburst/talkburst/sdp"
)

// Recorder writes what is heard to a file, burst after burst. The file is whole after every
// packet, so it outlives a crash. It is safe for concurrent use.
type Recorder struct {
	file io.WriterAt
	amr  bool

	mu   sync.Mutex
	size int64 // without the header
	err  error
	// The last packets are remembered, so that one that was overtaken can still take its place,
	// and so that talkers who are heard at once can share theirs.
	recent []recorded
}

// recorded is the stretch of the file that one packet of each talker has made.
type recorded struct {
	parts []part
	data  []byte
}

type part struct {
	ssrc     uint32
	sequence uint16
}

const reorderWindow = 16

// RecordWAV records G.711 calls as 16-bit mono samples at 8 kHz.
func RecordWAV(file io.WriterAt) (*Recorder, error) {
	_, err := file.WriteAt(wavHeader(0), 0)
	return &Recorder{file: file}, err
}

// RecordAMRWB records AMR-WB calls as a storage file. Packets that hold only silence are left out.
func RecordAMRWB(file io.WriterAt) (*Recorder, error) {
	_, err := file.WriteAt([]byte(amrMagic), 0)
	return &Recorder{file: file, amr: true}, err
}

// Err returns the first failure, after which nothing more was recorded.
func (r *Recorder) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

// Hear records one packet. A repeat is dropped, and a late one is put in its place. Talkers who
// are heard at once are mixed; AMR-WB cannot be, and keeps the one with the higher SSRC.
func (r *Recorder) Hear(p Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil && r.amr != (p.Format.Codec == sdp.AMRWB) {
		r.err = fmt.Errorf("the file cannot hold %s", p.Format.Codec)
	}
	own := part{p.SSRC, p.Sequence}
	at, shared, repeat := r.placeOf(own)
	if r.err != nil || repeat {
		return
	}
	offset, data := r.size, r.decode(p)
	for _, later := range r.recent[at:] {
		offset -= int64(len(later.data))
	}
	if shared {
		slot := &r.recent[at]
		slot.data, slot.parts = r.mix(*slot, own, data), append(slot.parts, own)
	} else {
		r.recent = slices.Insert(r.recent, at, recorded{[]part{own}, data})
	}
	var tail []byte
	for _, slot := range r.recent[at:] {
		tail = append(tail, slot.data...)
	}
	r.recent, r.size = r.recent[max(0, len(r.recent)-reorderWindow):], offset+int64(len(tail))
	r.err = r.write(tail, offset)
}

// placeOf returns where among the recent packets one belongs: before its talker's next, or with
// the other talkers' that follow its talker's last, or else at the end.
func (r *Recorder) placeOf(p part) (at int, shared, repeat bool) {
	at = len(r.recent)
	for i, slot := range slices.Backward(r.recent) {
		j := slices.IndexFunc(slot.parts, func(other part) bool { return other.ssrc == p.ssrc })
		if j < 0 {
			continue
		}
		switch ahead := int16(p.sequence - slot.parts[j].sequence); {
		case ahead == 0:
			return 0, false, true
		case ahead < -reorderWindow: // the talker has begun anew
			return at, false, false
		case ahead > 0:
			return i + 1, i+1 < at, false
		}
		at = i
	}
	return at, false, false
}

func (r *Recorder) mix(slot recorded, p part, data []byte) []byte {
	if r.amr {
		// A frame never gives way to a shorter one, since the file could not shrink.
		if len(data) < len(slot.data) || slices.ContainsFunc(slot.parts, func(other part) bool { return other.ssrc > p.ssrc }) {
			return slot.data
		}
		return data
	}
	long, short := data, slot.data
	if len(long) < len(short) {
		long, short = short, long
	}
	for i := 0; i+1 < len(short); i += 2 {
		sum := int(int16(binary.LittleEndian.Uint16(long[i:]))) + int(int16(binary.LittleEndian.Uint16(short[i:])))
		binary.LittleEndian.PutUint16(long[i:], uint16(min(max(sum, math.MinInt16), math.MaxInt16)))
	}
	return long
}

func (r *Recorder) write(data []byte, offset int64) error {
	header := []byte(amrMagic)
	if !r.amr {
		header = wavHeader(r.size)
	}
	if _, err := r.file.WriteAt(data, int64(len(header))+offset); err != nil || r.amr {
		return err
	}
	_, err := r.file.WriteAt(header, 0)
	return err
}

func (r *Recorder) decode(p Packet) []byte {
	switch p.Format.Codec {
	case sdp.PCMU:
		return g711.DecodeUlaw(p.Payload)
	case sdp.PCMA:
		return g711.DecodeAlaw(p.Payload)
	default:
		frames := bytes.Join(unpackAMR(p.Payload, p.Format.OctetAligned()), nil)
		if len(bytes.Trim(frames, string(rune(noData)))) == 0 {
			return nil
		}
		return frames
	}
}
