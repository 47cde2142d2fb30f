package rig

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Message is a SIP message as text.
type Message struct {
	Text string
	t    testing.TB
}

// Parse wraps text that a test has read by itself.
func Parse(t testing.TB, text string) Message { return Message{text, t} }

// Find returns the first group of a pattern, or "".
func (m Message) Find(pattern string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(m.Text); match != nil {
		return match[1]
	}
	return ""
}

// Header returns the first header of that name, or "".
func (m Message) Header(name string) string { return m.Find(`(?m)^` + name + `: (.*)\r$`) }

// Target returns the URI of the Contact.
func (m Message) Target() string { return m.Find(`(?m)^Contact: <([^>]*)>`) }

// Has fails unless the message holds every piece, and none of those that begin with "!".
func (m Message) Has(pieces ...string) Message {
	m.t.Helper()
	for _, piece := range pieces {
		if text, absent := strings.CutPrefix(piece, "!"); strings.Contains(m.Text, text) == absent {
			m.t.Fatalf("want %q in:\n%s", piece, m.Text)
		}
	}
	return m
}

// Peer is a SIP port with a voice port and a floor port.
type Peer struct {
	SIP, Audio, Floor *Port
	// Contact is the value of the Contact header.
	Contact string

	t       testing.TB
	waiting []Message
	seen    map[string]bool
}

// NewPeer opens the three ports.
func NewPeer(t testing.TB, name, ip string) *Peer {
	t.Helper()
	p := &Peer{SIP: Listen(t, ip), Audio: Listen(t, ip), Floor: Listen(t, ip), t: t, seen: map[string]bool{}}
	p.Contact = fmt.Sprintf("<sip:%s@%v>", name, p.SIP.Addr)
	return p
}

// Send sends a message. Line ends become CRLF, empty header lines go, and Content-Length is added.
func (p *Peer) Send(head, body string) Message {
	p.t.Helper()
	lines := strings.FieldsFunc(head, func(r rune) bool { return r == '\r' || r == '\n' })
	body = strings.ReplaceAll(strings.ReplaceAll(body, "\r\n", "\n"), "\n", "\r\n")
	switch {
	case strings.HasPrefix(body, "v=0"):
		lines = append(lines, "Content-Type: application/sdp")
	case strings.HasPrefix(body, "--cut"):
		lines = append(lines, "Content-Type: multipart/mixed;boundary=cut")
	}
	text := strings.Join(lines, "\r\n") + "\r\nContent-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n" + body
	p.SIP.Send([]byte(text))
	return Message{text, p.t}
}

// Multipart joins pairs of content type and body.
func Multipart(parts ...string) string {
	var body strings.Builder
	for part := range slices.Chunk(parts, 2) {
		body.WriteString("--cut\nContent-Type: " + part[0] + "\n\n" + part[1] + "\n")
	}
	return body.String() + "--cut--\n"
}

// Info returns an mcptt-info document.
func Info(params string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
}

// InfoType is the content type of Info.
const InfoType = "application/vnd.3gpp.mcptt-info+xml"

// Expect returns the first message, in order of arrival, that begins with start and holds the
// marks. Others wait for a later call. The repeats that transactions send in real time are dropped.
func (p *Peer) Expect(start string, marks ...string) Message {
	p.t.Helper()
	for {
		i := slices.IndexFunc(p.waiting, func(m Message) bool {
			return strings.HasPrefix(m.Text, start) && !slices.ContainsFunc(marks, func(mark string) bool { return !strings.Contains(m.Text, mark) })
		})
		if i >= 0 {
			m := p.waiting[i]
			p.waiting = slices.Delete(p.waiting, i, i+1)
			return m
		}
		data, _ := p.SIP.Read(fmt.Sprintf("%s %q, with %v unread", start, marks, p.unread()))
		p.keep(data)
	}
}

func (p *Peer) keep(data []byte) {
	m := Message{string(data), p.t}
	// Only the dialog repeats an ACK or the answer to an INVITE, and tests look for that.
	byDialog := strings.HasPrefix(m.Text, "ACK") || strings.HasPrefix(m.Text, "SIP/2.0 200") && strings.HasSuffix(m.Header("CSeq"), "INVITE")
	if !strings.HasPrefix(m.Text, "SIP/2.0 100") && (!p.seen[m.Text] || byDialog || strings.Contains(m.Text, "RSeq:")) {
		p.seen[m.Text], p.waiting = true, append(p.waiting, m)
	}
}

func (p *Peer) unread() (lines []string) {
	for _, m := range p.waiting {
		lines = append(lines, m.Find(`^(.*)\r`)+" "+m.Header("Warning"))
	}
	return lines
}

