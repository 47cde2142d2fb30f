package media

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// Multicast is a socket that sends to multicast groups, or one that receives from a group.
type Multicast struct {
	// Addr is a sender's own address, or a receiver's group.
	Addr  netip.AddrPort
	udp   *net.UDPConn
	hooks Hooks
}

// multicaster is what ipv4.PacketConn and ipv6.PacketConn have in common.
type multicaster interface {
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
}

// interfaceOf returns the interface that has an address. Any address of 127.0.0.0/8 is the loopback's.
// For no address it is nil, which leaves the choice to the routing table.
func interfaceOf(ip netip.Addr) (*net.Interface, error) {
	if !ip.IsValid() || ip.IsUnspecified() {
		return nil, nil
	}
	links, err := net.Interfaces()
	for _, link := range links {
		addrs, _ := link.Addrs() // one that cannot be read is not the one
		if ip.IsLoopback() && link.Flags&net.FlagLoopback != 0 || slices.ContainsFunc(addrs, func(a net.Addr) bool {
			prefix, _ := netip.ParsePrefix(a.String())
			return prefix.Addr() == ip.WithZone("")
		}) {
			return &link, nil
		}
	}
	return nil, errors.Join(err, fmt.Errorf("no network interface has the address %v", ip))
}

func errNoRoute(group netip.Addr, cause error) error {
	add := "ip route add 224.0.0.0/4 dev eth0"
	if group.Is6() {
		add = "ip -6 route add multicast ff00::/8 dev eth0 table local"
	}
	return fmt.Errorf("there is no multicast route to %v (%w): add one, as by %q, or give the address of the interface to listen on, "+
		"which for this host alone is 127.0.0.1", group, cause, add)
}

// NewSender opens a socket whose packets to a group go at most so many hops. They leave by the
// interface of a local address, or if that is invalid, as the routing table says.
func (p *Pool) NewSender(local netip.Addr, group netip.AddrPort, hops int) (*Multicast, error) {
	link, err := interfaceOf(local)
	if err != nil {
		return nil, err
	}
	source, network := local, map[bool]string{true: "udp4", false: "udp6"}[group.Addr().Is4()]
	if link == nil {
		if source, err = sip.LocalIP(group); err != nil {
			return nil, errNoRoute(group.Addr(), err)
		}
	} else if local.Is4() != group.Addr().Is4() {
		return nil, fmt.Errorf("%v and %v are of different IP families", local, group.Addr())
	}
	udp, err := net.ListenUDP(network, &net.UDPAddr{IP: local.AsSlice(), Zone: local.Zone()})
	if err != nil {
		return nil, err
	}
	var options multicaster
	if group.Addr().Is4() {
		v4 := ipv4.NewPacketConn(udp)
		options, err = v4, v4.SetMulticastTTL(hops)
	} else {
		v6 := ipv6.NewPacketConn(udp)
		options, err = v6, v6.SetMulticastHopLimit(hops)
	}
	if link != nil {
		err = errors.Join(err, options.SetMulticastInterface(link))
	}
	bound, addrErr := netip.ParseAddrPort(udp.LocalAddr().String())
	if err = errors.Join(err, addrErr, options.SetMulticastLoopback(true)); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot send multicast to %v: %w", group.Addr(), err), udp.Close())
	}
	return &Multicast{Addr: netip.AddrPortFrom(source.WithZone(""), bound.Port()), udp: udp, hooks: p.hooks}, nil
}

// Join passes on what is sent to a group, on the interface that NewSender would choose, until Close.
// Other sockets on the host may join it too. The packets of own, if that is set, are left out.
func (p *Pool) Join(protocol session.Protocol, local netip.Addr, group netip.AddrPort, own *Multicast, handle handler) (*Multicast, error) {
	link, err := interfaceOf(local)
	if err != nil {
		return nil, err
	}
	udp, err := net.ListenMulticastUDP("udp", link, net.UDPAddrFromAddrPort(group))
	if err != nil {
		return nil, fmt.Errorf("cannot join %v: %w", group, err)
	}
	m, read := &Multicast{Addr: group, udp: udp, hooks: p.hooks}, readerOf(udp, group.Addr())
	p.readers.Go(func() {
		for buf := make([]byte, maxDatagram); ; {
			n, source, ours, err := read(buf)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			from, ok := source.(*net.UDPAddr)
			if !ok || !ours || err != nil || n == len(buf) {
				continue
			}
			if remote := netip.AddrPortFrom(from.AddrPort().Addr().Unmap().WithZone(""), from.AddrPort().Port()); own == nil || remote != own.Addr {
				m.hooks.receive(session.Packet{Protocol: protocol, Network: sip.UDP, Local: group, Remote: remote, Data: buf[:n]}, handle)
			}
		}
	})
	return m, nil
}

// readerOf tells the group's packets from others to the same port, which the socket gets as well.
// Where the system does not give a packet's destination, all count.
func readerOf(udp *net.UDPConn, group netip.Addr) func([]byte) (n int, from net.Addr, ours bool, err error) {
	if group.Is4() {
		conn := ipv4.NewPacketConn(udp)
		_ = conn.SetControlMessage(ipv4.FlagDst, true)
		return func(buf []byte) (int, net.Addr, bool, error) {
			n, control, from, err := conn.ReadFrom(buf)
			return n, from, control == nil || control.Dst.Equal(group.AsSlice()), err
		}
	}
	conn := ipv6.NewPacketConn(udp)
	_ = conn.SetControlMessage(ipv6.FlagDst, true)
	return func(buf []byte) (int, net.Addr, bool, error) {
		n, control, from, err := conn.ReadFrom(buf)
		return n, from, control == nil || control.Dst.Equal(group.AsSlice()), err
	}
}

// Send sends one datagram. A failure is a lost packet.
func (m *Multicast) Send(protocol session.Protocol, to netip.AddrPort, data []byte) {
	if m.hooks.Filter == nil {
		m.Write(protocol, to, data)
		return
	}
	m.hooks.Filter(m.packet(protocol, to, slices.Clone(data)), func(data []byte) { m.Write(protocol, to, data) })
}

// Write is Send without the filter.
func (m *Multicast) Write(protocol session.Protocol, to netip.AddrPort, data []byte) {
	if m.hooks.Tap != nil {
		m.hooks.Tap(m.packet(protocol, to, data))
	}
	_, _ = m.udp.WriteToUDPAddrPort(data, to)
}

func (m *Multicast) packet(protocol session.Protocol, to netip.AddrPort, data []byte) session.Packet {
	return session.Packet{Protocol: protocol, Network: sip.UDP, Local: m.Addr, Remote: to, Sent: true, Data: data}
}

// Close frees the socket. It may be called on nil.
func (m *Multicast) Close() {
	if m != nil {
		_ = m.udp.Close()
	}
}

// channel is where a relay sends voice once, for all who receive it by multicast.
type channel struct {
	socket      *Multicast
	audio       netip.AddrPort
	payloadType uint8
	listeners   int
}

// SetChannel says how voice reaches the legs that are given SetMulticast.
func (r *Relay) SetChannel(socket *Multicast, audio netip.AddrPort, payloadType uint8) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.channel.socket, r.channel.audio, r.channel.payloadType = socket, audio, payloadType
}

// SetMulticast stops or resumes the voice to the leg's own address.
func (l *Leg) SetMulticast(on bool) {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	l.setMulticast(on)
}

func (l *Leg) setMulticast(on bool) {
	switch {
	case on && !l.multicast:
		l.relay.channel.listeners++
	case !on && l.multicast:
		l.relay.channel.listeners--
	}
	l.multicast = on
}
