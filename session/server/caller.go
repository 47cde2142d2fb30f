package server

import (
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

// addCaller makes a leg of a client's INVITE.
func (c *call) addCaller(r *request) (*leg, error) {
	if _, err := negotiate.Pick(r.offer.Audio, c.formats...); err != nil {
		return nil, err
	}
	l := c.newLeg(r.device, r.offer)
	l.link, l.plain = r.link, r.content.Info == nil && !r.offer.Floor.Enabled()
	open := l.openSession
	if r.standby != nil {
		open = l.openRide
	}
	if err := open(r); err != nil {
		return nil, err
	}
	l.in, l.private = r.in, l.private || r.wantsPrivacy()
	if l.dialled = r.link == nil; l.dialled {
		c.s.countCall(l.user, 1)
	}
	l.trace(r.in.CallID, r.in.Method)
	if c.enrol(l); r.unaffiliated {
		c.s.affiliateImplicitly(r.device, c.group)
	}
	l.partly = l.declareAtSetUp(r.content)
	return l, nil
}

func (l *leg) openSession(r *request) (err error) {
	if l.protection, err = protect.Answer(l.terms(), r.offer); err != nil {
		return err
	}
	if err = l.openMedia(r.offer.Floor.Params.FloorSSRC != 0); err != nil {
		return err
	}
	if err = l.adopt(r.offer); err == nil {
		l.session, err = r.in.Session(l.call.loop, l.call.contact(r.in.Flow), l.sessionConfig())
	}
	if err != nil {
		l.media.Close()
	}
	return err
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
	headers := sip.Headers{sip.H("P-Asserted-Identity", "<"+l.call.s.dir().cfg.Identity+">")}
	if l.warning != 0 {
		headers = append(headers, in.WarningHeader(l.warning.Error()))
	}
	body := sip.Content{SDP: l.describe(params, l.format), Info: l.stateInfo()}
	if l.partly {
		headers = append(headers, in.WarningHeader(sip.WarnInfoPending.Error()))
	}
	if l.link != nil {
		l.call.floor.report(&body)
	}
	if !l.session.Accept(headers, body) {
		return false
	}
	if l.partly {
		l.session.Inform(l.trueState())
	}
	if l.implicit { // a refresh must not repeat the grant
		l.session.Describe(l.describe(l.params, l.format))
	}
	return true
}
