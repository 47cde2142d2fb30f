package ua

import (
	"cmp"
	"errors"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

var errBusyHere = sip.Refuse(486, "")

// invited takes an INVITE, or returns the refusal to send.
func (u *UA) invited(in *sip.Incoming) error {
	content, err := in.Content()
	if err != nil {
		return err
	}
	details, old := detailsOf(in, content), u.current
	sameGroup := old != nil && details.Kind != session.Private && sip.Identity(old.details.Target) == sip.Identity(details.Target)
	switch {
	case u.closing:
		return sip.Refuse(480, "")
	case sameGroup && old.phase == dialling && old.crossing == nil:
		// Another member has started the call at the same moment. The server will join this
		// UA's own INVITE to it, and this one is needed only if that fails.
		old.crossing = in
		in.Respond(sip.Reply(100))
		return nil
	case old != nil && (!sameGroup || old.phase == dialling || old.details.Session == details.Session):
		return errBusyHere
	}
	c, err := u.newCall(details, ringing)
	if err != nil {
		return err
	}
	if err = c.adopt(content.SDP); err == nil {
		c.session, err = in.Session(u.loop, u.contact(), c.sessionConfig())
	}
	if err != nil {
		c.ports.Close()
		return err
	}
	if old != nil { // a group has one call, so the server has lost the old one
		old.hangup()
	}
	u.current, u.calls[c] = c, struct{}{}
	asked := in.Headers.Has("Answer-Mode", "Manual") || in.Headers.Has("Priv-Answer-Mode", "Manual")
	if in.Headers.Has("Priv-Answer-Mode", "Auto") || !u.cfg.ManualAnswer && !asked {
		c.accept()
		return nil
	}
	c.session.Ring()
	c.emit(Event{Type: CallIncoming})
	return nil
}

func detailsOf(in *sip.Incoming, content sip.Content) Details {
	info := cmp.Or(content.Info, new(sip.Info))
	contact, _ := in.Headers.Address("Contact")
	d := Details{Kind: session.Private, Caller: cmp.Or(info.CallingUser, in.From.URI), Session: contact.URI}
	switch d.Target = cmp.Or(info.CallingGroup, d.Caller); {
	case info.Broadcast:
		d.Kind = session.Broadcast
	case info.SessionType == sip.Chat:
		d.Kind = session.Chat
	case info.SessionType == sip.Prearranged || info.CallingGroup != "":
		d.Kind = session.Prearranged
	}
	return d
}

// resolveCrossing deals with the held INVITE, now that this call is established or has failed.
func (c *Call) resolveCrossing() {
	in := c.crossing
	if c.crossing = nil; in == nil {
		return
	}
	if c.phase == established || c.ending.Status == 487 {
		in.Refuse(errBusyHere)
		return
	}
	c.ua.loop.Do(func() { c.ua.handle(in) })
}

// Answer accepts a call that a CallIncoming event has reported.
func (c *Call) Answer() error {
	return c.do(func() error {
		if c.phase != ringing {
			return errors.New("the call is " + string(c.phase) + ", not waiting for an answer")
		}
		c.accept()
		return nil
	})
}

func (c *Call) accept() {
	c.hearing.Store(c.newHearing()) // voice may follow the 200 at once
	if c.session.Accept(nil, sip.Content{SDP: c.answerSDP()}) {
		c.establish(opening{priority: c.remote.Floor.Params.Priority})
	}
}
