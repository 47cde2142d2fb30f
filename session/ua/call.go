package ua

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

// Details describes a call.
type Details struct {
	Kind session.Kind
	// Target is the group, or the other user of a private call.
	Target string
	// Caller is set in an incoming call.
	Caller string
	// Session is the session identity, with which a group call can be rejoined.
	Session string
	Codec   sdp.Codec
	Urgency floor.Urgency
	// PreEstablished is set if the call rides on the pre-established session.
	PreEstablished bool
	// Protected is set if the media is SRTP and SRTCP, and EndToEnd if its voice is under a group key.
	Protected, EndToEnd bool
}

type phase string

const (
	dialling    phase = "being set up"
	ringing     phase = "waiting for an answer"
	established phase = "established"
	released    phase = "over" // release step 1 is done
)

// Call is one call of a UA.
type Call struct {
	ua      *UA
	done    chan struct{}
	hearing atomic.Pointer[hearing] // nil unless the call is established

	// The rest belongs to the UA's loop.
	details  Details
	phase    phase
	ending   Event
	session  *sip.Session // the standby's, if it rides on one
	ride     *ride
	ownGroup string        // the constituent by way of which the UA is in a temporary group's call
	declared floor.Urgency // by this user
	channel  *channel
	// crossing is the server's INVITE for the group that this call is dialling.
	crossing   *sip.Incoming
	conference *subscription

	ports      media.Pair
	origin     *negotiate.Origin
	protection *protect.Link   // nil for clear media
	offer      sdp.FloorParams // as last offered or answered
	remote     sdp.Description
	format     sdp.Format // as the server describes it

	air       *air    // set off-network
	machine   machine // nil until the call is established, and without floor control
	floorSSRC uint32
	early     media.Early
	wish      action // the press or release that came before the machine existed
	timer     loop.Timer
	talk      talk
}

// newCall returns a call without media or signalling.
func (u *UA) newCall(details Details, p phase) *Call {
	return &Call{ua: u, done: make(chan struct{}), details: details, phase: p, floorSSRC: negotiate.NewSSRC(), talk: newTalk(), offer: u.floorOffer()}
}

func (u *UA) floorOffer() sdp.FloorParams {
	offer := sdp.FloorParams{Priority: 255} // the server lowers it to what the user may have
	if !u.cfg.NoQueueing {
		offer.Queueing = u.dialect.Queueing
	}
	return offer
}

func (u *UA) enrol(c *Call) {
	if u.calls[c], u.live = struct{}{}, append(u.live, c); u.current == nil || c.phase == dialling {
		u.current = c
	}
}

// Select makes this the UA's current call.
func (c *Call) Select() error {
	return c.do(func() error {
		if c.phase == released {
			return fmt.Errorf("the call is %s", c.phase)
		}
		c.ua.current = c
		return nil
	})
}

func (c *Call) sessionConfig() sip.SessionConfig {
	return sip.SessionConfig{Handler: handler{c}, Expires: c.ua.cfg.SessionExpires, Credentials: c.ua.credentials}
}

// Details returns what is known of the call.
func (c *Call) Details() (d Details) {
	c.ua.loop.Sync(func() { d = c.details })
	return d
}

// Done is closed at release step 2.
func (c *Call) Done() <-chan struct{} { return c.done }

// Hangup leaves the call, cancels it, or declines it. Floor messages and voice stop at once.
func (c *Call) Hangup() { c.ua.loop.Sync(c.hangup) }

func (c *Call) hangup() {
	switch r := c.ua.radio; {
	case r != nil && r.call == c:
		r.leave()
	case r != nil:
	case c.ride != nil:
		c.leaveRide()
	default:
		c.session.End(sip.WarnDeclined)
	}
}

// Refresh refreshes the session now (RFC 4028).
func (c *Call) Refresh() error {
	return c.do(func() error {
		if c.phase != established {
			return fmt.Errorf("the call is %s", c.phase)
		}
		if c.air != nil {
			return ErrOffNetwork
		}
		c.session.Refresh()
		return nil
	})
}

func (c *Call) do(f func() error) (err error) {
	c.ua.loop.Sync(func() { err = f() })
	return err
}

func (c *Call) emit(e Event) {
	if e.Call, e.Details = c, c.details; e.State == "" {
		e.State = c.state()
	}
	c.ua.emit(e)
}

func (c *Call) state() participant.State {
	if c.machine == nil {
		return participant.StartStop
	}
	return c.machine.State()
}

// describe returns this side's SDP. Once the server's is known, it has the same lines as that.
func (c *Call) describe(withFloor bool, params sdp.FloorParams, formats ...sdp.Format) []byte {
	d := sdp.Description{Audio: sdp.Audio{Addr: c.ports.Audio.Addr, Formats: formats}}
	if withFloor {
		d.Floor = sdp.Floor{Addr: c.ports.Floor.Addr, Params: params}
	}
	if c.remote.Audio.Formats != nil {
		d = c.remote.Answer(d.Audio, d.Floor)
	}
	return c.origin.Marshal(c.protection.Describe(d))
}

