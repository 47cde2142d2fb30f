package capture

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/talkburst/talkburst/sip"
)

// peeler takes the headers off frames. Its layers are reused, so that a frame allocates next to nothing.
type peeler struct {
	handle  func(Datagram) error
	current Datagram

	ethernet layers.Ethernet
	vlan     layers.Dot1Q
	cooked   layers.LinuxSLL
	cooked2  layers.LinuxSLL2
	loopback layers.Loopback
	ip4      layers.IPv4
	ip6      layers.IPv6
	options  layers.IPv6ExtensionSkipper
	udp      layers.UDP
	tcp      layers.TCP

	fragments map[fragmentKey]*fragments
	streams   map[[2]netip.AddrPort]*stream
}

func (p *peeler) layer(t gopacket.LayerType) gopacket.DecodingLayer {
	switch t {
	case layers.LayerTypeEthernet:
		return &p.ethernet
	case layers.LayerTypeDot1Q:
		return &p.vlan
	case layers.LayerTypeLinuxSLL:
		return &p.cooked
	case layers.LayerTypeLinuxSLL2:
		return &p.cooked2
	case layers.LayerTypeLoopback:
		return &p.loopback
	case layers.LayerTypeIPv4:
		return &p.ip4
	case layers.LayerTypeIPv6:
		return &p.ip6
	case layers.LayerTypeIPv6Routing, layers.LayerTypeIPv6Destination:
		return &p.options
	case layers.LayerTypeUDP:
		return &p.udp
	case layers.LayerTypeTCP:
		return &p.tcp
	}
	return nil
}

func decode(l gopacket.DecodingLayer, data []byte) (ok bool) {
	defer func() { _ = recover() }() // gopacket leaves some bounds unchecked
	return l != nil && l.DecodeFromBytes(data, gopacket.NilDecodeFeedback) == nil
}

func address(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

// peel hands over what a frame completes. One that holds no UDP or TCP is passed by.
func (p *peeler) peel(t gopacket.LayerType, data []byte) error {
	var from, to netip.Addr
	for len(data) > 0 {
		if t == layers.LayerTypeIPv6Fragment && len(data) >= 8 {
			protocol, place := layers.IPProtocol(data[0]), binary.BigEndian.Uint16(data[2:])
			t, data = protocol.LayerType(), p.defragment(fragmentKey{from, to, binary.BigEndian.Uint32(data[4:]), protocol}, int(place&^7), place&1 != 0, data[8:])
			continue
		}
		l := p.layer(t)
		if !decode(l, data) {
			return nil
		}
		switch t, data = l.NextLayerType(), l.LayerPayload(); l {
		case &p.ip4:
			from, to = address(p.ip4.SrcIP), address(p.ip4.DstIP)
			if t == gopacket.LayerTypeFragment {
				key := fragmentKey{from, to, uint32(p.ip4.Id), p.ip4.Protocol}
				t, data = key.protocol.LayerType(), p.defragment(key, int(p.ip4.FragOffset)*8, p.ip4.Flags&layers.IPv4MoreFragments != 0, data)
			}
		case &p.ip6:
			from, to = address(p.ip6.SrcIP), address(p.ip6.DstIP)
		case &p.udp:
			if int(p.udp.Length) > len(data)+8 {
				return nil // clipped
			}
			return p.deliver(sip.UDP, netip.AddrPortFrom(from, uint16(p.udp.SrcPort)), netip.AddrPortFrom(to, uint16(p.udp.DstPort)), data)
		case &p.tcp:
			return p.segment(netip.AddrPortFrom(from, uint16(p.tcp.SrcPort)), netip.AddrPortFrom(to, uint16(p.tcp.DstPort)))
		}
	}
	return nil
}

func (p *peeler) deliver(network sip.Network, from, to netip.AddrPort, data []byte) error {
	d := p.current
	d.Network, d.From, d.To, d.Data = network, from, to, data
	return p.handle(d)
}
