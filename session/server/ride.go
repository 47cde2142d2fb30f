package server

import (
	"cmp"
	"strings"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// T55 and T56 are shorter than the standard's default of 2 s, so that a client that is gone is
// invited by SIP soon. C55 and C56 are its default.
const (
	connectRepeat   = 500 * time.Millisecond
	connectAttempts = 3
)

// ride is the signalling of a leg on a pre-established session: Connect, Disconnect and Acknowledge
// on its floor channel (TS 24.380 9.3). It belongs to the call's loop.
type ride struct {
	leg     *leg
	standby *standby
	timer   loop.Timer
	// awaited is the message that has no Acknowledge yet, and attempts how often it has been sent.
	awaited         *floor.Message
	attempts        int
	closing, closed bool
}

// board puts a leg on a session, and reports whether that was free.
func (l *leg) board(sb *standby) bool {
	r := &ride{leg: l, standby: sb}
	if !sb.swap(nil, r) {
		return false
	}
	l.protection = sb.protection
	l.session, l.media = r, l.call.relay.Borrow(sb.bearer, l.ssrc, l, r.onAcknowledge)
	return true
}

// openRide takes a call that a REFER has asked for. No NOTIFY follows: a Connect or a Disconnect gives the outcome.
func (l *leg) openRide(r *request) error {
	if !l.call.mayRideOn(r.standby) {
		return sip.Refuse(488, "the pre-established session is not protected as this call must be")
	}
	if !l.board(r.standby) {
		return sip.Refuse(486, "the pre-established session is in use")
	}
	_ = l.adopt(r.offer) // the caller has checked the format
	r.in.Respond(sip.Reply(200, sip.H("Refer-Sub", "false")))
	return nil
}

// connectAtOnce invites a client on its pre-established session, if it has a free one and a Connect can say all that there is to say.
func (c *call) connectAtOnce(l *leg, mode sip.Header) bool {
	sb := c.s.standbyOf(l.device)
	if sb == nil || !c.mayRideOn(sb) || mode != (target{}).answerMode() || c.floor == nil || c.floor.upstream != nil || c.kind == session.Broadcast ||
		c.alarm.state("").urgency != floor.Normal {
		return false
	}
	if _, err := negotiate.Pick(sb.description().Audio, c.formats...); err != nil || !l.board(sb) {
		return false
	}
	u := l.user
	l.device = sb.device
	l.user = u
	c.enrol(l)
	if r, ok := l.session.(*ride); ok {
		r.await(floor.Connect, c.caller, "")
	}
	return true
}

func (r *ride) onLoop(f func()) {
	r.leg.call.loop.Do(func() {
		if !r.closing {
			f()
		}
	})
}

// await sends a Connect or a Disconnect until it is acknowledged.
func (r *ride) await(t floor.Type, caller, warning string) {
	c := r.leg.call
	conn := &floor.Connection{Kind: floor.SessionPrivate, Session: r.standby.source.Contact(c.id), Warning: warning[:min(len(warning), 200)], Caller: caller}
	if c.group != nil {
		if conn.Kind, conn.Group = floor.SessionPrearranged, c.group.ID; c.kind == session.Chat {
			conn.Kind = floor.SessionChat
		}
	}
	r.awaited, r.attempts = &floor.Message{Type: t, AckRequired: true, SSRC: c.floor.ssrc, Connection: conn}, 0
	r.repeat()
}

func (r *ride) repeat() {
	if r.attempts++; r.attempts > connectAttempts || r.leg.media.Displaced() {
		r.finish(sip.Ending{Cause: sip.EndedNoAck, Refusal: &sip.Refusal{Status: 408}})
		return
	}
	if err := r.standby.bearer.Send(*r.awaited); err != nil {
		r.leg.call.log.Error("cannot encode a floor message", "error", err)
	}
	r.leg.noteFloor(r.leg.call.loop.Now(), r.awaited, 1)
	r.timer.Set(r.leg.call.loop, connectRepeat, r.repeat)
}

// onAcknowledge is 9.3.2.4.7 and 9.3.2.5.2.
func (r *ride) onAcknowledge(m floor.Message) {
	l := r.leg
	if l.noteFloor(l.call.loop.Now(), &m, 0); r.awaited == nil {
		return
	}
	r.timer.Stop()
	switch r.awaited = nil; {
	case r.closing:
		r.close()
	case m.Connection.Reason.Value != floor.ReasonAccepted:
		r.end(sip.Ending{Cause: sip.EndedRefused, Refusal: &sip.Refusal{Status: 486}}, "")
	case l.state != invited:
	case l.adopt(r.standby.description()) != nil: // another has fixed the call's format meanwhile
		r.end(sip.Ending{Cause: sip.EndedRefused, Refusal: &sip.Refusal{Status: 488}}, "")
	default:
		l.retry = nil
		l.call.onReady(l)
	}
}

// Accept tells the client that its REFER has led to a call.
func (r *ride) Accept(headers sip.Headers, body sip.Content) bool {
	if r.closing {
		return false
	}
	_, warning := sip.Message{Headers: headers}.Warning()
	if r.await(floor.Connect, "", warning); body.Info != nil {
		r.Inform(*body.Info)
	}
	return !r.closing
}

func (*ride) Ring()           {}
func (*ride) Describe([]byte) {}

func (r *ride) Reoffer(_ []byte, headers sip.Headers, info *sip.Info) {
	r.standby.loop.Post(func() { r.standby.session.Reoffer(nil, headers, info) })
}

func (r *ride) Inform(info sip.Info) {
	r.standby.loop.Post(func() { r.standby.session.Inform(info) })
}

// End sends Disconnect. If the REFER has not led to a call, that says why.
func (r *ride) End(why error) {
	var warning string
	if why != nil && r.leg.in != nil {
		refusal := sip.RefusalOf(why)
		warning = cmp.Or(refusal.Text, strings.TrimSpace(refusal.Error()))
	}
	r.end(sip.Ending{Cause: sip.EndedLocally}, warning)
}

func (r *ride) end(e sip.Ending, warning string) {
	if r.closing {
		return
	}
	r.closing = true
	r.await(floor.Disconnect, "", warning)
	r.silence(e)
}

// finish ends the leg with no further word to the client.
func (r *ride) finish(e sip.Ending) {
	if !r.closing {
		r.closing = true
		r.silence(e)
	}
	r.close()
}

func (r *ride) silence(e sip.Ending) {
	r.standby.swap(r, nil)
	r.leg.Closing(e)
}

func (r *ride) close() {
	if r.timer.Stop(); !r.closed {
		r.closed, r.awaited = true, nil
		r.leg.call.loop.Do(r.leg.Closed)
	}
}
