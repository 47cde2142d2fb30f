package ua

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/session/voice"
)

// mostLate is how far the voice may fall behind, as after a suspend, before it skips ahead.
const mostLate = 200 * time.Millisecond

// talk is the voice that a call sends. It is paced on the loop, so none follows a Floor Release.
type talk struct {
	next      func() []byte // nil between bursts
	timer     loop.Timer
	keepAlive loop.Timer
	ssrc      uint32
	sequence  uint16
	timestamp uint32
	due       time.Time // of the packet that has that timestamp
	first     bool
	forced    bool // by Call.Talk
}

func newTalk() talk {
	return talk{ssrc: negotiate.NewSSRC(), sequence: uint16(rand.UintN(1 << 15)), timestamp: rand.Uint32()}
}

func (t *talk) stop() {
	t.timer.Stop()
	t.next = nil
}

// syncVoice talks for exactly as long as the user holds the floor, or throughout a call without floor control.
func (c *Call) syncVoice() {
	t := &c.talk
	may := t.forced || offnetwork.Equivalent(c.state()) == participant.HasPermission || c.machine == nil && c.details.Kind == session.Private
	switch {
	case c.phase != established || !may:
		t.stop()
	case t.next == nil:
		t.next, t.first = c.ua.cfg.Microphone.Burst(c.format), true
		c.skipTo(c.ua.loop.Now())
		c.speak()
	}
}

// skipTo lets the timestamp run on through a pause.
func (c *Call) skipTo(now time.Time) {
	t := &c.talk
	if !t.due.IsZero() && now.After(t.due) {
		t.timestamp += uint32(now.Sub(t.due)/voice.FrameTime) * c.frameTicks()
	}
	t.due = now
}

func (c *Call) frameTicks() uint32 {
	return uint32(c.format.Codec.ClockRate() / int(time.Second/voice.FrameTime))
}

func (c *Call) speak() {
	t := &c.talk
	if now := c.ua.loop.Now(); now.Sub(t.due) > mostLate {
		c.skipTo(now)
	}
	if payload := t.next(); payload != nil {
		c.sendRTP(payload, t.first)
		t.first = false
	}
	t.timestamp, t.due = t.timestamp+c.frameTicks(), t.due.Add(voice.FrameTime)
	t.timer.At(c.ua.loop, t.due, c.speak)
}

func (c *Call) sendRTP(payload []byte, marker bool) {
	t := &c.talk
	t.sequence++
	p := rtp.Packet{Payload: payload, Header: rtp.Header{
		Version: 2, Marker: marker, PayloadType: c.format.PayloadType, SequenceNumber: t.sequence, Timestamp: t.timestamp, SSRC: t.ssrc,
	}}
	if data, err := p.Marshal(); err == nil && !c.remote.Audio.NoReceive {
		c.transmit(session.RTP, data)
	}
}

// keepAlive opens the NAT for a listener, and shows the server which ports to latch on to. The
// first packets may overtake the 200, so they are repeated soon. An Ack changes no state.
func (c *Call) keepAlive(again time.Duration) {
	c.sendFloor(floor.Message{Type: floor.Ack, SSRC: c.floorSSRC, Source: floor.Some(floor.SourceParticipant), Acked: floor.Some(floor.Idle)})
	if c.talk.next == nil {
		c.sendRTP(nil, false)
	}
	c.talk.keepAlive.Set(c.ua.loop, again, func() { c.keepAlive(min(4*again, keepAliveInterval)) })
}

// hearing is what the reader of voice needs to know of a call, so that it never waits for the loop.
type hearing struct {
	from       netip.AddrPort
	format     sdp.Format
	ownType    uint8
	protection *protect.Link
	// These are set while a multicast channel is joined, on which the user's own voice comes back.
	channel netip.AddrPort
	recent  *recent
	ownSSRC uint32
}

func (c *Call) newHearing() *hearing {
	h := &hearing{from: c.remote.Audio.Addr, format: c.format, ownType: c.ownFormat().PayloadType, ownSSRC: c.talk.ssrc, protection: c.protection}
	if c.channel != nil {
		h.channel, h.recent = c.channel.source, &c.channel.recent
	}
	return h
}

// listen brings hearing into line with the call.
func (c *Call) listen() {
	if c.phase == established {
		c.hearing.Store(c.newHearing())
	} else {
		c.hearing.Store(nil)
	}
}

// onAudio passes on whatever speech the server sends: it may overtake the Floor Taken that announces it.
func (c *Call) onAudio(from netip.AddrPort, data []byte) {
	var p rtp.Packet
	h := c.hearing.Load()
	if c.ua.cfg.Speaker == nil || h == nil || from != h.from && from != h.channel || !media.ParseRTP(&p, h.protection.OpenVoice(nil, data)) || len(p.Payload) == 0 {
		return
	}
	speech := p.PayloadType == h.format.PayloadType || p.PayloadType == h.ownType
	if from == h.channel || h.protection.EndToEnd() { // one payload type number serves all who listen
		speech = p.SSRC != h.ownSSRC
	}
	if speech && h.recent.first(p.SSRC, p.SequenceNumber) {
		c.ua.cfg.Speaker(voice.Packet{Format: h.format, SSRC: p.SSRC, Sequence: p.SequenceNumber, Timestamp: p.Timestamp, Payload: p.Payload})
	}
}
