package voice

import (
	"bytes"
	"fmt"
	"io"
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
	// The last packets are remembered, so that one that was overtaken can still take its place.
	ssrc   uint32
	recent []recorded
}

type recorded struct {
	sequence uint16
	data     []byte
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

// Hear records one packet. A repeat is dropped, and a late one is put in its place.
func (r *Recorder) Hear(p Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil && r.amr != (p.Format.Codec == sdp.AMRWB) {
		r.err = fmt.Errorf("the file cannot hold %s", p.Format.Codec)
	}
	if r.err != nil {
		return
	}
	if n := len(r.recent); p.SSRC != r.ssrc || n > 0 && int16(p.Sequence-r.recent[n-1].sequence) < -reorderWindow {
		r.ssrc, r.recent = p.SSRC, nil
	}
	data, at := r.decode(p), len(r.recent)
	offset, tail := r.size, data
	for at > 0 && int16(p.Sequence-r.recent[at-1].sequence) <= 0 {
		if at--; r.recent[at].sequence == p.Sequence {
			return
		}
		offset -= int64(len(r.recent[at].data))
	}
	for _, later := range r.recent[at:] {
		tail = append(bytes.Clone(tail), later.data...)
	}
	r.recent = append(r.recent[:at:at], append([]recorded{{p.Sequence, data}}, r.recent[at:]...)...)
	r.recent, r.size = r.recent[max(0, len(r.recent)-reorderWindow):], r.size+int64(len(data))
	r.err = r.write(tail, offset)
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
