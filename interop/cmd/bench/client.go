//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const serverAddress = "127.0.0.1:5060"

// port is a plain UDP socket. It is not in Go's poller, so a packet for it wakes nobody unless await is waiting.
type port struct {
	fd   int
	addr netip.AddrPort
	buf  []byte
}

// listen opens a port on the n-th client address, or with -1 on the core's.
func (b *bench) listen(n int) *port {
	ip := [4]byte{127, 64 + byte(n>>16), byte(n >> 8), byte(n)}
	if n < 0 {
		ip = [4]byte{127, 0, 0, 1}
	}
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
	b.undo = append(b.undo, func() { check(unix.Close(fd)) })
	check(unix.Bind(fd, &unix.SockaddrInet4{Addr: ip}))
	bound, _ := must(unix.Getsockname(fd)).(*unix.SockaddrInet4)
	return &port{fd, netip.AddrPortFrom(netip.AddrFrom4(ip), uint16(bound.Port)), make([]byte, 4096)}
}

func (p *port) send(to netip.AddrPort, data string) {
	check(unix.Sendto(p.fd, []byte(data), 0, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}))
}

// await returns the next datagram with a prefix.
func (p *port) await(prefix string) string {
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(p.fd), Events: unix.POLLIN}}, 1000) // the read shows the outcome
		if n, err := unix.Read(p.fd, p.buf); err == nil && strings.HasPrefix(string(p.buf[:n]), prefix) {
			return string(p.buf[:n])
		}
	}
	panic(fmt.Sprintf("no %q came, and the last was %.300q", prefix, p.buf))
}

func describe(audio netip.AddrPort, floor uint16) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]v\r\ns=-\r\nc=IN IP4 %[1]v\r\nt=0 0\r\nm=audio %d RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=1\r\n", audio.Addr(), audio.Port(), floor)
}

var (
	toHeader      = regexp.MustCompile(`\nTo: .*\r`)
	contactHeader = regexp.MustCompile(`\nContact: <([^>]*)>`)
	mediaLine     = regexp.MustCompile(`m=\w+ (\d+)`)
)

// mediaOf returns the addresses of the streams in an SDP from loopback.
func mediaOf(text string) (streams []netip.AddrPort) {
	for _, match := range mediaLine.FindAllStringSubmatch(text, -1) {
		streams = append(streams, netip.MustParseAddrPort("127.0.0.1:"+match[1]))
	}
	return streams
}

// core plays an IMS core's part in chat calls, by hand-written SIP.
type core struct {
	*port
	server netip.AddrPort
	calls  int
}

// join puts a user in a group's call, and returns the server's media addresses and a way to leave.
func (c *core) join(user, group int, sdp string) (media []netip.AddrPort, leave func()) {
	c.calls++
	id := c.calls
	request := func(method, uri, to string, seq int, rest string) {
		c.send(c.server, fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %v;branch=z9hG4bK%d%[1]s\r\nMax-Forwards: 70\r\nFrom: <sip:u%[5]d@example.org>;tag=1\r%s\n"+
			"Call-ID: %[4]d\r\nCSeq: %[7]d %[1]s\r\n%[8]s", method, uri, c.addr, id, user, to, seq, rest))
	}
	body := fmt.Sprintf("--b\r\nContent-Type: application/sdp\r\n\r\n%s\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n"+
		`<?xml version="1.0" encoding="UTF-8"?><mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>chat</session-type>`+
		`<mcptt-request-uri type="Normal"><mcpttURI>sip:g%d@example.org</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>`+"\r\n--b--\r\n", sdp, group)
	request("INVITE", "sip:mcptt@example.org", "\nTo: <sip:mcptt@example.org>\r", 1, fmt.Sprintf(
		"Contact: <sip:u%d@%v>;+g.3gpp.mcptt\r\nP-Asserted-Identity: <sip:u%[1]d@example.org>\r\nAccept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n"+
			"Supported: timer\r\nSession-Expires: 1800\r\nContent-Type: multipart/mixed;boundary=b\r\nContent-Length: %[3]d\r\n\r\n%s", user, c.addr, len(body), body))
	ok := c.await("SIP/2.0 200")
	to, target := toHeader.FindString(ok), contactHeader.FindStringSubmatch(ok)[1]
	request("ACK", target, to, 1, "Content-Length: 0\r\n\r\n")
	return mediaOf(ok), func() {
		request("BYE", target, to, 2, "Content-Length: 0\r\n\r\n")
		c.await("SIP/2.0 200")
	}
}

func (b *bench) core(server string) *core {
	return &core{port: b.listen(-1), server: netip.MustParseAddrPort(server)}
}

// The floor messages, and how the server's begin.
const (
	floorRequest = "\x80\xcc\x00\x02\x00\x00\x00\x01MCPT"
	floorRelease = "\x84\xcc\x00\x02\x00\x00\x00\x01MCPT"
	floorGranted = "\x81\xcc"
	floorIdle    = "\x85\xcc"
)
