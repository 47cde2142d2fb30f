package media

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"sync"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
)

// sharedPort is the floor port of many calls (TS 24.380 4.3.3.1). It only finds a message's lane,
// by the SSRC in its header or else by its source. The lane then checks the source as any lane does.
type sharedPort struct {
	*Socket
	users int // needs the pool's sharing lock

	mu     sync.Mutex
	bySSRC map[uint32]*lane
	byAddr map[netip.AddrPort]*lane
}

// share returns the shared port of an address, which stays open until each user has called leave.
func (p *Pool) share(ip netip.Addr) (port *sharedPort, err error) {
	p.sharing.Lock()
	defer p.sharing.Unlock()
	if port = p.shared[ip]; port == nil {
		port = &sharedPort{bySSRC: map[uint32]*lane{}, byAddr: map[netip.AddrPort]*lane{}}
		if port.Socket, err = p.Serve(session.Floor, ip, port.dispatch); err != nil {
			return nil, err
		}
		if p.shared == nil {
			p.shared = map[netip.Addr]*sharedPort{}
		}
		p.shared[ip] = port
	}
	port.users++
	return port, nil
}

func (s *sharedPort) leave() {
	s.pool.sharing.Lock()
	defer s.pool.sharing.Unlock()
	if s.users--; s.users == 0 {
		delete(s.pool.shared, s.Addr.Addr())
		s.Close()
	}
}

// enrol returns a new SSRC that leads to the lane.
func (s *sharedPort) enrol(ln *lane) (ssrc uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for ssrc == 0 || s.bySSRC[ssrc] != nil {
		ssrc = negotiate.NewSSRC()
	}
	s.bySSRC[ssrc] = ln
	return ssrc
}

func (s *sharedPort) forget(ln *lane, ssrc uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bySSRC[ssrc] == ln {
		delete(s.bySSRC, ssrc)
	}
}

// move follows a client's SDP. Naming an address that is in use does not take it over.
func (s *sharedPort) move(ln *lane, from, to netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byAddr[from] == ln {
		delete(s.byAddr, from)
	}
	if to.IsValid() && s.byAddr[to] == nil {
		s.byAddr[to] = ln
	}
}

func (s *sharedPort) dispatch(from netip.AddrPort, data []byte) {
	for _, packet := range Split(data) {
		s.mu.Lock()
		ln := cmp.Or(s.bySSRC[HeaderSSRC(packet)], s.byAddr[from])
		s.mu.Unlock()
		if ln != nil {
			ln.relay.onFloor(ln, from, packet)
		}
	}
}

// Split returns the packets of a clear floor datagram, which may be for different calls. Any other stays whole.
func Split(data []byte) (packets [][]byte) {
	for rest := data; len(rest) > 0; {
		if !isControl(rest) || 4*int(binary.BigEndian.Uint16(rest[2:])) > len(rest)-4 {
			return [][]byte{data}
		}
		size := 4 + 4*int(binary.BigEndian.Uint16(rest[2:]))
		packets, rest = append(packets, rest[:size]), rest[size:]
	}
	return packets
}

// isControl reports whether a datagram begins as RTCP and SRTCP do.
func isControl(data []byte) bool {
	return len(data) >= 8 && data[0]>>6 == 2 && data[1] >= 192 && data[1] <= 223
}

// HeaderSSRC returns the SSRC of a floor packet, which SRTCP leaves readable, or 0.
func HeaderSSRC(data []byte) uint32 {
	if !isControl(data) {
		return 0
	}
	return binary.BigEndian.Uint32(data[4:])
}
