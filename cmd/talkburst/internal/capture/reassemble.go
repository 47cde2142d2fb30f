package capture

import (
	"bufio"
	"bytes"
	"errors"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/talkburst/talkburst/sip"
)

// gopacket's reassemblers are not used: they take no IPv6 fragments, wait for a SYN that a
// capture of a running system never has, and bound their memory only by time.
const (
	mostPending  = 1024 // unfinished datagrams, and TCP streams that hold data
	mostEarly    = 16   // segments that wait for a lost one
	mostBytes    = 1 << 16
	fragmentLife = 30 * time.Second
)

type fragmentKey struct {
	from, to netip.Addr
	id       uint32
	protocol layers.IPProtocol
}

type fragments struct {
	began  time.Time
	pieces map[int][]byte // by offset
	held   int
	size   int // 0 until the last piece has come
}

// defragment returns the whole payload once its last missing piece has come.
func (p *peeler) defragment(key fragmentKey, offset int, more bool, piece []byte) []byte {
	f := p.fragments[key]
	if f == nil || p.current.Time.Sub(f.began) > fragmentLife || f.held > 2*mostBytes {
		if len(p.fragments) >= mostPending {
			clear(p.fragments)
		}
		f = &fragments{began: p.current.Time, pieces: map[int][]byte{}}
		p.fragments[key] = f
	}
	if f.pieces[offset], f.held = slices.Clone(piece), f.held+len(piece); !more {
		f.size = offset + len(piece)
	}
	if f.size == 0 || f.held < f.size {
		return nil
	}
	var whole []byte
	for _, at := range slices.Sorted(maps.Keys(f.pieces)) {
		if at > len(whole) {
			return nil
		}
		whole = append(whole, f.pieces[at][min(len(whole)-at, len(f.pieces[at])):]...)
	}
	delete(p.fragments, key)
	return whole
}

// stream is one direction of a TCP connection that carries SIP.
type stream struct {
	next   uint32 // the sequence number that follows unread
	unread []byte
	early  map[uint32][]byte
}

var (
	startLine = regexp.MustCompile(`(?m)^(?:SIP/2\.0 \d{3}|[A-Z]+ \S+ SIP/2\.0\r?$)`)
	// opening also fits a start line that a segment cuts short.
	opening = regexp.MustCompile(`^[\r\n]*(?:SIP/2\.0 |[A-Z]{3,9} (?:sips?|tel|urn):|[A-Z]{1,9} ?[a-z]{0,4}$|SIP/[\d.]*$)`)
)

// IsSIP reports whether data begins like a SIP message.
func IsSIP(data []byte) bool {
	data = bytes.TrimLeft(data, "\r\n")
	if len(data) == 0 || data[0] < 'A' || data[0] > 'Z' {
		return false
	}
	line, _, _ := bytes.Cut(data, []byte("\n"))
	return startLine.Match(line)
}

func (p *peeler) segment(from, to netip.AddrPort) error {
	key, seq, data := [2]netip.AddrPort{from, to}, p.tcp.Seq, p.tcp.Payload
	if p.tcp.SYN {
		seq++
		delete(p.streams, key)
	}
	s := p.streams[key]
	if s == nil {
		if !p.tcp.SYN && !opening.Match(data[:min(len(data), 32)]) {
			return nil
		}
		p.makeRoom()
		s = &stream{next: seq}
		p.streams[key] = s
	}
	s.add(seq, data)
	for message := s.cut(); message != nil; message = s.cut() {
		if err := p.deliver(sip.TCP, from, to, message); err != nil {
			return err
		}
	}
	if p.tcp.RST || p.tcp.FIN && len(s.early) == 0 {
		delete(p.streams, key)
	}
	return nil
}

// makeRoom forgets the streams that stand between two messages. Their next message brings them back.
func (p *peeler) makeRoom() {
	if len(p.streams) >= mostPending {
		maps.DeleteFunc(p.streams, func(_ [2]netip.AddrPort, s *stream) bool { return len(s.unread)+len(s.early) == 0 })
	}
	if len(p.streams) >= mostPending {
		clear(p.streams)
	}
}

func (s *stream) add(seq uint32, data []byte) {
	if len(data) == 0 {
		return
	}
	if s.early == nil {
		s.early = map[uint32][]byte{}
	}
	if len(data) > len(s.early[seq]) {
		s.early[seq] = slices.Clone(data)
	}
	for len(s.early) > 0 {
		first := slices.MinFunc(slices.Collect(maps.Keys(s.early)), func(a, b uint32) int { return int(int32(a - b)) })
		if int32(first-s.next) > 0 {
			if len(s.early) <= mostEarly {
				return
			}
			s.next, s.unread = first, nil // the capture has missed a segment
		}
		if seen := int(s.next - first); seen < len(s.early[first]) {
			s.unread, s.next = append(s.unread, s.early[first][seen:]...), first+uint32(len(s.early[first]))
		}
		delete(s.early, first)
	}
}

// cut returns the next whole message, or nil. What lies before a start line is dropped.
func (s *stream) cut() []byte {
	for {
		start := startLine.FindIndex(s.unread)
		if start == nil {
			if s.unread = s.unread[bytes.LastIndexByte(s.unread, '\n')+1:]; len(s.unread) == 0 || len(s.unread) > mostBytes {
				s.unread = nil
			}
			return nil
		}
		s.unread = s.unread[start[0]:]
		message, err := sip.ReadMessage(bufio.NewReader(bytes.NewReader(s.unread)))
		if _, refused := errors.AsType[*sip.Refusal](err); err != nil && !refused {
			return nil
		}
		if s.unread = s.unread[len(message):]; err == nil {
			return message
		}
	}
}
