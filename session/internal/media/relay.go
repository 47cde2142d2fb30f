package media

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/internal/loop"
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
	pool *Pool
	loop *loop.Loop

	// mu is held while a packet is sent to the listeners, so that once a method has returned,
	// no packet that it rules out is on its way.
	mu       sync.Mutex
	lanes    []*lane
	declared map[netip.AddrPort]int // the addresses in the legs' SDP
	talkers  []*Leg
	epoch    uint64
	voice    voice
}

// lane is a pair of ports and the legs that share it.
type lane struct {
	Pair
	legs   []*Leg
	audio  map[netip.AddrPort]*Leg
	floor  map[netip.AddrPort]*Leg
	claims map[netip.Addr]*Leg // nil once a second leg has claimed the IP address, even if it has left since
	// waiting counts the legs that are not connected yet, and blind those of them whose IP address is unknown.
	waiting, blind int
	early          Early
	batch          []datagram // scratch
}

// NewRelay returns a relay without legs.
func NewRelay(pool *Pool, l *loop.Loop) *Relay {
	return &Relay{pool: pool, loop: l, declared: map[netip.AddrPort]int{}, epoch: 1}
}

// Peer is what signalling has shown of a client before its media is connected.
type Peer struct {
	// IPs are the client's own addresses: that of its SDP, and that which its SIP comes from.
	IPs []netip.Addr
	NAT bool
}

// Add returns a new leg with its ports on the given local address. Its voice is relayed under ssrc.
func (r *Relay) Add(local netip.Addr, peer Peer, ssrc uint32, h Handler) (*Leg, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	ln, err := r.laneFor(local, peer)
	if err != nil {
		return nil, err
	}
	l := &Leg{relay: r, lane: ln, handler: h, ssrc: ssrc, index: len(ln.legs), blind: len(peer.IPs) == 0}
	l.relayed, l.stray = func() { h.Voice(true) }, func() { h.Voice(false) }
	ln.legs = append(ln.legs, l)
	if ln.waiting++; l.blind {
		ln.blind++
	}
	l.claim(peer.IPs...)
	return l, nil
}

// laneFor shares ports wherever that leaves each leg recognisable by its IP address alone,
// which latching needs. Sharing lets one system call serve all of a lane's listeners.
func (r *Relay) laneFor(local netip.Addr, peer Peer) (*lane, error) {
	var fallback *lane
	for _, ln := range r.lanes {
		if ln.Audio.Addr.Addr() != local {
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
	pair, err := r.pool.Open(local)
	if err != nil {
		return nil, err
	}
	ln := &lane{Pair: pair, audio: map[netip.AddrPort]*Leg{}, floor: map[netip.AddrPort]*Leg{}, claims: map[netip.Addr]*Leg{}}
	err = pair.Serve(func(from netip.AddrPort, data []byte) { r.onAudio(ln, from, data) }, func(from netip.AddrPort, data []byte) { r.onFloor(ln, from, data) })
	if err != nil {
		return nil, err
	}
	r.lanes = append(r.lanes, ln)
	return ln, nil
}

// SetTalkers names the legs whose voice is relayed.
func (r *Relay) SetTalkers(talkers []*Leg) {
	if slices.Equal(r.talkers, talkers) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range talkers {
		if !slices.Contains(r.talkers, l) {
			l.heard = time.Time{}
		}
	}
	r.talkers = append(r.talkers[:0], talkers...)
	r.epoch++
}

// Rearm makes the next voice packet of every leg be reported.
func (r *Relay) Rearm() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.epoch++
}

func (r *Relay) onFloor(ln *lane, from netip.AddrPort, data []byte) {
	messages, _ := floor.Parse(data)
	if len(messages) == 0 {
		return
	}
	if slices.ContainsFunc(messages, func(m floor.Message) bool { return m.Type == floor.Release }) {
		r.finishBurst(ln, from)
	}
	r.loop.Sync(func() {
		r.mu.Lock()
		l := r.floorSender(ln, from)
		if l == nil && ln.waiting > 0 {
			ln.early.Keep(from, messages, ln.waiting, func(ip netip.Addr) bool { _, ok := ln.claims[ip]; return ok })
		}
		r.mu.Unlock()
		if l != nil {
			l.deliver(messages)
		}
	})
}

// finishBurst relays the talker's last packets before its Release takes effect. They came first,
// but to another socket, whose reader may not have run yet.
func (r *Relay) finishBurst(ln *lane, from netip.AddrPort) {
	r.mu.Lock()
	talking := slices.Contains(r.talkers, ln.floor[from])
	r.mu.Unlock()
	if talking {
		ln.Audio.Flush()
	}
}

// floorSender needs r.mu.
func (r *Relay) floorSender(ln *lane, from netip.AddrPort) *Leg {
	l := ln.floor[from]
	if l == nil {
		l = r.latchable(ln, from)
	}
	if l == nil || !l.floor.heardFrom(ln.floor, l, from) {
		return nil
	}
	return l
}

// latchable returns the leg that a packet from an unknown port can only have come from, or nil.
func (r *Relay) latchable(ln *lane, from netip.AddrPort) *Leg {
	if l := ln.claims[from.Addr()]; l != nil && l.connected && ln.blind == 0 && r.declared[from] == 0 {
		return l
	}
	return nil
}

// longSend is the number of receivers above which a message takes longer to send than a Floor Granted to answer.
const longSend = 32

// Send sends one floor message to each of the legs that has a floor stream.
func (r *Relay) Send(to []*Leg, m floor.Message) error {
	data, err := m.Marshal()
	if err != nil {
		return err
	}
	if len(to) > longSend {
		yield()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range to {
		if l.floor.actual.IsValid() {
			l.lane.batch = append(l.lane.batch, datagram{l.floor.actual, data})
		}
	}
	for _, l := range to {
		l.lane.send(l.lane.Floor)
	}
	return nil
}

func (ln *lane) send(s *Socket) {
	s.sendBatch(ln.batch)
	ln.batch = ln.batch[:0]
}
