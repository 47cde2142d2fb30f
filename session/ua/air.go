package ua

import (
	"errors"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/monp"
	"github.com/talkburst/talkburst/session/voice"
)

// air is the media and the floor of an off-network call. A nil one may be closed.
type air struct {
	machine      *offnetwork.Machine
	audio, floor *media.Multicast
}

func (a *air) close() {
	if a != nil {
		a.audio.Close()
		a.floor.Close()
	}
}

// tune takes up the media of an announcement. If two calls merge and have the same, floor control goes on undisturbed.
func (c *Call) tune(m monp.Message, talk bool) error {
	u := c.ua
	d, err := sdp.ParseMulticast([]byte(m.SDP))
	if err == nil && (!d.Floor.Enabled() || d.Audio.Addr.Addr().Is4() != u.radio.cfg.Address.Addr().Is4()) {
		err = errors.New("the announced call has no floor control, or is in another IP family")
	}
	if err != nil {
		return err
	}
	format, err := negotiate.Pick(d.Audio, u.cfg.formats()...)
	if err != nil {
		return err
	}
	moved := d.Audio.Addr != c.remote.Audio.Addr || d.Floor.Addr != c.remote.Floor.Addr
	if !format.Compatible(c.format) {
		c.talk.stop()
	}
	if c.remote, c.format, c.details.Codec, c.details.Caller = d, format, format.Codec, m.User; m.User == u.cfg.User {
		c.details.Caller = ""
	}
	if moved {
		if err := c.openAir(); err != nil {
			return err
		}
	}
	if c.phase != established {
		c.startOffNetwork(urgencyOf(m), talk)
	} else if urgency := urgencyOf(m); urgency != c.details.Urgency {
		c.details.Urgency = urgency
		c.announceUrgency(m.ChangedBy)
	}
	c.settle()
	return nil
}

func (c *Call) openAir() (err error) {
	u, a := c.ua, &air{}
	if c.air.close(); c.air != nil {
		a.machine = c.air.machine
	}
	c.air = a
	if a.audio, err = u.radio.join(session.RTP, c.remote.Audio.Addr, c.onAirVoice); err != nil {
		return err
	}
	a.floor, err = u.radio.join(session.Floor, c.remote.Floor.Addr, u.readFloor(func(_ netip.AddrPort, messages []floor.Message) {
		for _, m := range messages {
			c.onAir(func(machine *offnetwork.Machine, now time.Time) participant.Output { return machine.Receive(now, m) })
		}
	}))
	return err
}

func (c *Call) startOffNetwork(urgency floor.Urgency, talk bool) {
	u := c.ua
	m, _ := offnetwork.New(offnetwork.Config{ // Start has checked the timers
		User: u.cfg.User, SSRC: c.talk.ssrc, Queueing: !u.cfg.NoQueueing, ConfirmQueuedGrant: u.cfg.ConfirmQueuedGrant, Timers: u.radio.cfg.Timers,
	})
	c.phase, c.machine, c.air.machine, c.details.Urgency = established, m, m, urgency
	m.SetUrgency(urgency, c.declared)
	out := m.Start(u.loop.Now(), talk)
	c.emit(Event{Type: CallEstablished})
	if c.report(out); c.declared > urgency {
		u.radio.declare(c.declared)
	}
	if c.wish == nil && c.declared > floor.Normal {
		c.wish = pressing(0)
	}
	if c.wish != nil {
		c.report(c.wish(m, u.loop.Now()))
	}
	c.wish = nil
}

func (c *Call) declareOffNetwork(to floor.Urgency) error {
	if to == floor.ImminentPeril && c.details.Urgency == floor.Emergency {
		return errors.New("the call is in an emergency, which outranks imminent peril")
	}
	if c.ua.radio.declare(to); to > floor.Normal {
		c.report(c.machine.Press(c.ua.loop.Now(), 0))
		c.settle()
	}
	return nil
}

func (c *Call) onAir(event func(*offnetwork.Machine, time.Time) participant.Output) {
	if c.phase == established {
		c.report(event(c.air.machine, c.ua.loop.Now()))
		c.settle()
	}
}

func (c *Call) introduce() { c.onAir((*offnetwork.Machine).Introduce) }

// onAirVoice asks the machine about each packet, since voice is what shows who has the floor.
func (c *Call) onAirVoice(_ netip.AddrPort, data []byte) {
	var p rtp.Packet
	if !media.ParseRTP(&p, data) || len(p.Payload) == 0 {
		return
	}
	var play bool
	var format sdp.Format
	c.ua.loop.Sync(func() {
		if format = c.format; p.PayloadType == format.PayloadType {
			c.onAir(func(m *offnetwork.Machine, now time.Time) (out participant.Output) {
				out, play = m.Media(now, p.SSRC)
				return out
			})
		}
	})
	if speaker := c.ua.cfg.Speaker; play && speaker != nil {
		speaker(voice.Packet{Format: format, SSRC: p.SSRC, Sequence: p.SequenceNumber, Timestamp: p.Timestamp, Payload: p.Payload})
	}
}