// adopt takes the server's description, if the UA can use it. Otherwise nothing changes.
func (c *Call) adopt(text []byte) error { return c.take(text, c.protect) }

func (c *Call) take(text []byte, protect func(sdp.Description) error) error {
	remote, err := negotiate.Parse(text)
	if err != nil {
		return err
	}
	format, err := negotiate.Pick(remote.Audio, c.ua.cfg.formats()...)
	if err == nil {
		err = protect(remote)
	}
	if err != nil {
		return err
	}
	changed := !format.Compatible(c.format)
	c.remote, c.format, c.details.Codec = remote, format, format.Codec
	if c.listen(); changed && c.phase == established {
		c.talk.stop()
		c.syncVoice()
	}
	return nil
}

// answerSDP is the answer to the server's latest offer.
func (c *Call) answerSDP() []byte {
	return c.describe(true, c.lasting().Within(c.remote.Floor.Params), c.format)
}

// lasting returns the floor parameters without those that only a first offer has.
func (c *Call) lasting() sdp.FloorParams {
	return sdp.FloorParams{Queueing: c.offer.Queueing, Priority: c.offer.Priority, FloorSSRC: c.offer.FloorSSRC}
}

// ownFormat returns the call's format under the number that this side's offers give it.
func (c *Call) ownFormat() sdp.Format {
	formats := c.ua.cfg.formats()
	return formats[max(0, slices.IndexFunc(formats, c.format.Compatible))]
}

// handler keeps the SIP session's callbacks out of Call's exported methods.
type handler struct{ *Call }

func (h handler) Progress(r *sip.Response) {
	if r.Status == 180 {
		h.emit(Event{Type: CallRinging})
	}
}

func (h handler) Established(r *sip.Response, answer []byte) { h.onAccepted(r, answer) }

func (h handler) Offered(_ *sip.Incoming, body sip.Content) (_ sip.Headers, answer sip.Content, _ error) {
	if body.SDP != nil {
		before := h.remote.Floor.Addr
		if err := h.take(body.SDP, h.protection.Renew); err != nil {
			return nil, answer, err
		}
		if answer.SDP = h.answerSDP(); h.remote.Floor.Addr != before {
			h.ua.loop.Do(h.onMoved)
		}
	}
	h.follow(body.Info)
	return nil, answer, nil
}

func (h handler) Informed(info sip.Info) { h.follow(&info) }

func (h handler) Answered(a sip.Answer) {
	if a.Asked != nil {
		h.session.Describe(h.describe(true, h.lasting(), h.ownFormat()))
		h.onDeclared(a)
	}
	if a.SDP == nil {
		return
	}
	if err := h.adopt(a.SDP); err != nil {
		h.fail(err)
	}
}

// Closing is release step 1.
func (h handler) Closing(e sip.Ending) {
	c, u := h.Call, h.ua
	ending := Event{Type: CallFailed, Status: 487, Reason: string(e.Cause)}
	switch {
	case c.phase == established:
		ending.Type, ending.Status = CallReleased, 0
	case e.Refusal != nil:
		ending.Status, ending.Reason = e.Refusal.Status, e.Refusal.Text
	case c.phase == ringing && e.Cause == sip.EndedLocally:
		ending.Status = sip.RefusalOf(sip.WarnDeclined).Status
	}
	if c.ending.Type == "" {
		c.ending = ending
	}
	if c.phase = released; c.machine != nil {
		c.machine.Silence()
	}
	c.listen()
	c.timer.Stop()
	c.talk.stop()
	c.talk.keepAlive.Stop()
	c.conference.cancel()
	c.channel.close()
	if u.live = slices.DeleteFunc(u.live, func(other *Call) bool { return other == c }); u.current == c {
		if u.current = nil; len(u.live) > 0 {
			u.current = u.live[0]
		}
	}
	c.resolveCrossing()
}

// Closed is release step 2.
func (h handler) Closed() { h.free() }

func (c *Call) free() {
	if _, live := c.ua.calls[c]; !live {
		return
	}
	delete(c.ua.calls, c)
	c.machine = nil
	c.air.close()
	c.channel.close()
	c.closePorts()
	c.emit(c.ending)
	close(c.done)
}

// fail ends a call whose SDP cannot be used.
func (c *Call) fail(err error) {
	c.ending = Event{Type: CallReleased, Reason: cmp.Or(sip.RefusalOf(err).Text, err.Error())}
	if c.phase != established {
		c.ending.Type, c.ending.Status = CallFailed, 488
	}
	c.session.End(err)
}

var errNoFloorControl = errors.New("the call has no floor control")
