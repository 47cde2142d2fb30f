package rig

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Patience is how long a test waits for what must come. Only a failing test waits that long.
const Patience = 10 * time.Second

// Floor messages from a client, as literal bytes.
const (
	Request         = "80cc0002 00000001 4d435054"
	RequestAt9      = "80cc0003 00000001 4d435054 00020900"
	Release         = "84cc0002 00000001 4d435054"
	PositionRequest = "88cc0002 00000001 4d435054"
)

// Port is a UDP socket on loopback.
type Port struct {
	Addr netip.AddrPort
	// Peer is where Send sends to.
	Peer netip.AddrPort

	t    testing.TB
	conn *net.UDPConn
}

// Listen binds a free port, or the one given after the IP address, until the test ends.
func Listen(t testing.TB, address string) *Port {
	t.Helper()
	addr, err := netip.ParseAddrPort(address)
	if err != nil {
		addr = netip.AddrPortFrom(netip.MustParseAddr(address), 0)
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return &Port{Addr: netip.MustParseAddrPort(conn.LocalAddr().String()), t: t, conn: conn}
}

// Send sends one datagram to Peer.
func (p *Port) Send(data []byte) {
	p.t.Helper()
	if _, err := p.conn.WriteToUDPAddrPort(data, p.Peer); err != nil {
		p.t.Fatal(err)
	}
}

// Hex sends bytes that are written in hex.
func (p *Port) Hex(text string) {
	p.t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		p.t.Fatal(err)
	}
	p.Send(data)
}

// Read waits for the next datagram. what names it in a failure.
func (p *Port) Read(what string) ([]byte, netip.AddrPort) {
	p.t.Helper()
	buf := make([]byte, 16384)
	_ = p.conn.SetReadDeadline(time.Now().Add(Patience))
	n, from, err := p.conn.ReadFromUDPAddrPort(buf)
	if err != nil {
		p.t.Fatalf("waiting for %s: %v", what, err)
	}
	return buf[:n], from
}

// Drain returns what has arrived and has not been read. It sends itself a datagram and reads up to that.
func (p *Port) Drain() (unread [][]byte) {
	p.t.Helper()
	if _, err := p.conn.WriteToUDPAddrPort([]byte("mark"), p.Addr); err != nil {
		p.t.Fatal(err)
	}
	for {
		data, from := p.Read("the mark")
		if from == p.Addr {
			return unread
		}
		unread = append(unread, data)
	}
}

// Quiet fails if anything has arrived.
func (p *Port) Quiet() {
	p.t.Helper()
	for _, data := range p.Drain() {
		messages, _ := floor.Parse(data)
		p.t.Errorf("nothing should have come, but %x %v did", data, messages)
	}
}

// Floor fails unless the next datagram is a floor message with all the given words, such as "Deny cause=1".
func (p *Port) Floor(words string) floor.Message {
	p.t.Helper()
	data, _ := p.Read(words)
	messages, err := floor.Parse(data)
	if err != nil || len(messages) != 1 {
		p.t.Fatalf("want %s, got %x (%v)", words, data, err)
	}
	for word := range strings.FieldsSeq(words) {
		if !strings.Contains(" "+messages[0].String()+" ", " "+word+" ") {
			p.t.Fatalf("want %s, got %v", words, messages[0])
		}
	}
	return messages[0]
}

// Speak sends an RTP packet with sequence number 7, timestamp 9 and SSRC 1.
func (p *Port) Speak(payloadType byte, payload string) {
	p.t.Helper()
	p.Hex(fmt.Sprintf("80%02x0007 00000009 00000001 %x", payloadType, payload))
}

// Hear fails unless the next datagram is the packet that Speak makes, and returns its SSRC.
func (p *Port) Hear(payloadType byte, payload string) uint32 {
	p.t.Helper()
	data, _ := p.Read("the voice " + payload)
	if len(data) < 12 || fmt.Sprintf("%x", data[:8]) != fmt.Sprintf("80%02x000700000009", payloadType) || string(data[12:]) != payload {
		p.t.Fatalf("want %q under payload type %d, got %x (%q)", payload, payloadType, data, data)
	}
	return binary.BigEndian.Uint32(data[8:])
}

// Bound reports whether something listens on a UDP address.
func Bound(addr netip.AddrPort) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	return err != nil || conn.Close() != nil
}

// Skip waits for the next datagram without allocating.
func (p *Port) Skip(buf []byte) {
	_ = p.conn.SetReadDeadline(time.Now().Add(Patience))
	if _, err := p.conn.Read(buf); err != nil {
		p.t.Fatal(err)
	}
}
