package ua

import (
	"cmp"
	"context"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// Patch joins the groups of a temporary group, also while their calls are running, until Split. It is for a dispatcher.
func (u *UA) Patch(ctx context.Context, group string) error {
	return u.regroup(ctx, group, GroupPatched)
}

// Split ends the call of a temporary group. The calls of its groups go on, each alone.
func (u *UA) Split(ctx context.Context, group string) error { return u.regroup(ctx, group, GroupSplit) }

func (u *UA) regroup(ctx context.Context, group string, event EventType) error {
	body := sip.Content{Info: new(sip.Info), Regroup: &sip.Regroup{Group: group, Remove: event == GroupSplit}}
	return u.tellGroup(ctx, group, body, func(r *sip.Response) {
		_, warning := r.Warning()
		u.emit(Event{Type: event, Details: Details{Target: group}, Reason: warning})
	})
}

// tellGroup sends a MESSAGE about a group, and passes a 2xx to accepted if that is set.
func (u *UA) tellGroup(ctx context.Context, group string, body sip.Content, accepted func(*sip.Response)) error {
	if _, err := sip.ParseURI(group); err != nil {
		return err
	}
	body.Info.RequestURI = group
	return u.await(ctx, func(done func(error)) {
		u.message(body, func(r *sip.Response) {
			if !r.OK() {
				done(r.Refusal())
				return
			}
			if accepted != nil {
				accepted(r)
			}
			done(nil)
		})
	})
}

func (u *UA) message(body sip.Content, done func(*sip.Response)) {
	body.Info.ClientID = u.cfg.ClientID
	u.open(u.cfg.PSI).Request("MESSAGE", body.Message(u.service()...), done)
}

// onMessage takes news of a group's alerts and its state.
func (u *UA) onMessage(in *sip.Incoming) error {
	body, err := in.Content()
	if err != nil {
		return err
	}
	if body.Info == nil {
		return sip.Refuse(415, "", sip.H("Accept", "application/vnd.3gpp.mcptt-info+xml, multipart/mixed"))
	}
	in.Respond(sip.Reply(200))
	info, group := body.Info, Details{Target: body.Info.CallingGroup}
	if info.AlertReceived {
		return nil
	}
	if event, ok := map[sip.Flag]EventType{sip.True: AlertRaised, sip.False: AlertCancelled}[info.Alert]; ok {
		u.emit(Event{Type: event, Details: group, By: cmp.Or(info.OriginatedBy, info.CallingUser), Location: body.Location})
	}
	if group.Urgency = negotiate.Urgency(info, floor.Normal); group.Urgency > floor.Normal {
		u.emit(Event{Type: UrgencyChanged, Details: group, By: info.CallingUser})
	} else if info.Emergency == sip.False || info.ImminentPeril == sip.False {
		u.emit(Event{Type: UrgencyChanged, Details: group})
	}
	return nil
}
