package media

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/talkburst/talkburst/session"
)

// Pool hands out ports. It uses even ones only, so that a phone's RTCP, which goes to the port
// above the voice, never lands in another stream.
type Pool struct {
	hooks       Hooks
	poller      *Poller
	first, last int // both 0 if the system picks the ports
	readers     sync.WaitGroup
	// VoiceIn and VoiceOut count the packets that relays have taken from talkers, and sent.
	VoiceIn, VoiceOut atomic.Uint64
	bound             atomic.Int64

	mu   sync.Mutex
	used map[uint16]bool
	next int

	sharing sync.Mutex
	shared  map[netip.Addr]*sharedPort
}

// NewPool returns a pool for a range of ports, or for any port if last is 0.
func NewPool(first, last uint16, hooks Hooks, poller *Poller) *Pool {
	even := (int(first) + 1) &^ 1
	return &Pool{hooks: hooks, poller: poller, first: even, last: int(last), next: even, used: map[uint16]bool{}}
}

// Pair is the two ports that one SDP names.
type Pair struct{ Audio, Floor *Socket }

// Serve passes on what arrives, until Close. audio must not block, since it may share its
// goroutine with every voice socket of the Poller. After an error the ports are closed.
func (p Pair) Serve(audio, floor handler) error {
	err := errors.Join(p.Audio.serve(audio), p.Floor.serve(floor))
	if err != nil {
		p.Close()
	}
	return err
}

// Close frees both ports.
func (p Pair) Close() {
	p.Audio.Close()
	p.Floor.Close()
}

// Open binds a pair of ports.
func (p *Pool) Open(ip netip.Addr) (Pair, error) {
	audio, err := p.open(session.RTP, ip)
	if err != nil {
		return Pair{}, err
	}
	floor, err := p.open(session.Floor, ip)
	if err != nil {
		audio.Close()
		return Pair{}, err
	}
	return Pair{audio, floor}, nil
}

// Serve binds one port, and passes on what arrives until Close.
func (p *Pool) Serve(protocol session.Protocol, ip netip.Addr, handle handler) (*Socket, error) {
	s, err := p.open(protocol, ip)
	if err != nil {
		return nil, err
	}
	if err := s.serve(handle); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// open goes round the range, so that a port rests for as long as possible between two calls.
func (p *Pool) open(protocol session.Protocol, ip netip.Addr) (*Socket, error) {
	if p.last == 0 {
		return p.bind(protocol, netip.AddrPortFrom(ip, 0))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for range p.size() {
		port := uint16(p.next)
		if p.next += 2; p.next > p.last {
			p.next = p.first
		}
		if p.used[port] {
			continue
		}
		s, err := p.bind(protocol, netip.AddrPortFrom(ip, port))
		if !errors.Is(err, syscall.EADDRINUSE) {
			if err == nil {
				p.used[port] = true
			}
			return s, err
		}
	}
	return nil, fmt.Errorf("no media port is free in %d-%d", p.first, p.last)
}

func (p *Pool) size() int { return (p.last-p.first)/2 + 1 }

// Bound returns how many ports are in use.
func (p *Pool) Bound() int { return int(p.bound.Load()) }

func (p *Pool) release(port uint16) {
	p.bound.Add(-1)
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.used, port)
}

// roomy reports whether more than half of the ports are free.
func (p *Pool) roomy() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.last == 0 || 2*len(p.used) < p.size()
}

// Scarce reports whether only the last twentieth of the ports is free.
func (p *Pool) Scarce() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.last != 0 && p.size()-len(p.used) <= p.size()/20
}

// Wait returns once the readers of all closed sockets have ended.
func (p *Pool) Wait() { p.readers.Wait() }
