package audit

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// dialog is an INVITE dialog between a client and a server. Through proxies each message is seen several times.
type dialog struct {
	leg       *leg
	callerTag string
	called    string // the user or the group
	// toClient is set if the server is the caller.
	toClient, answered bool
}

// nameOf returns what the ladder calls an address.
func (a *Audit) nameOf(addr netip.AddrPort) string {
	if l := cmp.Or(a.byFloor[addr], a.byAudio[addr]); l != nil {
		return l.name
	}
	return cmp.Or(a.names[addr], a.servers[addr.Addr()], addr.String())
}

// serverAt names a server by its IP address alone, since it has many ports. The first is just "server".
func (a *Audit) serverAt(ip netip.Addr) string {
	if a.servers[ip] == "" {
		a.servers[ip] = ip.String()
		if len(a.servers) == 1 {
			a.servers[ip] = "server"
		}
	}
	return a.servers[ip]
}

func (a *Audit) onSIP(d capture.Datagram, m trace.Message) {
	s := m.SIP
	a.learnNames(d, s)
	a.draw(cmp.Or(a.names[d.From], a.nameOf(d.From)), cmp.Or(a.names[d.To], a.nameOf(d.To)), session.SIP, m.Label)
	id := s.Headers.Get("Call-ID")
	from, _ := s.Headers.Address("From")
	if a.dialogs[id] == nil && s.Method == "INVITE" && s.Status == 0 {
		a.dialogs[id] = a.newDialog(s, from.Tag())
	}
	if target, _ := sip.CutParams(s.Headers.Get("Target-Dialog")); s.Method == "REFER" && a.dialogs[target] != nil {
		if l := a.dialogs[target].leg; s.Leaves {
			a.lose(l)
		} else {
			l.invited, l.callKey = a.now, sip.Identity(s.Callee)
		}
	}
	if dl := a.dialogs[id]; dl != nil {
		byCaller := (from.Tag() == dl.callerTag) == (s.Status == 0)
		a.inDialog(dl, s, byCaller != dl.toClient)
	}
}

// fromServer reports whether a first request is a server's.
func fromServer(s *trace.SIP) bool {
	return strings.Contains(s.Headers.Get("Contact"), "isfocus") || s.Info.CallingGroup != "" ||
		s.Info.CallingUser != "" && s.Callee == "" && s.Info.ClientID == ""
}

// learnNames names the first hop of a client's request after its user, and whoever gets that the server.
func (a *Audit) learnNames(d capture.Datagram, s *trace.SIP) {
	to, _ := s.Headers.Address("To")
	if s.Status != 0 || to.Tag() != "" || len(s.Headers.List("Via")) != 1 || s.Method == "CANCEL" || s.Method == "OPTIONS" {
		return
	}
	client, server, user := d.From, d.To, console.UserPart(s.Identity("From"))
	if fromServer(s) {
		client, server, user = d.To, d.From, console.UserPart(to.URI)
		if s.Headers.Get("Route") != "" {
			user = "" // the next hop is a proxy
		}
	}
	if user == "" && !fromServer(s) { // a third-party REGISTER
		return
	}
	if a.names[server] == "" {
		a.names[server] = a.serverAt(server.Addr())
	}
	if user != "" && (a.names[client] == "" || s.Method == "REGISTER") {
		a.names[client] = user
	}
}

func (a *Audit) newDialog(s *trace.SIP, tag string) *dialog {
	dl := &dialog{callerTag: tag, called: console.UserPart(s.Info.RequestURI), toClient: fromServer(s), leg: &leg{name: console.UserPart(s.Identity("From"))}}
	caller, callee := cmp.Or(s.Info.CallingUser, s.Identity("From")), cmp.Or(s.Callee, s.Info.CalledParty, s.Info.RequestURI, s.Identity("To"))
	if dl.toClient {
		dl.leg.name = console.UserPart(s.Identity("To"))
	} else {
		dl.leg.invited = a.now
	}
	dl.leg.name = cmp.Or(dl.leg.name, "client")
	if dl.leg.callKey = sip.Identity(cmp.Or(s.Info.CallingGroup, callee)); s.Info.SessionType == sip.Private {
		dl.leg.callKey = sip.Identity(caller) + " " + sip.Identity(callee)
	}
	return dl
}

func (a *Audit) inDialog(dl *dialog, s *trace.SIP, byClient bool) {
	l := dl.leg
	if l.seen = a.now; s.Method == "INVITE" && s.Status == 0 && !dl.answered {
		l.ended = noTime // it comes again with credentials
	}
	if s.SDP != nil && s.SDP.Floor.Params.FloorSSRC != 0 {
		a.bySSRC[muxed{s.SDP.Floor.Addr, s.SDP.Floor.Params.FloorSSRC}] = l
	}
	if byClient && s.Status/100 == 2 && s.Info.FloorState != "" {
		l.link, l.name = true, cmp.Or(dl.called, l.name)
	}
	if sdp := s.SDP; sdp != nil && byClient {
		l.controlled, l.known = sdp.Floor.Enabled(), (l.known || !dl.answered) && !sdp.Floor.Crypto.Present()
		if a.byAudio[sdp.Audio.Addr] = l; l.controlled {
			a.byFloor[sdp.Floor.Addr] = l
		}
	} else if sdp != nil {
		l.refused = !sdp.Floor.Enabled()
		a.serverAt(sdp.Audio.Addr.Addr())
		a.reclaim(sdp.Audio.Addr)
		a.reclaim(sdp.Floor.Addr)
	}
	switch {
	case s.Method == "BYE" && s.Status >= 200 && l.ended.IsZero(), s.Method == "INVITE" && s.Status >= 300 && !dl.answered:
		l.ended = a.now
		a.lose(l)
	case s.Method == "BYE":
		l.revoked, l.leaving = true, true
	case s.Method == "INVITE" && s.Status/100 == 2 && !dl.answered:
		if dl.answered = true; !byClient && s.SDP != nil && s.SDP.Floor.Params.Granted {
			a.grant(l, false)
			l.ssrc = floor.Optional[uint32]{Value: s.SDP.Floor.Params.SSRC, Present: s.SDP.Floor.Params.SSRC != 0}
		}
	}
}

// reclaim forgets a client whose call is over, once a server on its host has been given its port.
func (a *Audit) reclaim(addr netip.AddrPort) {
	for _, legs := range [...]map[netip.AddrPort]*leg{a.byAudio, a.byFloor} {
		if l := legs[addr]; l != nil && !l.ended.IsZero() {
			delete(legs, addr)
		}
	}
}
