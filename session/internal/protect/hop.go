package protect

import (
	"encoding/binary"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"github.com/talkburst/talkburst/sdp"
)

// hop is one stream between a client and its server, or between two servers.
type hop struct {
	own, theirs sdp.Crypto
	out, in     *srtp.Context // nil until the other side's description is known
	sources     map[uint32]struct{}
	sent        map[uint32]*numbering
	header      rtp.Header // scratch
	control     rtcp.Header
}

func (h *hop) connect(t Terms, purpose string, theirs sdp.Crypto) {
	if h.in != nil && theirs.Value == h.theirs.Value {
		return
	}
	out, in := h.own.Value, theirs.Value
	if theirs.Method == sdp.Derived { // with both nonces in each, no packet of an earlier session passes
		out, in = derive(t.Key, purpose, out[:], in[:]), derive(t.Key, purpose, in[:], out[:])
	}
	if h.theirs, h.in, h.sources = theirs, newContext(in), map[uint32]struct{}{}; h.out == nil {
		h.out, h.sent = newContext(out), map[uint32]*numbering{}
	}
}

// open returns nil for a packet that is forged, repeated, or from one source too many.
func (h *hop) open(data []byte, ssrcAt, most int, decrypt func() ([]byte, error)) []byte {
	if h.in == nil || len(data) < ssrcAt+4 {
		return nil
	}
	ssrc := binary.BigEndian.Uint32(data[ssrcAt:])
	if _, known := h.sources[ssrc]; !known && most > 0 && len(h.sources) >= most {
		return nil
	}
	plain, err := decrypt()
	if err != nil {
		return nil
	}
	h.sources[ssrc] = struct{}{}
	return plain
}

// SealFloor returns a floor message as it is to be sent, or nil if there is no key for it yet.
func (l *Link) SealFloor(data []byte) []byte {
	if l == nil {
		return data
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.floor.out == nil {
		return nil
	}
	sealed, _ := l.floor.out.EncryptRTCP(nil, data, &l.floor.control) // nil after an error
	return sealed
}

// OpenFloor returns the floor messages in a datagram, or nil if it is not the other side's.
func (l *Link) OpenFloor(data []byte) []byte {
	if l == nil {
		return data
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.floor
	return h.open(data, 4, l.terms.MaxSources, func() ([]byte, error) { return h.in.DecryptRTCP(nil, data, &h.control) })
}

// SealVoice returns an RTP packet as it is to be sent, or nil if it must not be. It uses buf if that has room.
// A server's end-to-end link passes the packet as it is.
func (l *Link) SealVoice(buf, data []byte) []byte {
	if l == nil {
		return data
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.audio
	switch {
	case l.group != nil:
		return l.group.seal(buf, data)
	case l.terms.EndToEnd && !l.terms.GroupKey.Present():
		return data
	case h.out == nil || len(data) < 12:
		return nil
	}
	ssrc := binary.BigEndian.Uint32(data[8:])
	if h.sent[ssrc] == nil {
		h.sent[ssrc] = new(numbering)
	}
	sequence, fresh := h.sent[ssrc].next(binary.BigEndian.Uint16(data[2:]))
	if !fresh {
		return nil
	}
	buf = append(buf[:0], data...)
	binary.BigEndian.PutUint16(buf[2:], sequence)
	sealed, _ := h.out.EncryptRTP(buf, buf, &h.header) // nil after an error
	return sealed
}

// OpenVoice is the reverse of SealVoice.
func (l *Link) OpenVoice(buf, data []byte) []byte {
	if l == nil {
		return data
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	h := &l.audio
	switch {
	case l.group != nil:
		return l.group.open(buf, data)
	case l.terms.EndToEnd && !l.terms.GroupKey.Present():
		return data
	}
	return h.open(data, 8, l.terms.MaxSources, func() ([]byte, error) { return h.in.DecryptRTP(buf[:0], data, &h.header) })
}

// numbering keeps a talker's sequence numbers as they are, gaps and order included, but for those that
// would repeat a nonce or confuse the receiver's count of wraps.
type numbering struct {
	offset, highest uint16
	used            uint64 // bit n is the number n below the highest
}

func (n *numbering) next(given uint16) (sequence uint16, fresh bool) {
	const longestGap, window = 3000, 64
	if n.used == 0 { // far from the wrap, since the receiver may miss the first packets
		n.offset, n.used = given&0x8000, ^uint64(0)
		n.highest = given + n.offset
		return n.highest, true
	}
	ahead := int(int16(given + n.offset - n.highest))
	if ahead > longestGap || ahead <= -window {
		n.offset, ahead = n.highest+1-given, 1
	}
	if sequence = given + n.offset; ahead > 0 {
		n.highest, n.used = sequence, n.used<<ahead|1
		return sequence, true
	}
	fresh, n.used = n.used>>-ahead&1 == 0, n.used|1<<-ahead
	return sequence, fresh
}
