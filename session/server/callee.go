package server

import (
	"cmp"
	"time"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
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
	l, err := c.newLeg(t.device, sdp.Description{})
	if err != nil {
		return err
	}
	info := negotiate.Info(c.kind)
	if info.RequestURI, info.CallingUser = t.user.ID, c.initiator.user.ID; c.initiator.private {
		info.CallingUser = anonymous
	}
	from := info.CallingUser
	if c.group != nil {
		from, info.CallingGroup = c.group.ID, c.group.ID
	} else {
		info.CalledParty = t.user.ID
	}
	headers := append(sip.AcceptContact(), mode, sip.H("P-Asserted-Identity", "<"+c.s.cfg.Identity+">"), sip.H("P-Asserted-Service", sip.ICSI))
	if t.core {
		headers = append(headers, c.s.newChargingVector())
	}
	if l.offered = c.formats; t.bare {
		info = nil
	} else {
		l.retryBare = func(status int) bool {
			t.bare = status == 415 || t.phone && (status == 400 || status == 500)
			return t.bare && c.phase != ended && c.invite(t, mode) == nil
		}
	}
	l.session = c.s.endpoint.Open(c.loop, sip.Dialog{
		Local: from, Remote: t.impu, Target: t.uri, Routes: t.routes, Contact: c.contact(t.flow), Flow: t.flow, LargeByTCP: t.core,
	}).Invite(l.sessionConfig(), headers, sip.Content{SDP: l.describe(l.willing(), c.formats...), Info: info})
	l.noAnswer.Set(c.loop, cmp.Or(c.s.cfg.AnswerTimeout, 30*time.Second), func() { l.release(nil) })
	c.enrol(l)
	return nil
}

// Progress lets the caller of a private call hear that it rings.
func (l *leg) Progress(r *sip.Response) {
	if c := l.call; r.Status == 180 && c.kind == session.Private {
		c.initiator.session.Ring()
	}
}

// Established takes the answer to the server's INVITE.
func (l *leg) Established(_ *sip.Response, answer []byte) {
	l.contact, l.retryBare = l.session.Dialog().Target, nil
	l.Answered(answer)
}

// Answered takes the answer to any offer of the server's. The server does not transcode, so a
// client that chose a format before another fixed the call's is asked to change.
func (l *leg) Answered(text []byte) {
	if text == nil && l.state != invited {
		return // a refused offer leaves the media as it was
	}
	answer, err := negotiate.Parse(text)
	if err != nil {
		l.unusable(err)
		return
	}
	if err = l.adopt(answer); err != nil && l.state == joined {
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
	l.session.Reoffer(l.describe(l.willing(), l.call.formats...))
	return true
}

func (l *leg) unusable(err error) {
	l.call.log.Info("unusable SDP answer", "user", l.user.ID, "cause", err)
	l.failure = &sip.Refusal{Status: 488, Text: sip.RefusalOf(err).Text}
	l.release(nil)
}
