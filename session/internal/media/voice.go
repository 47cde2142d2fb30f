package media

import (
	"net/netip"
	"slices"

	"github.com/pion/rtp"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/protect"
)

// voice is the scratch space for relaying one packet, reused so that none is allocated.
type voice struct {
	in          rtp.Packet
	raw, opened []byte
	out         []*variant
}

// variant is the outgoing packet for the listeners who use one payload type number.
type variant struct {
	payloadType uint8
	current     bool
	data        []byte
}

// ParseRTP reads a packet. pion takes any version, and reads RTCP as payload types 64 to 95.
func ParseRTP(p *rtp.Packet, data []byte) bool {
	return p.Unmarshal(data) == nil && p.Version == 2 && (p.PayloadType < 72 || p.PayloadType > 79)
}

func (r *Relay) onAudio(ln *lane, from netip.AddrPort, data []byte) {
	if report := r.relay(ln, from, data); report != nil {
		r.loop.Post(report)
	}
}

// relay passes a talker's packet on, and returns what the call is to be told, if anything.
func (r *Relay) relay(ln *lane, from netip.AddrPort, data []byte) (report func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l, p := ln.audio[from], &r.voice.in
	if l == nil {
		l = r.latchable(ln, from)
	}
	if l == nil {
		return nil
	}
	if l.protection != nil {
		r.voice.opened = slices.Grow(r.voice.opened[:0], len(data))
	}
	if r.voice.raw = data; !ParseRTP(p, l.protection.OpenVoice(r.voice.opened, data)) {
		return nil
	}
	speech := p.PayloadType == l.theirs || p.PayloadType == l.ours
	keepAlive := len(p.Payload) == 0 || l.protection.EndToEnd() && len(p.Payload) <= protect.EndToEndOverhead // RFC 6263 4.6
	if !speech && !keepAlive || !l.audio.heardFrom(ln.audio, l, from) || keepAlive {
		return nil
	}
	if l == r.upstream {
		r.fanOut(p.SSRC)
		return nil
	}
	report, reported := l.stray, &l.reported
	if t := r.talkerOf(l, p.SSRC); t != nil {
		report, reported, t.heard = l.relayed, &t.reported, r.loop.Now()
		r.pass(t)
	}
	if *reported == r.epoch {
		return nil
	}
	*reported = r.epoch
	return report
}

func (r *Relay) pass(t *talker) {
	switch up := r.upstream; {
	case t.Muted:
	case t.Leg.protection.EndToEnd() && r.voice.in.SSRC != t.SSRC: // it could pass for another, and its header cannot be changed
	case up == nil:
		r.fanOut(t.SSRC)
	case up.audio.actual.IsValid():
		r.voice.reset()
		up.queue(&r.voice, t.SSRC)
		up.lane.send(up.lane.Audio)
	}
}

// fanOut sends the packet to all but its talker. A trunk gets its own talkers back, for its other clients (6.5.4.12).
func (r *Relay) fanOut(ssrc uint32) {
	r.voice.reset()
	sent := 0
	if c := &r.channel; c.listeners > 0 && !r.barred() {
		sent++
		c.socket.Send(session.RTP, c.audio, r.voice.as(c.payloadType, ssrc))
	}
	for _, ln := range r.lanes {
		for _, l := range ln.legs {
			if (l.ssrc != ssrc || l.trunk) && l != r.upstream && l.listens && !l.multicast && l.audio.actual.IsValid() {
				l.queue(&r.voice, ssrc)
			}
		}
		sent += len(ln.batch)
		ln.send(ln.Audio)
	}
	r.pool.VoiceIn.Add(1)
	r.pool.VoiceOut.Add(uint64(sent))
}

// queue adds the packet, as this listener is to get it, to its lane's batch.
func (l *Leg) queue(v *voice, ssrc uint32) {
	data := v.raw
	if !l.protection.EndToEnd() {
		data = v.as(l.theirs, ssrc)
	}
	if l.protection != nil && !l.protection.EndToEnd() {
		if data = l.protection.SealVoice(l.sealed, data); data == nil {
			return
		}
		l.sealed = data
	}
	l.lane.batch = append(l.lane.batch, datagram{l.audio.actual, data})
}

func (v *voice) reset() {
	for _, o := range v.out {
		o.current = false
	}
}

// as returns the packet under a listener's payload type and the SSRC that Floor Taken announced.
// Header extensions and contributing sources were negotiated with nobody, and are left out.
func (v *voice) as(payloadType uint8, ssrc uint32) []byte {
	i := slices.IndexFunc(v.out, func(o *variant) bool { return o.payloadType == payloadType })
	if i < 0 {
		i, v.out = len(v.out), append(v.out, &variant{payloadType: payloadType})
	}
	o := v.out[i]
	if !o.current {
		h := rtp.Header{Version: 2, Marker: v.in.Marker, PayloadType: payloadType, SequenceNumber: v.in.SequenceNumber, Timestamp: v.in.Timestamp, SSRC: ssrc}
		o.data = slices.Grow(o.data[:0], h.MarshalSize())[:h.MarshalSize()]
		_, _ = h.MarshalTo(o.data) // fails only if that is too short
		o.data, o.current = append(o.data, v.in.Payload...), true
	}
	return o.data
}
