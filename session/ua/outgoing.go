package ua

import (
	"errors"
	"fmt"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// Dial says what call to make.
type Dial struct {
	Kind session.Kind
	// Target is the group or the user.
	Target string
	// Session, if set, is the identity of a group call to rejoin.
	Session string
	// The rest is for private calls. NoFloorControl makes one full duplex. ManualAnswer asks for the
	// callee's consent, and ForceAnswer overrules the callee's setting.
	NoFloorControl, ManualAnswer, ForceAnswer bool
}

func (d Dial) check() error {
	switch {
	case d.Kind != session.Private && d.Kind != session.Prearranged && d.Kind != session.Chat && d.Kind != session.Broadcast:
		return fmt.Errorf("%q is not a kind of call", d.Kind)
	case d.Kind != session.Private && (d.NoFloorControl || d.ManualAnswer || d.ForceAnswer):
		return errors.New("only a private call can go without floor control or choose how it is answered")
	case d.ManualAnswer && d.ForceAnswer:
		return errors.New("an answer cannot be both manual and forced")
	case d.Session != "" && sip.Identity(d.Session) == "":
		return fmt.Errorf("%q is not a session identity", d.Session)
	}
	_, err := sip.ParseURI(d.Target)
	return err
}

// Call sends the INVITE and returns. A CallEstablished or a CallFailed event follows. The INVITE
// that starts a private, pre-arranged or broadcast call also asks for the floor.
func (u *UA) Call(d Dial) (c *Call, err error) {
	if err := d.check(); err != nil {
		return nil, err
	}
	u.loop.Sync(func() { c, err = u.dial(d) })
	return c, err
}

func (u *UA) dial(d Dial) (*Call, error) {
	if u.closing {
		return nil, ErrClosed
	}
	if u.current != nil {
		return nil, fmt.Errorf("%w with %s", ErrBusy, u.current.details.Target)
	}
	c, err := u.newCall(Details{Kind: d.Kind, Target: d.Target}, dialling)
	if err != nil {
		return nil, err
	}
	c.offer.ImplicitRequest = d.Kind != session.Chat && d.Session == ""
	c.offer.Granted = c.offer.ImplicitRequest && !u.cfg.ExplicitGrant
	body := sip.Content{SDP: c.describe(!d.NoFloorControl, c.offer, u.cfg.formats()...), Info: negotiate.Info(d.Kind)}
	body.Info.ClientID = u.cfg.ClientID
	headers, target := u.service(), u.cfg.PSI
	if d.Kind == session.Private {
		body.Recipients, headers = []string{d.Target}, append(headers, d.answerMode())
	} else {
		body.Info.RequestURI = d.Target
	}
	if d.Session != "" {
		target = d.Session
	}
	u.current, u.calls[c] = c, struct{}{}
	c.session = u.open(target).Invite(c.sessionConfig(), headers, body)
	return c, nil
}

func (d Dial) answerMode() sip.Header {
	switch {
	case d.ForceAnswer:
		return sip.H("Priv-Answer-Mode", "Auto")
	case d.ManualAnswer:
		return sip.H("Answer-Mode", "Manual")
	}
	return sip.H("Answer-Mode", "Auto")
}

func (c *Call) onAccepted(r *sip.Response, answer []byte) {
	c.ua.noteNAT(r)
	if err := c.adopt(answer); err != nil {
		c.fail(err)
		return
	}
	warning, text := r.Warning()
	agreed := c.remote.Floor.Params.Within(c.offer)
	// Warning 123 says that the call was running, so the INVITE only joined it.
	initiator := c.offer.ImplicitRequest && warning != sip.WarnSessionExists
	implicit := agreed.Granted || agreed.ImplicitRequest || initiator && c.ua.dialect.AlwaysImplicit
	if agreed.SSRC != 0 {
		c.talk.ssrc = agreed.SSRC
	}
	// A refresh must neither ask for the floor again nor reopen the choice of format.
	c.session.Describe(c.describe(true, sdp.FloorParams{Queueing: c.offer.Queueing, Priority: c.offer.Priority}, c.ownFormat()))
	c.establish(opening{initiator: initiator, implicit: implicit, granted: agreed.Granted, priority: agreed.Priority, warning: text})
	c.resolveCrossing()
}
