package ua

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/talkburst/talkburst/floor"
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
	// Urgency declares an emergency, or for a group imminent peril.
	Urgency floor.Urgency
	// The rest is for private calls. NoFloorControl makes one full duplex. ManualAnswer asks for the
	// callee's consent, and ForceAnswer overrules the callee's setting.
	NoFloorControl, ManualAnswer, ForceAnswer bool
}

func (d Dial) check() error {
	switch {
	case d.Kind != session.Private && d.Kind != session.Prearranged && d.Kind != session.Chat && d.Kind != session.Broadcast && d.Kind != session.OffNetwork:
		return fmt.Errorf("%q is not a kind of call", d.Kind)
	case d.Kind != session.Private && (d.NoFloorControl || d.ManualAnswer || d.ForceAnswer):
		return errors.New("only a private call can go without floor control or choose how it is answered")
	case d.Urgency > floor.Emergency || d.Urgency == floor.ImminentPeril && d.Kind == session.Private:
		return errPerilInPrivate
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
//
// Off-network it joins the group's call, or starts one. If the kind is Prearranged, the user has the floor of a new call.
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
	if u.radio != nil {
		return u.radio.dial(d)
	}
	if d.Kind == session.OffNetwork {
		return nil, errors.New("the UA is not off-network")
	}
	c := u.newCall(Details{Kind: d.Kind, Target: d.Target, Urgency: d.Urgency}, dialling)
	if old, _ := u.rivalOf(c); old != nil {
		return nil, fmt.Errorf("%w with %s", ErrBusy, old.details.Target)
	}
	c.declared, c.offer.ImplicitRequest = d.Urgency, d.Kind != session.Chat && d.Session == ""
	if sb := u.standby; sb != nil && sb.open && sb.call == nil && !d.NoFloorControl && !c.terms().EndToEnd {
		c.refer(sb, d)
	} else if err := c.invite(d); err != nil {
		return nil, err
	}
	u.enrol(c)
	return c, nil
}

func (c *Call) invite(d Dial) error {
	c.offerProtection()
	if err := c.openPorts(); err != nil {
		return err
	}
	u := c.ua
	c.offer.Granted = c.offer.ImplicitRequest && !u.cfg.ExplicitGrant
	headers, body := u.invitation(d)
	if body.SDP = c.describe(!d.NoFloorControl, c.offer, u.cfg.formats()...); d.Kind == session.Private {
		body.Recipients = []string{d.Target}
	}
	c.session = u.open(cmp.Or(d.Session, u.cfg.PSI)).Invite(c.sessionConfig(), u.service(headers...), body)
	return nil
}

// invitation returns what an INVITE and a REFER both say of a call.
func (u *UA) invitation(d Dial) (headers sip.Headers, body sip.Content) {
	body.Info = negotiate.Declare(negotiate.Info(d.Kind), floor.Normal, d.Urgency)
	if body.Info.ClientID = u.cfg.ClientID; d.Kind == session.Private {
		headers = append(headers, d.answerMode())
	} else {
		body.Info.RequestURI = d.Target
	}
	if d.Urgency > floor.Normal {
		headers = append(headers, u.resourcePriority(d.Urgency))
	}
	return headers, body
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
	body, _ := r.Content() // the SDP in it has been read
	c.details.Urgency = negotiate.Urgency(body.Info, c.details.Urgency)
	// A refresh must neither ask for the floor again nor reopen the choice of format.
	c.session.Describe(c.describe(true, c.lasting(), c.ownFormat()))
	c.establish(opening{
		initiator: initiator, implicit: implicit, granted: agreed.Granted, priority: agreed.Priority, warning: text,
		ssrc: floor.Optional[uint32]{Value: agreed.SSRC, Present: agreed.SSRC != 0},
	})
	c.resolveCrossing()
}
