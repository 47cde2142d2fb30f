// Package capture writes and reads packet captures.
package capture

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

const (
	snapLength = 1 << 18
	maxSegment = 32 << 10
)

// Writer makes a pcap file of what a session.Tap sees, by putting made-up Ethernet, IP and
// transport headers in front of it. That needs no privilege. A nil Writer writes nothing.
type Writer struct {
	file *os.File

	mu   sync.Mutex
	pcap *pcapgo.Writer
	sent map[[2]netip.AddrPort]uint32 // octets so far, in each direction of each TCP connection
	err  error
}

// Create creates the file. For an empty path it returns nil.
func Create(path string) (*Writer, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	w := &Writer{file: file, pcap: pcapgo.NewWriter(file), sent: map[[2]netip.AddrPort]uint32{}}
	if err := w.pcap.WriteFileHeader(snapLength, layers.LinkTypeEthernet); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return w, nil
}

// Tap returns the function that records packets, or nil.
func (w *Writer) Tap() session.Tap {
	if w == nil {
		return nil
	}
	return w.Write
}

// Write records one packet. Close reports a failure.
func (w *Writer) Write(p session.Packet) {
	if w == nil {
		return
	}
	from, to := p.Remote, p.Local
	if p.Sent {
		from, to = to, from
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.Protocol == session.SIP {
		p.Data = inlineKey.ReplaceAllFunc(p.Data, func(key []byte) []byte {
			return append([]byte("inline:"), bytes.Repeat([]byte("A"), len(key)-len("inline:"))...)
		})
	}
	if p.Network != sip.TCP && p.Network != sip.TLS {
		w.frame(from, to, layers.IPProtocolUDP, &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}, p.Data)
		return
	}
	for segment := range slices.Chunk(p.Data, maxSegment) {
		forward, back := [2]netip.AddrPort{from, to}, [2]netip.AddrPort{to, from}
		w.frame(from, to, layers.IPProtocolTCP, &layers.TCP{
			SrcPort: layers.TCPPort(from.Port()), DstPort: layers.TCPPort(to.Port()),
			Seq: 1 + w.sent[forward], Ack: 1 + w.sent[back], ACK: true, PSH: true, Window: 0xffff,
		}, segment)
		w.sent[forward] += uint32(len(segment))
	}
}

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func (w *Writer) frame(from, to netip.AddrPort, protocol layers.IPProtocol, t transport, data []byte) {
	if w.err != nil || from.Addr().Is4() != to.Addr().Is4() {
		return
	}
	link := &layers.Ethernet{SrcMAC: make(net.HardwareAddr, 6), DstMAC: make(net.HardwareAddr, 6), EthernetType: layers.EthernetTypeIPv4}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: protocol, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	if from.Addr().Is6() {
		link.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: protocol, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	}
	buf, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if w.err = errors.Join(t.SetNetworkLayerForChecksum(ip), gopacket.SerializeLayers(buf, options, link, ip, t, gopacket.Payload(data))); w.err == nil {
		size := len(buf.Bytes())
		w.err = w.pcap.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: size, Length: size}, buf.Bytes())
	}
}

// Close closes the file, and returns the first failure to write it.
func (w *Writer) Close() error {
	if w == nil {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	err := errors.Join(w.err, w.file.Close())
	if w.err = os.ErrClosed; err != nil {
		return fmt.Errorf("the capture is incomplete: %w", err)
	}
	return nil
}

// inlineKey is blanked, since SIP over TLS is written as if it were TCP.
var inlineKey = regexp.MustCompile(`inline:[A-Za-z0-9+/]+`)
