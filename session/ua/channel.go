package ua

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/sip"
)

// channelSilence is how long the server's MapGroup may be missing from the channel. It is sent twice a second.
const channelSilence = 1600 * time.Millisecond

// channel is a call's multicast. The UA says that it listens only while packets really arrive there,
// so that the server sends by unicast whenever they do not. A nil one does nothing.
type channel struct {
	call         *Call
	mapping      floor.Channel
	audio, floor *media.Multicast
	source       netip.AddrPort // of the MapGroup that has this call's TMGI
	silence      loop.Timer
	sequence     floor.Optional[uint16] // the latest, by either way
	recent       recent

	receiving, told, telling, closed bool
}

func (c *Call) joinChannel(mapping floor.Channel) {
	u := c.ua
	if !u.cfg.Multicast || c.channel != nil || c.phase != established || !mapping.Audio.Addr().IsMulticast() || !mapping.Floor.IsValid() {
		return
	}
	ch := &channel{call: c, mapping: mapping}
	var err error
	if ch.audio, err = u.ports.Join(session.RTP, u.flow.Local.Addr(), mapping.Audio, nil, c.onAudio); err == nil {
		ch.floor, err = u.ports.Join(session.Floor, u.flow.Local.Addr(), mapping.Floor, nil, u.readFloor(ch.onFloor))
	}
	if c.channel = ch; err != nil {
		u.cfg.Logger.Warn("the call goes on by unicast", "cause", err)
		ch.close()
	}
}

func (ch *channel) onFloor(from netip.AddrPort, messages []floor.Message) {
	c := ch.call
	for _, m := range messages {
		switch ours := m.Channel != nil && m.Channel.TMGI == ch.mapping.TMGI && from.Addr() == c.remote.Floor.Addr.Addr(); {
		case ch.closed:
		case ours && m.Type == floor.MapGroup:
			ch.source = from
			c.listen()
			ch.silence.Set(c.ua.loop, channelSilence, func() { ch.set(false) })
			ch.set(true)
		case from == ch.source && ch.isNews(m):
			c.receive(m)
			c.settle()
		}
	}
}

// isNews leaves out what has come by unicast already, and the Taken that announces the user's own grant.
func (ch *channel) isNews(m floor.Message) bool {
	c := ch.call
	waiting := c.state() == participant.PendingRequest || c.state() == participant.Queued
	switch {
	case m.Type != floor.Taken && m.Type != floor.Idle:
		return m.Type == floor.ReleaseMultiTalker
	case m.Type == floor.Taken && (m.AudioSSRC == floor.Some(c.talk.ssrc) || waiting && m.Talker == c.ua.cfg.User):
		return false
	}
	return !m.Sequence.Present || !ch.sequence.Present || int16(m.Sequence.Value-ch.sequence.Value) > 0
}

func (ch *channel) note(m floor.Message) {
	if ch != nil && m.Sequence.Present {
		ch.sequence = m.Sequence
	}
}

// set reports a change to the server (TS 24.379 14.3.3), one report at a time so that they keep their order.
func (ch *channel) set(receiving bool) {
	c := ch.call
	if ch.receiving = receiving; ch.telling || ch.told == receiving || ch.closed {
		return
	}
	ch.telling = true
	report := &sip.Listening{Listening: receiving, Session: c.details.Session, TMGI: hex.EncodeToString([]byte(ch.mapping.TMGI))}
	c.ua.message(sip.Content{Info: &sip.Info{RequestURI: c.ua.cfg.User}, Listening: report}, func(r *sip.Response) {
		switch ch.telling = false; {
		case ch.closed:
		case r.OK():
			ch.told = receiving
			c.emit(Event{Type: map[bool]EventType{true: MulticastStarted, false: MulticastStopped}[receiving]})
			ch.set(ch.receiving)
		case r.Status == 408: // the server may or may not have it, so it is told what is true now
			ch.told = !ch.receiving
			ch.set(ch.receiving)
		case receiving:
			c.ua.cfg.Logger.Warn("the call goes on by unicast", "cause", r.Refusal())
			ch.close()
		default:
			ch.silence.Set(c.ua.loop, channelSilence, func() { ch.set(false) })
		}
	})
}

func (ch *channel) close() {
	if ch != nil {
		ch.closed = true
		ch.silence.Stop()
		ch.audio.Close()
		ch.floor.Close()
	}
}

// recent remembers the last packets of voice, since for a moment each comes both ways.
type recent struct {
	mu      sync.Mutex
	packets [32]uint64
	next    int
}

// first reports whether a packet is new. With a nil recent, each is.
func (r *recent) first(ssrc uint32, sequence uint16) bool {
	if r == nil {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	key := uint64(ssrc)<<16 | uint64(sequence)
	if slices.Contains(r.packets[:], key) {
		return false
	}
	r.packets[r.next], r.next = key, (r.next+1)%len(r.packets)
	return true
}
