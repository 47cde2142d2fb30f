package server

import (
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// addCaller makes a leg of a client's INVITE.
func (c *call) addCaller(r *request) (*leg, error) {
	if _, err := negotiate.Pick(r.offer.Audio, c.formats...); err != nil {
		return nil, err
	}
	l, err := c.newLeg(r.device, r.offer)
	if err != nil {
		return nil, err
	}
	if err = l.adopt(r.offer); err == nil {
		l.session, err = r.in.Session(c.loop, c.contact(r.in.Flow), l.sessionConfig())
	}
	if err != nil {
		l.media.Close()
		return nil, err
	}
	l.in, l.private = r.in, l.private || r.wantsPrivacy()
	if c.enrol(l); r.unaffiliated {
		c.s.affiliateImplicitly(r.device, c.group)
	}
	return l, nil
}

// answer sends the 200 to a leg that called in, and reports whether the leg is still in the call.
func (l *leg) answer(granted bool) bool {
	in := l.in
	if in == nil {
		return l.state == joined
	}
	l.in = nil
	params := l.params
	if l.implicit {
		params.ImplicitRequest, params.Granted, params.SSRC = l.remote.Floor.Params.ImplicitRequest, granted, l.ssrc
	}
	headers := sip.Headers{sip.H("P-Asserted-Identity", "<"+l.call.s.cfg.Identity+">")}
	if l.warning != 0 {
		headers = append(headers, in.WarningHeader(l.warning.Error()))
	}
	if !l.session.Accept(headers, sip.Content{SDP: l.describe(params, l.format)}) {
		return false
	}
	if l.implicit { // a refresh must not repeat the grant
		l.session.Describe(l.describe(l.params, l.format))
	}
	return true
}
