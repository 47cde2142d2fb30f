package ua

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

const standbyRetry = 5 * time.Second

// standby is the pre-established session (TS 24.379 clause 8). It keeps its SDP and its ports in
// a Call that is never established, and lends them to one real call after another.
type standby struct {
	*Call
	call    *Call
	speaker atomic.Pointer[Call] // that call, for the reader of voice
	last    string               // the identity of the call before
	open    bool
	result  func(error) // until the INVITE has its outcome
	closed  chan struct{}
}

// PreEstablish sets up a session on which later calls start without an INVITE. If it is lost, it is
// set up again. A call that it cannot carry, such as a second one, is made in the ordinary way.
func (u *UA) PreEstablish(ctx context.Context) error {
	return u.await(ctx, func(done func(error)) {
		u.preEstablish(func(err error) {
			u.wantStandby = u.wantStandby || err == nil && !u.closing
			done(err)
		})
	})
}

func (u *UA) preEstablish(done func(error)) {
	switch {
	case u.closing:
		done(ErrClosed)
		return
	case u.standby != nil:
		done(errors.New("there is a pre-established session already"))
		return
	}
	sb := &standby{Call: u.newCall(Details{}, dialling), result: done, closed: make(chan struct{})}
	sb.offerProtection()
	var err error
	if sb.ports, err = u.ports.Open(u.flow.Local.Addr()); err == nil {
		err = sb.ports.Serve(sb.onAudio, u.onLoop(sb.onFloor))
	}
	if err != nil {
		done(fmt.Errorf("cannot open media ports: %w", err))
		return
	}
	if u.standby = sb; u.standbys == nil {
		u.standbys = map[*standby]struct{}{}
	}
	u.standbys[sb], sb.origin, sb.offer.ImplicitRequest = struct{}{}, new(negotiate.Origin), true
	config := sip.SessionConfig{Handler: sb, Expires: u.cfg.SessionExpires}
	sb.session = u.open(u.cfg.PreEstablishedPSI).Invite(config, u.service(), sip.Content{SDP: sb.describe(true, sb.offer, u.cfg.formats()...)})
}

func (sb *standby) onAudio(from netip.AddrPort, data []byte) {
	if c := sb.speaker.Load(); c != nil {
		c.onAudio(from, data)
	}
}

func (sb *standby) onFloor(from netip.AddrPort, data []byte) {
	if !sb.open || from != sb.remote.Floor.Addr {
		return
	}
	opened, forCall := sb.protection.OpenFloor(data), false
	for _, m := range sb.ua.parseFloor(from, opened) {
		switch m.Type {
		case floor.Connect:
			sb.onConnect(*m.Connection)
		case floor.Disconnect:
			sb.onDisconnect(*m.Connection)
		default:
			forCall = true
		}
	}
	if forCall && sb.call != nil {
		sb.call.onFloor(from, opened)
	}
}

func (sb *standby) acknowledge(reason floor.Reason) {
	sb.sendFloor(floor.Message{Type: floor.Acknowledge, SSRC: sb.floorSSRC, Connection: &floor.Connection{Reason: floor.Some(reason)}})
}

// move takes the server's description, for the call that rides on the session too.
func (sb *standby) move(text []byte) error {
	err := sb.adopt(text)
	if err == nil && sb.call != nil {
		err = sb.call.adopt(text)
	}
	return err
}

func (*standby) Progress(*sip.Response) {}

func (sb *standby) Established(r *sip.Response, answer []byte) {
	sb.ua.noteNAT(r)
	err := sb.adopt(answer)
	if err == nil && !sb.remote.Floor.Enabled() {
		err = errNoFloorControl
	}
	if err != nil {
		sb.conclude(err)
		sb.session.End(err)
		return
	}
	sb.open = true
	if sb.session.Describe(sb.describe(true, sb.offer, sb.ownFormat())); sb.ua.behindNAT {
		sb.keepAlive(100 * time.Millisecond)
	}
	sb.ua.emit(Event{Type: PreEstablished})
	sb.conclude(nil)
}

func (sb *standby) conclude(err error) {
	if done := sb.result; done != nil {
		sb.result = nil
		done(err)
	}
}

func (sb *standby) Offered(_ *sip.Incoming, body sip.Content) (_ sip.Headers, answer sip.Content, _ error) {
	if body.SDP != nil {
		if err := sb.move(body.SDP); err != nil {
			return nil, answer, err
		}
		answer.SDP = sb.describe(true, sb.offer.Within(sb.remote.Floor.Params), sb.format)
	}
	if body.Info != nil {
		sb.Informed(*body.Info)
	}
	return nil, answer, nil
}

func (sb *standby) Informed(info sip.Info) {
	if sb.call != nil {
		sb.call.follow(&info)
	}
}

func (sb *standby) Answered(a sip.Answer) {
	if a.Asked != nil {
		if sb.session.Describe(sb.describe(true, sb.offer, sb.ownFormat())); sb.call != nil && sb.call.phase == established {
			sb.call.onDeclared(a)
		}
	}
	if a.SDP != nil && sb.move(a.SDP) != nil {
		sb.session.End(nil)
	}
}

// Closing is release step 1, and the end of the call that rides on the session.
func (sb *standby) Closing(e sip.Ending) {
	u, wasOpen := sb.ua, sb.open
	sb.open, u.standby = false, nil
	if sb.talk.keepAlive.Stop(); sb.call != nil {
		sb.call.drop(e)
	}
	if e.Refusal != nil {
		sb.conclude(e.Refusal)
	}
	if sb.conclude(errors.New(string(e.Cause))); wasOpen && !u.closing {
		u.emit(Event{Type: PreEstablishedReleased, Reason: string(e.Cause)})
	}
	if u.wantStandby {
		u.renewStandby.Set(u.loop, standbyRetry, func() { u.preEstablish(func(error) {}) })
	}
}

// Closed is release step 2.
func (sb *standby) Closed() {
	if _, live := sb.ua.standbys[sb]; live {
		delete(sb.ua.standbys, sb)
		sb.ports.Close()
		close(sb.closed)
	}
}
