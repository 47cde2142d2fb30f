package media

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/protect"
)

// mostLanes bounds the ports that one call spends on telling apart clients that share an IP address.
const mostLanes = 8

// Handler is told, on the call's loop, what comes from one leg.
type Handler interface {
	Floor(floor.Message)
	// Voice reports the leg's first packet since Rearm, and whether it was passed on.
	Voice(relayed bool)
}

// Relay is the media plane of one call on the server. Its methods, and those of its legs,
// are called on the call's loop.
type Relay struct {
	// May, if set before the first leg, says whether anything may be sent just now.
	May func() bool

	pool *Pool
	loop *loop.Loop

	// mu is held while a packet is sent to the listeners, so that once a method has returned,
	// no packet that it rules out is on its way.
	mu       sync.Mutex
	lanes    []*lane
	declared map[netip.AddrPort]int // the addresses in the legs' SDP
	talkers  []talker
	upstream *Leg
	channel  channel
	epoch    uint64
	voice    voice
}

// Talker is a leg whose voice is relayed under an SSRC. Of a trunk, only the packets that have that SSRC are.
type Talker struct {
	Leg  *Leg
	SSRC uint32
	// Muted has the voice reported but not passed on.
	Muted bool
}

type talker struct {
	Talker
	heard    time.Time
	reported uint64 // the epoch of the last report
}

// lane is a pair of ports and the legs that share it.
type lane struct {
	Pair
	relay *Relay
	// At most one of these is set. The floor port is then shared with other calls, or both ports are borrowed.
	shared *sharedPort
	bearer *Bearer
	legs   []*Leg
	audio  map[netip.AddrPort]*Leg
	floor  map[netip.AddrPort]*Leg
	claims map[netip.Addr]*Leg // nil once a second leg has claimed the IP address, even if it has left since
	// waiting counts the legs that are not connected yet, and blind those of them whose IP address is unknown.
	waiting, blind int
	early          Early
	batch          []datagram // scratch
}

func (r *Relay) barred() bool { return r.May != nil && !r.May() }

// NewRelay returns a relay without legs.
func NewRelay(pool *Pool, l *loop.Loop) *Relay {
	return &Relay{pool: pool, loop: l, declared: map[netip.AddrPort]int{}, epoch: 1}
}

// Peer is what signalling has shown of a client before its media is connected.
type Peer struct {
	// IPs are the client's own addresses: that of its SDP, and that which its SIP comes from.
	IPs []netip.Addr
	NAT bool
	// Trunk marks another server, whose voice may be that of several talkers.
	Trunk bool
	// Multiplex puts the leg on the floor port that calls share.
	Multiplex bool
	// Protection is nil for clear media.
	Protection *protect.Link
}

// Add returns a new leg with its ports on the given local address. Its voice is relayed under ssrc.
func (r *Relay) Add(local netip.Addr, peer Peer, ssrc uint32, h Handler) (*Leg, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ln, err := r.laneFor(local, peer)
	if err != nil {
		return nil, err
	}
	return ln.add(peer, ssrc, h), nil
}

func (r *Relay) newLane() *lane {
	return &lane{relay: r, audio: map[netip.AddrPort]*Leg{}, floor: map[netip.AddrPort]*Leg{}, claims: map[netip.Addr]*Leg{}}
}

func (ln *lane) add(peer Peer, ssrc uint32, h Handler) *Leg {
	l := &Leg{relay: ln.relay, lane: ln, handler: h, ssrc: ssrc, trunk: peer.Trunk, protection: peer.Protection, index: len(ln.legs), blind: len(peer.IPs) == 0}
	l.relayed, l.stray = func() { h.Voice(true) }, func() { h.Voice(false) }
	ln.legs = append(ln.legs, l)
	if ln.waiting++; l.blind {
		ln.blind++
	}
	if l.claim(peer.IPs...); ln.shared != nil {
		l.ownFloorSSRC = ln.shared.enrol(ln)
	}
	return l
}

// laneFor shares ports wherever that leaves each leg recognisable by its IP address alone,
// which latching needs. Sharing lets one system call serve all of a lane's listeners.
func (r *Relay) laneFor(local netip.Addr, peer Peer) (*lane, error) {
	var fallback *lane
	for _, ln := range r.lanes {
		if ln.Audio.Addr.Addr() != local || ln.bearer != nil || (ln.shared != nil) != peer.Multiplex {
			continue
		}
		if !slices.ContainsFunc(peer.IPs, func(ip netip.Addr) bool { _, taken := ln.claims[ip]; return taken }) {
			return ln, nil
		}
		fallback = ln
	}
	if fallback != nil && !peer.NAT && (len(r.lanes) >= mostLanes || !r.pool.roomy()) {
		return fallback, nil
	}
	ln := r.newLane()
	if err := ln.open(local, peer.Multiplex); err != nil {
		return nil, err
	}
	r.lanes = append(r.lanes, ln)
	return ln, nil
}

func (ln *lane) open(local netip.Addr, multiplex bool) (err error) {
	r := ln.relay
	onAudio := func(from netip.AddrPort, data []byte) { r.onAudio(ln, from, data) }
	if !multiplex {
		if ln.Pair, err = r.pool.Open(local); err != nil {
			return err
		}
		return ln.Serve(onAudio, func(from netip.AddrPort, data []byte) { r.onFloor(ln, from, data) })
	}
	if ln.shared, err = r.pool.share(local); err != nil {
		return err
	}
	ln.Floor = ln.shared.Socket
	if ln.Audio, err = r.pool.Serve(session.RTP, local, onAudio); err != nil {
		ln.shared.leave()
	}
	return err
}

func (ln *lane) close() {
	switch {
	case ln.bearer != nil:
		ln.bearer.detach(ln)
	case ln.shared != nil:
		ln.Audio.Close()
		ln.shared.leave()
	default:
		ln.Close()
	}
}

// SetTalkers says whose voice is relayed. If upstream is set, it goes only there, and the listeners hear what comes from there.
func (r *Relay) SetTalkers(talkers []Talker, upstream *Leg) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.upstream = upstream; slices.EqualFunc(r.talkers, talkers, func(a talker, b Talker) bool { return a.Talker == b }) {
		return
	}
	before := r.talkers
	r.talkers = make([]talker, len(talkers))
	for i, t := range talkers {
		r.talkers[i].Talker, t.Leg.ssrc = t, t.SSRC
		if known := slices.IndexFunc(before, func(old talker) bool { return old.Leg == t.Leg && old.SSRC == t.SSRC }); known >= 0 {
			r.talkers[i].heard = before[known].heard
		}
	}
	r.epoch++
}

// Heard returns when voice last came from a talker, or the zero time if none has since it became one.
func (r *Relay) Heard(l *Leg, ssrc uint32) time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.talkerOf(l, ssrc); t != nil {
		return t.heard
	}
	return time.Time{}
}

// talkerOf needs r.mu.
func (r *Relay) talkerOf(l *Leg, ssrc uint32) *talker {
	for i := range r.talkers {
		if t := &r.talkers[i]; t.Leg == l && (!l.trunk || t.SSRC == ssrc) {
			return t
		}
	}
	return nil
}

// Rearm makes the next voice packet of every leg be reported.
func (r *Relay) Rearm() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.epoch++
}
