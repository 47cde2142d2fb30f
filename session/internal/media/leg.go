package media

import (
	"net/netip"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/protect"
)

// Leg is the media of one client in a Relay.
type Leg struct {
	// Arrived is when the floor message that is being delivered was read.
	Arrived time.Time

	relay          *Relay
	lane           *lane
	index          int // in lane.legs
	handler        Handler
	relayed, stray func() // made once, so that reporting voice allocates nothing
	ssrc           uint32 // under which its voice is relayed, or was last
	// floorSSRC is for the header of the floor messages to the client, and ownFloorSSRC of those from it. Either may be 0.
	floorSSRC, ownFloorSSRC uint32
	trunk, multicast        bool
	protection              *protect.Link
	sealed                  []byte // scratch

	blind, connected, silenced bool
	audio, floor               stream
	listens                    bool
	// The client expects its own payload type number, and may send with either side's.
	theirs, ours uint8
	reported     uint64 // the epoch of the last report of stray voice
}

// stream is where a client's voice or floor messages come from and go to.
type stream struct {
	declared, actual netip.AddrPort // both zero if nothing is to be sent
	heard            bool
}

// declare follows the SDP. Unless that changes, a latched port stays.
func (s *stream) declare(r *Relay, senders map[netip.AddrPort]*Leg, l *Leg, addr netip.AddrPort) {
	if addr.Port() == 0 || addr.Addr().IsUnspecified() {
		addr = netip.AddrPort{}
	}
	if addr == s.declared {
		return
	}
	for _, old := range [...]netip.AddrPort{s.declared, s.actual} {
		if senders[old] == l {
			delete(senders, old)
		}
	}
	if r.declared[s.declared]--; r.declared[s.declared] <= 0 {
		delete(r.declared, s.declared)
	}
	if *s = (stream{}); !addr.IsValid() {
		return
	}
	*s = stream{declared: addr, actual: addr}
	if r.declared[addr]++; senders[addr] == nil { // naming another's address does not take it over
		senders[addr] = l
	}
}

// heardFrom reports whether a valid packet counts as the leg's. The first one latches the stream
// to its port. After that only the address in the SDP can move it.
func (s *stream) heardFrom(senders map[netip.AddrPort]*Leg, l *Leg, from netip.AddrPort) bool {
	if from != s.actual {
		if !s.declared.IsValid() || s.heard && from != s.declared {
			return false
		}
		if s.actual != s.declared {
			delete(senders, s.actual)
		}
		s.actual, senders[from] = from, l
	}
	s.heard = true
	return true
}

// Local returns the server's addresses for this leg.
func (l *Leg) Local() (audio, floor netip.AddrPort) { return l.lane.Audio.Addr, l.lane.Floor.Addr }

// FloorSSRC returns the value of the server's mc_floor_ssrc, which is 0 unless the floor port is shared.
func (l *Leg) FloorSSRC() uint32 { return l.ownFloorSSRC }

func (l *Leg) claim(ips ...netip.Addr) {
	for _, ip := range ips {
		if holder, taken := l.lane.claims[ip]; !taken && ip.IsValid() {
			l.lane.claims[ip] = l
		} else if taken && holder != l {
			l.lane.claims[ip] = nil
		}
	}
}

// Connect starts or changes the leg's media as the client's SDP says. theirs and ours are
// the payload type numbers that the client and the server gave the call's speech format.
func (l *Leg) Connect(remote sdp.Description, theirs, ours uint8) {
	r := l.relay
	r.mu.Lock()
	defer r.mu.Unlock()
	if l.lane.bearer != nil {
		remote = l.lane.bearer.locate(remote)
	}
	if port := l.lane.shared; port != nil {
		l.floorSSRC = remote.Floor.Params.FloorSSRC
		port.move(l.lane, l.floor.declared, remote.Floor.Addr)
	}
	l.stopWaiting()
	l.connected, l.listens, l.theirs, l.ours = true, !remote.Audio.NoReceive, theirs, ours
	l.claim(remote.Audio.Addr.Addr(), remote.Floor.Addr.Addr())
	l.audio.declare(r, l.lane.audio, l, remote.Audio.Addr)
	l.floor.declare(r, l.lane.floor, l, remote.Floor.Addr)
}

func (l *Leg) stopWaiting() {
	if !l.connected && !l.silenced {
		if l.lane.waiting--; l.blind {
			l.lane.blind--
		}
	}
}

// Replay hands over the floor messages that came before Connect, and before the machine had started.
func (l *Leg) Replay() {
	r, ln := l.relay, l.lane
	var messages []floor.Message
	r.mu.Lock()
	for _, from := range slices.Insert(ln.early.senders(), 0, l.floor.declared) {
		if r.floorSender(ln, from) != l {
			continue
		}
		for _, data := range ln.early.Take(from) {
			_, read := r.readFloor(ln, from, data)
			messages = append(messages, read...)
		}
	}
	r.mu.Unlock()
	l.Arrived = r.loop.Now()
	l.deliver(messages)
}

func (l *Leg) deliver(messages []floor.Message) {
	for _, m := range messages {
		l.handler.Floor(m)
	}
}

// Silence is release step 1: nothing more goes to the leg or is taken from it.
func (l *Leg) Silence() {
	r := l.relay
	r.mu.Lock()
	defer r.mu.Unlock()
	l.stopWaiting()
	l.connected, l.silenced = false, true
	if l.setMulticast(false); l.lane.shared != nil {
		l.lane.shared.move(l.lane, l.floor.declared, netip.AddrPort{})
		l.lane.shared.forget(l.lane, l.ownFloorSSRC)
	}
	l.audio.declare(r, l.lane.audio, l, netip.AddrPort{})
	l.floor.declare(r, l.lane.floor, l, netip.AddrPort{})
}

// Close is release step 2. The last leg of a lane frees its ports.
func (l *Leg) Close() {
	l.Silence()
	r, ln := l.relay, l.lane
	r.mu.Lock()
	defer r.mu.Unlock()
	last := ln.legs[len(ln.legs)-1]
	ln.legs[l.index], last.index = last, l.index
	ln.legs = slices.Delete(ln.legs, len(ln.legs)-1, len(ln.legs))
	if ln.waiting == 0 {
		ln.early = Early{}
	}
	if len(ln.legs) == 0 {
		r.lanes = slices.DeleteFunc(r.lanes, func(other *lane) bool { return other == ln })
		ln.close()
	}
}

// Inject sends bytes on one of the leg's streams, and reports whether it has that stream.
func (l *Leg) Inject(p session.Protocol, data []byte) bool {
	l.relay.mu.Lock()
	defer l.relay.mu.Unlock()
	switch {
	case p == session.RTP && l.audio.actual.IsValid():
		l.lane.Audio.Write(l.audio.actual, data)
	case p == session.Floor && l.floor.actual.IsValid():
		l.lane.Floor.Write(l.floor.actual, data)
	default:
		return false
	}
	return true
}
