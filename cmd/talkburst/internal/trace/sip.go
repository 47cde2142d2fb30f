package trace

import (
	"bytes"
	"cmp"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// SIP is a request or a response.
type SIP struct {
	sip.Message
	// Method is that of the CSeq header in a response, which has a Status and no URI.
	Method, URI string
	Status      int
	Info        sip.Info
	// Callee is the first entry of the resource list.
	Callee string
	// Leaves is set in a REFER that ends a call on a pre-established session.
	Leaves bool
	// SDP is nil if the message has none that an MCPTT call could use.
	SDP *sdp.Description
}

// SIPFields are the fields that a SIP message may have, besides its headers.
var SIPFields = strings.Fields("session_type broadcast target caller codec floor mc_queueing mc_priority mc_granted mc_implicit_request mc_ssrc mc_floor_ssrc " +
	"emergency imminent_peril alert floor_state regroup listening leave warning reason body")

func readSIP(data []byte) []Message {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil
	}
	line, parsed, err := sip.ParseMessage(data)
	if err != nil {
		return []Message{malformed(session.SIP, err)}
	}
	s := &SIP{Message: parsed}
	m := Message{Protocol: session.SIP, SIP: s}
	first, rest, _ := strings.Cut(line, " ")
	second, _, _ := strings.Cut(rest, " ")
	if s.Method, s.URI, m.Name = first, second, first; strings.HasPrefix(first, "SIP/") {
		_, method, _ := strings.Cut(parsed.Headers.Get("CSeq"), " ")
		s.Method, s.URI = strings.TrimSpace(method), ""
		s.Status, _ = strconv.Atoi(second) // the parser has checked it
		m.Name = second + "/" + s.Method
	}
	content, _ := parsed.Content()                           // a body that cannot be read gives no fields
	if s.Method == "REFER" && len(content.Recipients) == 1 { // it stands for an INVITE
		target, invite, _ := sip.ParseReferral(content.Recipients[0])
		content, _ = invite.Content()
		content.Recipients = []string{target}
	}
	if s.Info = *cmp.Or(content.Info, new(sip.Info)); len(content.Recipients) > 0 {
		s.Callee = content.Recipients[0]
	}
	s.Leaves = s.Method == "REFER" && strings.Contains(strings.ToLower(parsed.Headers.Get("Refer-To")), ";method=")
	if d, err := sdp.Parse(content.SDP); err == nil {
		s.SDP = &d
	}
	m.describe(s)
	if r := content.Regroup; r != nil {
		m.add("regroup", map[bool]string{false: "create", true: "remove"}[r.Remove])
	}
	if l := content.Listening; l != nil {
		m.add("listening", strconv.FormatBool(l.Listening))
	}
	return []Message{m}
}

func (m *Message) describe(s *SIP) {
	flag := func(name string, set bool) {
		if set {
			m.add(name, "true")
		}
	}
	number := func(name string, n uint32) {
		if n != 0 {
			m.add(name, strconv.FormatUint(uint64(n), 10))
		}
	}
	if s.Method == "INVITE" || s.Method == "REFER" || s.Method == "MESSAGE" {
		m.add("session_type", string(s.Info.SessionType))
		flag("broadcast", s.Info.Broadcast)
		m.add("target", cmp.Or(s.Info.CallingGroup, s.Callee, s.Info.RequestURI))
		m.add("caller", s.Info.CallingUser)
	}
	for i, state := range []sip.Flag{s.Info.Emergency, s.Info.ImminentPeril, s.Info.Alert} {
		if state != sip.Absent {
			m.add([]string{"emergency", "imminent_peril", "alert"}[i], strconv.FormatBool(state == sip.True))
		}
	}
	m.add("floor_state", s.Info.FloorState)
	flag("leave", s.Leaves)
	if d := s.SDP; d != nil {
		if len(d.Audio.Formats) > 0 {
			m.add("codec", string(d.Audio.Formats[0].Codec))
		}
		p := d.Floor.Params
		flag("floor", d.Floor.Enabled())
		flag("mc_queueing", p.Queueing != 0)
		number("mc_priority", uint32(p.Priority))
		flag("mc_implicit_request", p.ImplicitRequest)
		flag("mc_granted", p.Granted)
		number("mc_ssrc", p.SSRC)
		number("mc_floor_ssrc", p.FloorSSRC)
	}
	warning, text := s.Warning()
	number("warning", uint32(warning))
	m.add("reason", text)
}

// Identity returns the URI of a header such as From, or "".
func (s *SIP) Identity(header string) string {
	a, _ := s.Headers.Address(header)
	return a.URI
}
