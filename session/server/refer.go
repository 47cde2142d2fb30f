package server

import (
	"slices"
	"strings"

	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// refer starts or leaves a call on a pre-established session (TS 24.379 10.1.1.3.1.2, 6.2.4.2).
func (s *Server) refer(in *sip.Incoming) error {
	who, err := s.identifyUser(in)
	if err != nil {
		return err
	}
	uri, _ := sip.ParseURI(in.URI)
	s.mu.Lock()
	sb := s.standbys[uri.User]
	s.mu.Unlock()
	dialog, _ := sip.CutParams(in.Headers.Get("Target-Dialog"))
	if sb == nil || !sb.user.is(who.user) || dialog != "" && dialog != sb.callID {
		return sip.Refuse(481, "the user has no such pre-established session")
	}
	entry, err := referred(in)
	if err != nil {
		return err
	}
	target, invite, err := sip.ParseReferral(entry)
	if err != nil {
		return err
	}
	if u, _ := sip.ParseURI(target); slices.Contains([]string{"BYE", "CANCEL"}, strings.ToUpper(u.Params.Get("method"))) {
		sb.leave(in, u.User)
		return nil
	}
	r := &request{in: in, device: sb.device, uri: target, standby: sb, offer: sb.description()}
	r.user = who.user // the session may be older than the configuration
	if err := r.read(invite); err != nil {
		return err
	}
	if r.headers = slices.Concat(r.headers, in.Headers); r.content.SDP != nil { // it can only ask for the floor or not (6.4)
		offer, err := negotiate.Parse(r.content.SDP)
		if r.offer.Floor.Params.ImplicitRequest = offer.Floor.Params.ImplicitRequest; err != nil {
			return err
		}
	}
	return s.place(r)
}

// referred returns the URI that a REFER is about: the one in its resource list, or else in Refer-To.
func referred(in *sip.Incoming) (string, error) {
	_, value, _ := strings.Cut(in.Headers.Get("Refer-To"), "<")
	value, _, closed := strings.Cut(value, ">")
	if !closed {
		return "", sip.Refuse(400, "no Refer-To header with a URI in angle brackets")
	}
	if !strings.HasPrefix(strings.ToLower(value), "cid:") {
		return value, nil
	}
	body, err := in.Content()
	switch {
	case err != nil:
		return "", err
	case len(body.Recipients) != 1:
		return "", sip.WarnNoCalledParty
	}
	return body.Recipients[0], nil
}

// leave ends the named call, or whichever rides on the session if that is named itself. The session is free at once.
func (sb *standby) leave(in *sip.Incoming, id string) {
	done := func() { in.Respond(sip.Reply(200, sip.H("Refer-Sub", "false"))) }
	r := sb.current()
	if r == nil || id != sb.id && id != r.leg.call.id || !sb.swap(r, nil) {
		done() // it has ended already
		return
	}
	r.leg.call.loop.Do(func() {
		r.finish(sip.Ending{Cause: sip.EndedByPeer})
		done()
	})
}
