// Package media carries the floor messages and the voice of calls over UDP.
package media

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// maxDatagram is well above any floor message or speech packet. Longer ones are dropped.
const maxDatagram = 2048

// buffers are shared, so that a socket with nothing to read holds none.
var buffers sync.Pool

func takeBuffer() *[maxDatagram]byte {
	if buf, ok := buffers.Get().(*[maxDatagram]byte); ok {
		return buf
	}
	return new([maxDatagram]byte)
}

// Hooks are the observers of all traffic. Either may be nil.
type Hooks struct {
	Tap    session.Tap
	Filter session.Filter
}

// Watch adds the hooks to a SIP endpoint's configuration.
func (h Hooks) Watch(cfg sip.Config) sip.Config {
	packet := func(flow sip.Flow, sent bool, data []byte) session.Packet {
		return session.Packet{Protocol: session.SIP, Network: flow.Network, Local: flow.Local, Remote: flow.Remote, Sent: sent, Data: data}
	}
	if h.Tap != nil {
		cfg.Tap = func(flow sip.Flow, sent bool, data []byte) { h.Tap(packet(flow, sent, data)) }
	}
	if h.Filter != nil {
		cfg.Filter = func(flow sip.Flow, sent bool, data []byte, pass func([]byte)) {
			h.Filter(packet(flow, sent, data), pass)
		}
	}
	return cfg
}

// Socket is one UDP port, for either voice or floor control.
type Socket struct {
	// Addr is the address that is bound.
	Addr netip.AddrPort

	pool     *Pool
	protocol session.Protocol
	conn     conn
	closed   sync.Once
}

// handler gets each datagram of one socket, in order. It must not keep data.
type handler = func(from netip.AddrPort, data []byte)

func (p *Pool) bind(protocol session.Protocol, addr netip.AddrPort) (*Socket, error) {
	s := &Socket{pool: p, protocol: protocol}
	port, err := s.conn.open(addr)
	if s.Addr = netip.AddrPortFrom(addr.Addr(), port); err == nil {
		p.bound.Add(1)
	}
	return s, err
}

func (s *Socket) serve(handle handler) error {
	if hooks := s.pool.hooks; hooks.Tap != nil || hooks.Filter != nil {
		inner := handle
		handle = func(from netip.AddrPort, data []byte) { hooks.receive(s.packet(from, false, data), inner) }
	}
	s.pool.readers.Add(1)
	err := s.conn.serve(s, handle, s.pool.readers.Done)
	if err != nil {
		s.pool.readers.Done()
	}
	return err
}

func (h Hooks) receive(p session.Packet, handle handler) {
	if h.Tap != nil {
		h.Tap(p)
	}
	if h.Filter == nil {
		handle(p.Remote, p.Data)
		return
	}
	p.Data = slices.Clone(p.Data)
	h.Filter(p, func(data []byte) { handle(p.Remote, data) })
}

// Flush returns once all that had arrived at a voice socket has been handled. Only one goroutine may call it, and not a handler of that socket.
func (s *Socket) Flush() { s.conn.flush() }

func (s *Socket) packet(remote netip.AddrPort, sent bool, data []byte) session.Packet {
	return session.Packet{Protocol: s.protocol, Network: sip.UDP, Local: s.Addr, Remote: remote, Sent: sent, Data: data}
}

// Send sends one datagram. A failure is a lost packet, which the protocols above expect.
func (s *Socket) Send(to netip.AddrPort, data []byte) {
	if filter := s.pool.hooks.Filter; filter != nil {
		filter(s.packet(to, true, slices.Clone(data)), func(data []byte) { s.Write(to, data) })
		return
	}
	s.Write(to, data)
}

// Write is Send without the filter.
func (s *Socket) Write(to netip.AddrPort, data []byte) {
	if tap := s.pool.hooks.Tap; tap != nil {
		tap(s.packet(to, true, data))
	}
	s.conn.write([]datagram{{to, data}})
}

type datagram struct {
	to   netip.AddrPort
	data []byte
}

// sendBatch sends datagrams in one system call, where there is such a call.
func (s *Socket) sendBatch(batch []datagram) {
	if hooks := s.pool.hooks; hooks.Tap != nil || hooks.Filter != nil {
		for _, d := range batch {
			s.Send(d.to, d.data)
		}
	} else if len(batch) > 0 {
		s.conn.write(batch)
	}
}

// Close frees the port. It does not wait for the handler, which may therefore call it.
func (s *Socket) Close() {
	s.closed.Do(func() {
		s.conn.close()
		s.pool.release(s.Addr.Port())
	})
}
