package load

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
)

// inFlight is how long a packet may be under way: all that KPI 3 allows from mouth to ear.
const inFlight = 300 * time.Millisecond

// stream is one of a listener's two sockets.
type stream int

const (
	voiceStream stream = iota
	floorStream
	streams
)

// arbiter is one server of a call, as one listener knows it.
type arbiter struct {
	description string // its SDP, which its first packets may overtake
	from        [streams]netip.AddrPort
	first       [streams]time.Time // when its first packet was read at each socket
	last        time.Time
	// stale counts its packets that cannot have left before a later arbiter's did. The first came at staleSince.
	stale      [streams]int
	staleSince time.Time
}

// fits reports whether the addresses agree with all that is known of the arbiter.
func (a *arbiter) fits(from [streams]netip.AddrPort) bool {
	for s, known := range a.from {
		if known.IsValid() && known != from[s] {
			return false
		}
	}
	return true
}

// witness finds out whether one listener hears two arbiters. It goes by what reaches the
// sockets, because the UA ignores an old address and another client might not.
type witness struct {
	epoch     time.Time // of the stamps in the voice
	protected bool      // so that neither those nor the sequence numbers can be read

	mu       sync.Mutex
	arbiters []*arbiter // the earliest first
	sequence floor.Optional[uint16]
	wentBack bool
	excused  int
}

func (w *witness) tap(p session.Packet) {
	if !p.Sent {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.see(p, time.Now())
	}
}

func (w *witness) see(p session.Packet, now time.Time) {
	switch p.Protocol {
	case session.SIP:
		w.readDescription(p.Data)
	case session.RTP:
		w.hear(voiceStream, p.Remote, now, w.spoken(p.Data))
	case session.Floor:
		if w.hear(floorStream, p.Remote, now, time.Time{}) && !w.protected {
			w.readSequence(p.Data)
		}
	default:
	}
}

// spoken returns the time in a voice packet's stamp, or the zero time.
func (w *witness) spoken(datagram []byte) time.Time {
	var p rtp.Packet
	if w.protected || p.Unmarshal(datagram) != nil || len(p.Payload) < stampAt+stampSize {
		return time.Time{}
	}
	return w.epoch.Add(spokenAt(p.Payload[stampAt:]))
}

// readDescription learns which two addresses belong together, and when a call has returned to an address that it had left.
func (w *witness) readDescription(message []byte) {
	at := bytes.Index(message, []byte("\r\n\r\nv=0"))
	if at < 0 {
		return
	}
	text, _, _ := bytes.Cut(message[at+4:], []byte("\r\n--"))
	d, err := sdp.Parse(text)
	if err != nil || slices.ContainsFunc(w.arbiters, func(a *arbiter) bool { return a.description == string(text) }) {
		return
	}
	from := [streams]netip.AddrPort{voiceStream: d.Audio.Addr, floorStream: d.Floor.Addr}
	latest := w.latest()
	if latest != nil && latest.fits(from) {
		latest.description, latest.from = string(text), from
		return
	}
	for _, a := range w.arbiters {
		if a.fits(from) && latest.last.Before(a.staleSince.Add(inFlight)) { // the packets of its return have overtaken this
			a.stale, a.staleSince = [streams]int{}, time.Time{}
		}
	}
	w.arbiters = append(w.arbiters, &arbiter{description: string(text), from: from})
}

func (w *witness) latest() *arbiter {
	if len(w.arbiters) == 0 {
		return nil
	}
	return w.arbiters[len(w.arbiters)-1]
}

// sender returns the place of the latest arbiter that has an address. An unknown address is a new arbiter's.
func (w *witness) sender(s stream, from netip.AddrPort) int {
	for i, a := range slices.Backward(w.arbiters) {
		if a.from[s] == from {
			return i
		}
	}
	if a := w.latest(); a == nil || a.from[s].IsValid() {
		w.arbiters = append(w.arbiters, new(arbiter))
	}
	w.latest().from[s] = from
	return len(w.arbiters) - 1
}

// hear reports whether a packet is from the latest arbiter that its socket has heard.
//
// A socket keeps the order of arrival, but a busy generator reads one socket long after the other. So the
// times of reading are compared only within a socket. Voice is also stale if it was not even spoken yet
// when a later arbiter's floor message was read.
func (w *witness) hear(s stream, from netip.AddrPort, now, spoken time.Time) bool {
	i := w.sender(s, from)
	a, later := w.arbiters[i], w.arbiters[i+1:]
	if a.last = now; a.first[s].IsZero() {
		a.first[s] = now
	}
	heardBefore := func(s stream, t time.Time) bool {
		return slices.ContainsFunc(later, func(l *arbiter) bool { return !l.first[s].IsZero() && !l.first[s].After(t) })
	}
	switch {
	case heardBefore(s, now.Add(-inFlight)), heardBefore(floorStream, spoken):
		if a.stale[s]++; a.staleSince.IsZero() {
			a.staleSince = now
		}
	case heardBefore(s, now):
		w.excused++
	default:
		return true
	}
	return false
}

func (w *witness) readSequence(datagram []byte) {
	messages, _ := floor.Parse(datagram) // the sound ones are enough
	for _, m := range messages {
		if m.Sequence.Present {
			w.wentBack = w.wentBack || w.sequence.Present && int16(m.Sequence.Value-w.sequence.Value) < 0
			w.sequence = m.Sequence
		}
	}
}

// verdict returns the listener's share of the counts, and whether it has heard more than one arbiter, if only in turn.
func (w *witness) verdict() (c FailoverCounts, moved bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	heard := 0
	for _, a := range w.arbiters {
		if !a.last.IsZero() {
			heard++
		}
		// A process that is stopped between its check and its system call sends one last batch when it goes on.
		if slices.Max(a.stale[:]) > 1 {
			c.ListenersDoubled = 1
		} else {
			c.LoneStalePackets += a.stale[voiceStream] + a.stale[floorStream]
		}
	}
	if w.wentBack {
		c.ListenersDoubled, c.SequenceWentBack = 1, 1
	}
	c.PacketsInFlight = w.excused
	return c, heard > 1
}
