package ua

import (
	"cmp"
	"errors"
	"slices"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

var errBusyHere = sip.Refuse(486, "")

// invited takes an INVITE, or returns the refusal to send.
func (u *UA) invited(in *sip.Incoming) error {
	content, err := in.Content()
	if err != nil {
		return err
	}
	c := u.newCall(detailsOf(in, content), ringing)
	if content.Info != nil {
		c.ownGroup = content.Info.AssociatedGroup
	}
	old, sameGroup := u.rivalOf(c)
	switch {
	case u.closing:
		return sip.Refuse(480, "")
	case sameGroup && old.phase == dialling && old.crossing == nil:
		// Another member has started the call at the same moment. The server will join this
		// UA's own INVITE to it, and this one is needed only if that fails.
		old.crossing = in
		in.Respond(sip.Reply(100))
		return nil
	case sameGroup && (old.phase == dialling || old.details.Session == c.details.Session),
		!sameGroup && old != nil && old.details.Urgency >= c.details.Urgency:
		return errBusyHere
	}
	if err := c.openPorts(); err != nil {
		return err
	}
	if err = c.adopt(content.SDP); err == nil {
		c.session, err = in.Session(u.loop, u.contact(), c.sessionConfig())
	}
	if err != nil {
		c.closePorts()
		return err
	}
	if old != nil { // a group has one call, so the server has lost the old one; or this one is more urgent
		old.hangup()
	}
	u.enrol(c)
	asked := in.Headers.Has("Answer-Mode", "Manual") || in.Headers.Has("Priv-Answer-Mode", "Manual")
	if in.Headers.Has("Priv-Answer-Mode", "Auto") || !u.cfg.ManualAnswer && !asked {
		c.accept()
		return nil
	}
	c.session.Ring()
	c.emit(Event{Type: CallIncoming})
	return nil
}

// rivalOf returns the call that a new one cannot stand beside: the same group's, or if there is no room, the least urgent.
func (u *UA) rivalOf(c *Call) (old *Call, sameGroup bool) {
	groups := func(c *Call) []string {
		return []string{sip.Identity(c.details.Target), sip.Identity(cmp.Or(c.ownGroup, c.details.Target))}
	}
	for _, old := range u.live {
		if c.details.Kind != session.Private && slices.ContainsFunc(groups(old), func(g string) bool { return slices.Contains(groups(c), g) }) {
			return old, true
		}
	}
	if len(u.live) < u.cfg.MaxCalls {
		return nil, false
	}
	return slices.MinFunc(u.live, func(a, b *Call) int { return cmp.Compare(a.details.Urgency, b.details.Urgency) }), false
}

func detailsOf(in *sip.Incoming, content sip.Content) Details {
	info := cmp.Or(content.Info, new(sip.Info))
	contact, _ := in.Headers.Address("Contact")
	d := Details{Kind: session.Private, Caller: cmp.Or(info.CallingUser, in.From.URI), Session: contact.URI, Urgency: negotiate.Urgency(info, floor.Normal)}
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