// Quiet fails if a SIP message has arrived that Expect has not returned.
func (p *Peer) Quiet() {
	p.t.Helper()
	for _, data := range p.SIP.Drain() {
		p.keep(data)
	}
	if len(p.waiting) > 0 {
		p.t.Fatalf("no SIP should have come, but %v did", p.unread())
	}
}

// Response waits for the response with this status to a request.
func (p *Peer) Response(request Message, status int) Message {
	p.t.Helper()
	return p.Expect("SIP/2.0 "+strconv.Itoa(status), request.Header("Call-ID"), "CSeq: "+request.Header("CSeq"))
}

// Reply answers a request.
func (p *Peer) Reply(request Message, status int, headers, body string) Message {
	p.t.Helper()
	head, _, _ := strings.Cut(request.Text, "\r\n\r\n")
	copied := regexp.MustCompile(`(?m)^(Via|From|Call-ID|CSeq): .*$`).FindAllString(head, -1)
	to := request.Header("To")
	if !strings.Contains(to, "tag=") {
		to += ";tag=rig"
	}
	return p.Send(fmt.Sprintf("SIP/2.0 %d Rig\n%s\nTo: %s\n%s\nContact: %s", status, strings.Join(copied, "\n"), to, headers, p.Contact), body)
}

// SDP describes the peer's ports. audio holds the payload types and then the attribute lines,
// and params is the floor's fmtp line: "-" leaves the floor stream out.
func (p *Peer) SDP(audio, params string) string {
	family := "IP4"
	if p.Audio.Addr.Addr().Is6() {
		family = "IP6"
	}
	text := fmt.Sprintf("v=0\no=- 1 1 IN %s %v\ns=-\nc=IN %[1]s %[2]v\nt=0 0\nm=audio %d RTP/AVP %s\n", family, p.Audio.Addr.Addr(), p.Audio.Addr.Port(), audio)
	if params != "-" {
		text += fmt.Sprintf("m=application %d udp MCPTT\n", p.Floor.Addr.Port())
	}
	if params != "-" && params != "" {
		text += "a=fmtp:MCPTT " + params + "\n"
	}
	return text
}

// Aim points the voice and floor ports at those in the other side's SDP.
func (p *Peer) Aim(m Message) Message {
	port := func(media string) netip.AddrPort {
		n, _ := strconv.ParseUint(m.Find(`m=`+media+` (\d+)`), 10, 16)
		return netip.AddrPortFrom(netip.MustParseAddr(m.Find(`c=IN IP. (\S+)`)), uint16(n))
	}
	p.Audio.Peer, p.Floor.Peer = port("audio"), port("application")
	return m
}

// Dialog sends requests with one Call-ID.
type Dialog struct {
	URI, From, To, CallID string
	Seq                   int
	peer                  *Peer
}

// Dial begins a dialog at this side.
func (p *Peer) Dial(from, to string) *Dialog {
	return &Dialog{URI: to, From: "<" + from + ">;tag=rig", To: "<" + to + ">", CallID: rand.Text(), peer: p}
}

// Called returns the dialog that Reply confirms for the other side's request.
func (p *Peer) Called(request Message) *Dialog {
	return &Dialog{URI: request.Target(), From: request.Header("To") + ";tag=rig", To: request.Header("From"), CallID: request.Header("Call-ID"), peer: p}
}

// Confirm takes the tag and the target from a 2xx.
func (d *Dialog) Confirm(response Message) { d.To, d.URI = response.Header("To"), response.Target() }

// Send sends the next request. An ACK keeps the CSeq of the last one.
func (d *Dialog) Send(method, headers, body string) Message {
	d.peer.t.Helper()
	if method != "ACK" {
		d.Seq++
	}
	if !strings.Contains(headers, "Contact: ") {
		headers += "\nContact: " + d.peer.Contact
	}
	return d.peer.Send(fmt.Sprintf("%s %s SIP/2.0\nVia: SIP/2.0/UDP %v;branch=z9hG4bK%s\nMax-Forwards: 70\nFrom: %s\nTo: %s\nCall-ID: %s\nCSeq: %d %[1]s\n%[9]s",
		method, d.URI, d.peer.SIP.Addr, rand.Text(), d.From, d.To, d.CallID, d.Seq, headers), body)
}

// Do sends a request, and waits for the response with this status.
func (d *Dialog) Do(method, headers, body string, status int) Message {
	d.peer.t.Helper()
	return d.peer.Response(d.Send(method, headers, body), status)
}

// Cancel cancels an INVITE.
func (p *Peer) Cancel(invite Message) Message {
	p.t.Helper()
	head, _, _ := strings.Cut(invite.Text, "\r\nCSeq")
	return p.Send(strings.Replace(head, "INVITE", "CANCEL", 1)+"\nCSeq: "+strings.Replace(invite.Header("CSeq"), "INVITE", "CANCEL", 1), "")
}
