// Package media carries the floor messages and the voice of calls over UDP.
package media

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// maxDatagram is well above any floor message or speech packet. Longer ones are dropped.
const maxDatagram = 2048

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
	conn     *net.UDPConn
	batch    interface {
		WriteBatch(ms []ipv4.Message, flags int) (int, error)
	}
	flushed chan struct{}
	closed  sync.Once
}

func (p *Pool) bind(protocol session.Protocol, addr netip.AddrPort) (*Socket, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	local, ok := conn.LocalAddr().(*net.UDPAddr)
	if !ok {
		return nil, errors.Join(fmt.Errorf("%v is no UDP address", conn.LocalAddr()), conn.Close())
	}
	s := &Socket{
		Addr: netip.AddrPortFrom(addr.Addr(), local.AddrPort().Port()), pool: p, protocol: protocol, conn: conn,
		batch: ipv4.NewPacketConn(conn), flushed: make(chan struct{}, 1),
	}
	if addr.Addr().Is6() {
		s.batch = ipv6.NewPacketConn(conn)
	}
	return s, nil
}

// Serve passes each datagram to handle, on one goroutine, until Close. handle must not keep data.
func (s *Socket) Serve(handle func(from netip.AddrPort, data []byte)) {
	s.pool.readers.Go(func() {
		buf := make([]byte, maxDatagram)
		for {
			n, from, err := s.conn.ReadFromUDPAddrPort(buf)
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil || n == len(buf):
			case n > 0:
				s.deliver(netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port()), buf[:n], handle)
			case from.Port() == s.Addr.Port():
				select {
				case s.flushed <- struct{}{}:
				default:
				}
			}
		}
	})
}

func (s *Socket) deliver(from netip.AddrPort, data []byte, handle func(netip.AddrPort, []byte)) {
	if tap := s.pool.hooks.Tap; tap != nil {
		tap(s.packet(from, false, data))
	}
	if filter := s.pool.hooks.Filter; filter != nil {
		filter(s.packet(from, false, slices.Clone(data)), func(data []byte) { handle(from, data) })
		return
	}
	handle(from, data)
}

// Flush returns once everything that had arrived has been handled. It sends the socket an empty
// datagram, and waits for that to come out. Only one goroutine may call it, and not the reader.
func (s *Socket) Flush() {
	select {
	case <-s.flushed:
	default:
	}
	if _, err := s.conn.WriteToUDPAddrPort(nil, s.Addr); err != nil {
		return
	}
	lost := time.NewTimer(50 * time.Millisecond)
	defer lost.Stop()
	select {
	case <-s.flushed:
	case <-lost.C:
	}
}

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
	_, _ = s.conn.WriteToUDPAddrPort(data, to)
}

// sendBatch sends datagrams of one buffer each, in one system call where there is such a call.
func (s *Socket) sendBatch(batch []ipv4.Message) {
	if len(batch) == 1 || s.pool.hooks.Tap != nil || s.pool.hooks.Filter != nil || runtime.GOOS != "linux" {
		for _, m := range batch {
			if to, ok := m.Addr.(*net.UDPAddr); ok {
				s.Send(to.AddrPort(), m.Buffers[0])
			}
		}
		return
	}
	for len(batch) > 0 {
		n, _ := s.batch.WriteBatch(batch, 0)
		batch = batch[max(n, 1):] // one unreachable listener must not cost the others their packet
	}
}

// Close frees the port. It does not wait for the reader, so a handler may call it.
func (s *Socket) Close() {
	s.closed.Do(func() {
		_ = s.conn.Close()
		s.pool.release(s.Addr.Port())
	})
}
