package ua

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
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
	details Details
	phase   phase
	ending  Event
	session *sip.Session
	// crossing is the server's INVITE for the group that this call is dialling.
	crossing   *sip.Incoming
	conference *subscription

	ports  media.Pair
	origin negotiate.Origin
	offer  sdp.FloorParams // as last offered or answered
	remote sdp.Description
	format sdp.Format // as the server describes it

	machine   *participant.Machine // nil until the call is established, and without floor control
	floorSSRC uint32
	early     media.Early
	wish      action // the press or release that came before the machine existed
	timer     loop.Timer
	talk      talk
}

func (u *UA) newCall(details Details, p phase) (*Call, error) {
	ports, err := u.ports.Open(u.flow.Local.Addr())
	if err != nil {
		return nil, fmt.Errorf("cannot open media ports: %w", err)
	}
	c := &Call{ua: u, done: make(chan struct{}), details: details, phase: p, ports: ports, floorSSRC: negotiate.NewSSRC(), talk: newTalk()}
	c.offer = sdp.FloorParams{Priority: 255} // the server lowers it to what the user may have
	if !u.cfg.NoQueueing {
		c.offer.Queueing = u.dialect.Queueing
	}
	return c, ports.Serve(c.onAudio, c.onFloor)
}

func (c *Call) sessionConfig() sip.SessionConfig {
	return sip.SessionConfig{Handler: handler{c}, Expires: c.ua.cfg.SessionExpires}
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

func (c *Call) hangup() { c.session.End(sip.WarnDeclined) }

// Refresh refreshes the session now (RFC 4028).
func (c *Call) Refresh() error {
	return c.do(func() error {
		if c.phase != established {
			return fmt.Errorf("the call is %s", c.phase)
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
	return c.origin.Marshal(d)
}

// adopt takes the server's description, if the UA can use it. Otherwise nothing changes.
func (c *Call) adopt(text []byte) error {
	remote, err := negotiate.Parse(text)
	if err != nil {
		return err
	}
	format, err := negotiate.Pick(remote.Audio, c.ua.cfg.formats()...)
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
	params := sdp.FloorParams{Queueing: c.offer.Queueing, Priority: c.offer.Priority}
	return c.describe(true, params.Within(c.remote.Floor.Params), c.format)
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

func (h handler) Offered(offer []byte) ([]byte, error) {
	if err := h.adopt(offer); err != nil {
		return nil, err
	}
	return h.answerSDP(), nil
}

func (h handler) Answered(answer []byte) {
	if answer == nil {
		return
	}
	if err := h.adopt(answer); err != nil {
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
	if u.current == c {
		u.current = nil
	}
	c.resolveCrossing()
}

// Closed is release step 2.
func (h handler) Closed() { h.free() }

func (c *Call) free() {
	if _, live := c.ua.calls[c]; !live {
		return
	}
	if delete(c.ua.calls, c); c.machine != nil {
		c.machine.Stop()
	}
	c.ports.Close()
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
