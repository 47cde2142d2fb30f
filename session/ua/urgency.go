package ua

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

var errPerilInPrivate = errors.New("the urgency of a private call is normal or emergency, and a group's may be imminent peril")

func (u *UA) resourcePriority(urgency floor.Urgency) sip.Header {
	return sip.H("Resource-Priority", negotiate.ResourcePriority(u.cfg.ResourcePriority, urgency))
}

// SetUrgency declares an emergency or imminent peril by re-INVITE, and with that asks for the floor.
// Normal cancels the call's state. An UrgencyChanged or an UrgencyRefused event follows.
func (c *Call) SetUrgency(to floor.Urgency) error {
	return c.do(func() error {
		from := floor.Normal
		switch {
		case c.phase != established:
			return fmt.Errorf("the call is %s", c.phase)
		case to > floor.Emergency || to == floor.ImminentPeril && c.details.Kind == session.Private:
			return errPerilInPrivate
		case to == floor.Normal && c.details.Urgency == floor.Normal:
			return errors.New("the call is in neither an emergency nor imminent peril")
		case c.air != nil:
			return c.declareOffNetwork(to)
		case to == floor.Normal:
			from = c.details.Urgency
		}
		if m, ok := c.machine.(*participant.Machine); ok && to > floor.Normal {
			m.SetUrgency(c.details.Urgency, to)
			c.report(m.Upgrade(c.ua.loop.Now()))
			c.settle()
		}
		info, params := negotiate.Declare(negotiate.Info(c.details.Kind), from, to), c.lasting()
		if info.ClientID, params.ImplicitRequest = c.ua.cfg.ClientID, to > floor.Normal; c.details.Kind != session.Private {
			info.RequestURI = c.details.Target
		}
		c.session.Reoffer(c.describe(true, params, c.ownFormat()), sip.Headers{c.ua.resourcePriority(to)}, info)
		return nil
	})
}

// onDeclared takes the outcome of SetUrgency. The server's 200 may give a state other than the one asked for.
func (c *Call) onDeclared(a sip.Answer) {
	asked := negotiate.Urgency(a.Asked, floor.Normal)
	if a.Response.OK() {
		body, _ := a.Response.Content() // without one, it is as asked
		c.declared, c.details.Urgency = asked, negotiate.Urgency(cmp.Or(body.Info, a.Asked), c.details.Urgency)
		c.announceUrgency(cmp.Or(cmp.Or(body.Info, a.Asked).CallingUser, c.ua.cfg.User))
		return
	}
	if c.machine != nil {
		// The request that went with it is withdrawn, unless it has been answered already.
		c.machine.SetUrgency(c.details.Urgency, c.declared)
		if state := c.state(); asked > floor.Normal && (state == participant.PendingRequest || state == participant.PendingRelease) {
			c.report(c.machine.Release(c.ua.loop.Now()))
			c.settle()
		}
	}
	refusal := a.Response.Refusal()
	c.emit(Event{Type: UrgencyRefused, Status: refusal.Status, Reason: refusal.Text})
}

// follow takes the indicators in a request of the server's. info may be nil.
func (c *Call) follow(info *sip.Info) {
	before := c.details.Urgency
	if c.details.Urgency = negotiate.Urgency(info, before); c.details.Urgency != before && c.phase == established {
		c.announceUrgency(info.CallingUser)
	}
}

func (c *Call) announceUrgency(by string) {
	if c.declared != c.details.Urgency {
		c.declared = floor.Normal
	}
	if c.machine != nil {
		c.machine.SetUrgency(c.details.Urgency, c.declared)
	}
	if c.details.Urgency == floor.Normal {
		by = ""
	}
	c.emit(Event{Type: UrgencyChanged, By: by})
}

// Alert raises an emergency alert in a group, which needs no call (TS 24.379 12.1.1).
func (u *UA) Alert(ctx context.Context, group string, where sip.Location) error {
	return u.tellGroup(ctx, group, sip.Content{Info: &sip.Info{Alert: sip.True}, Location: &where}, nil)
}

// CancelAlert cancels the user's own alert, or if user is set, another's.
func (u *UA) CancelAlert(ctx context.Context, group, user string) error {
	return u.tellGroup(ctx, group, sip.Content{Info: &sip.Info{Alert: sip.False, OriginatedBy: user}}, nil)
}

// CancelUrgency ends a group's emergency or imminent peril from outside its call. An UrgencyChanged event gives what remains.
func (u *UA) CancelUrgency(ctx context.Context, group string, which floor.Urgency) error {
	return u.tellGroup(ctx, group, sip.Content{Info: negotiate.Declare(new(sip.Info), which, floor.Normal)}, func(r *sip.Response) {
		body, _ := r.Content() // without one, it is as asked
		u.emit(Event{Type: UrgencyChanged, Details: Details{Target: group, Urgency: negotiate.Urgency(body.Info, floor.Normal)}})
	})
}
