package server

import (
	"cmp"
	"time"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

const anonymous = "sip:anonymous@anonymous.invalid"

// answerMode has no ";require": one client answers by itself only on the bare word.
func (t target) answerMode() sip.Header {
	if t.manual {
		return sip.H("Answer-Mode", "Manual")
	}
	return sip.H("Answer-Mode", "Auto")
}

// invite calls one target (TS 24.379 6.3.3.1.2, 6.3.2.2.3).
func (c *call) invite(t target, mode sip.Header) error {
	t.source = t.flow
	l := c.newLeg(t.device, sdp.Description{})
	if l.plain = t.phone; !t.onDemand && c.connectAtOnce(l, mode) {
		l.retry = func(int) bool {
			t.onDemand = true
			return c.phase != ended && c.invite(t, mode) == nil
		}
		return nil
	}
	terms := l.terms()
	var err error
	tentative := terms.TLS && !terms.Required && !terms.Key.Present() && !t.core && !t.phone && !t.unprotected
	terms.Required = terms.Required || tentative
	if l.protection, err = protect.Offer(terms); err != nil {
		c.s.noisy.Info("a member is left out", "call", c.id, "user", l.user.ID, "cause", err)
		return err
	}
	if err := l.openMedia(c.s.dir().cfg.Multiplex && !t.flow.NAT); err != nil {
		return err
	}
	info, headers := c.invitation(l)
	from := cmp.Or(info.CallingGroup, info.CallingUser)
	if headers = append(headers, mode); t.core {
		headers = append(headers, c.s.newChargingVector())
	}
	if t.bare {
		info = nil
	}
	l.retry = func(status int) bool {
		switch {
		case tentative && status == 488:
			t.unprotected = true
		case !t.bare && (status == 415 || t.phone && (status == 400 || status == 500)): // baresip says 500
			t.bare, t.phone = true, true
		default:
			return false
		}
		return c.phase != ended && c.invite(t, mode) == nil
	}
	d := t.dialog(from)
	d.Contact = c.contact(t.flow)
	l.dial(c.s.endpoint.Open(c.loop, d), headers, info, cmp.Or(c.s.dir().cfg.AnswerTimeout, 30*time.Second))
	return nil
}

// inviteMembers calls the affiliated members into a call that has begun, as far as there is room.
func (c *call) inviteMembers(except func(*user) bool) {
	for _, t := range c.s.members(c.group, except) {
		if c.room() > 0 {
			_ = c.invite(t, t.answerMode()) // logged there, and the call goes on without
		}
	}
}

func (t target) dialog(from string) sip.Dialog {
	return sip.Dialog{Local: from, Remote: t.impu, Target: t.uri, Routes: t.routes, Flow: t.flow, LargeByTCP: t.core}
}

// service returns the headers of every request that the server begins.
func (s *Server) service() sip.Headers {
	return append(sip.AcceptContact(), sip.H("P-Asserted-Identity", "<"+s.dir().cfg.Identity+">"), sip.H("P-Asserted-Service", sip.ICSI))
}

func (c *call) invitation(l *leg) (*sip.Info, sip.Headers) {
	info, headers := negotiate.Info(c.kind), c.s.service()
	switch info.RequestURI, info.CallingUser = l.user.ID, c.caller; {
	case c.group == nil:
		info.CalledParty = l.user.ID
	case c.floor.upstream != nil:
		info.CallingGroup, info.AssociatedGroup = c.floor.upstream.user.ID, c.group.ID
	default:
		info.CallingGroup = c.group.ID
	}
	if state := l.stateInfo(); state != nil {
		info.Emergency, info.Alert, info.ImminentPeril, info.CallingUser = state.Emergency, state.Alert, state.ImminentPeril, state.CallingUser
		headers = append(headers, c.s.resourcePriority(l.told))
	}
	return info, headers
}

func (l *leg) dial(x *sip.Exchange, headers sip.Headers, info *sip.Info, patience time.Duration) {
	c := l.call
	l.offered = c.formats
	l.trace(x.Dialog.CallID, "")
	l.session = x.Invite(l.sessionConfig(), headers, sip.Content{SDP: l.describe(l.willing(), c.formats...), Info: info})
	l.noAnswer.Set(c.loop, patience, func() { l.release(nil) })
	c.enrol(l)
}

// Progress lets the caller of a private call hear that it rings.
func (l *leg) Progress(r *sip.Response) {
	if c := l.call; r.Status == 180 && c.kind == session.Private {
		c.initiator.session.Ring()
	}
}

// Established takes the answer to the server's INVITE.
func (l *leg) Established(r *sip.Response, answer []byte) {
	contact, _ := r.Headers.Address("Contact")
	if l.contact, l.retry = contact.URI, nil; l.link != nil {
		l.takeReport(r)
	}
	l.Answered(sip.Answer{SDP: answer})
}

// Answered takes the answer to any offer of the server's. The server does not transcode, so a
// client that chose a format before another fixed the call's is asked to change.
func (l *leg) Answered(a sip.Answer) {
	if l.moving {
		l.arrive(a)
		return
	}
	if a.SDP == nil && l.state != invited {
		return // a refused offer leaves the media as it was
	}
	answer, err := l.call.s.parseSDP(a.SDP)
	if err != nil {
		l.unusable(err)
		return
	}
	if err = l.adopt(answer); err != nil && (l.state == joined || l.protection.Adopt(answer) != nil) {
		l.unusable(err)
		return
	}
	// A client sends in the first format of its answer.
	if (err != nil || l.format != answer.Audio.Formats[0]) && !l.askToChange(answer) && err != nil {
		l.unusable(err)
	} else if err == nil && l.state == invited {
		l.noAnswer.Stop()
		l.call.onReady(l)
	}
}

// askToChange offers the call's one format, unless that has been tried.
func (l *leg) askToChange(answer sdp.Description) bool {
	if l.reoffered || len(l.offered) < 2 || len(l.call.formats) > 1 {
		return false
	}
	l.reoffered, l.remote = true, answer
	l.session.Reoffer(l.describe(l.willing(), l.call.formats...), nil, nil)
	return true
}

func (l *leg) unusable(err error) {
	l.call.log.Info("unusable SDP answer", "user", l.user.ID, "cause", err)
	l.failure = &sip.Refusal{Status: 488, Text: sip.RefusalOf(err).Text}
	l.release(nil)
}
