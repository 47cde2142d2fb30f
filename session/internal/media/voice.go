package media

import (
	"net/netip"
	"slices"

	"github.com/pion/rtp"
)

// voice is the scratch space for relaying one packet, reused so that none is allocated.
type voice struct {
	in  rtp.Packet
	out []*variant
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
	if l == nil || !ParseRTP(p, data) {
		return nil
	}
	speech := p.PayloadType == l.theirs || p.PayloadType == l.ours
	keepAlive := len(p.Payload) == 0 // RFC 6263 4.6
	if !speech && !keepAlive || !l.audio.heardFrom(ln.audio, l, from) || keepAlive {
		return nil
	}
	report, l.heard = l.stray, r.loop.Now()
	if slices.Contains(r.talkers, l) {
		report = l.relayed
		r.fanOut(l)
	}
	if l.reported == r.epoch {
		return nil
	}
	l.reported = r.epoch
	return report
}

func (r *Relay) fanOut(talker *Leg) {
	for _, v := range r.voice.out {
		v.current = false
	}
	for _, ln := range r.lanes {
		for _, l := range ln.legs {
			if l != talker && l.listens && l.audio.actual.IsValid() {
				ln.batch = append(ln.batch, datagram{l.audio.actual, r.voice.as(l.theirs, talker.ssrc)})
			}
		}
		ln.send(ln.Audio)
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
