package media

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/pion/rtp"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
)

// Bearer is the media of a pre-established session: a pair of ports that one call after another
// borrows. It is safe for concurrent use.
type Bearer struct {
	Pair

	mu           sync.Mutex
	peer         Peer
	audio, floor stream
	lane         *lane
	control      func(floor.Message)
}

// NewBearer opens the ports.
func (p *Pool) NewBearer(local netip.Addr, peer Peer) (b *Bearer, err error) {
	b = &Bearer{peer: peer}
	if b.Pair, err = p.Open(local); err != nil {
		return nil, err
	}
	return b, b.Serve(b.onAudio, b.onFloor)
}

// Connect follows the client's SDP.
func (b *Bearer) Connect(remote sdp.Description) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if ip := remote.Audio.Addr.Addr(); !slices.Contains(b.peer.IPs, ip) {
		b.peer.IPs = append(slices.Clip(b.peer.IPs[max(0, len(b.peer.IPs)-3):]), ip)
	}
	for s, addr := range map[*stream]netip.AddrPort{&b.audio: remote.Audio.Addr, &b.floor: remote.Floor.Addr} {
		if s.declared != addr {
			*s = stream{declared: addr, actual: addr}
		}
	}
}

// locate puts in a description the addresses that the client's packets have really come from.
func (b *Bearer) locate(remote sdp.Description) sdp.Description {
	b.mu.Lock()
	defer b.mu.Unlock()
	remote.Audio.Addr, remote.Floor.Addr = b.audio.actual, b.floor.actual
	return remote
}

// latch reports whether a packet is the client's. It needs b.mu.
func (b *Bearer) latch(s *stream, from netip.AddrPort) bool {
	if from == s.declared || !s.heard && slices.Contains(b.peer.IPs, from.Addr()) {
		s.actual, s.heard = from, true
	}
	return from == s.actual
}

// onAudio leaves it to the lane to check the source.
func (b *Bearer) onAudio(from netip.AddrPort, data []byte) {
	b.mu.Lock()
	ln := b.lane
	if !b.audio.heard && (ln == nil || b.peer.Protection == nil) && ParseRTP(new(rtp.Packet), b.peer.Protection.OpenVoice(nil, data)) {
		b.latch(&b.audio, from)
	}
	b.mu.Unlock()
	if ln != nil {
		ln.relay.onAudio(ln, from, data)
	}
}

func (b *Bearer) onFloor(from netip.AddrPort, data []byte) {
	data = b.peer.Protection.OpenFloor(data)
	messages, _ := floor.Parse(data)
	b.mu.Lock()
	known, ln, control := len(messages) > 0 && b.latch(&b.floor, from), b.lane, b.control
	b.mu.Unlock()
	if !known || ln == nil {
		return
	}
	for _, m := range messages {
		if m.Type == floor.Acknowledge {
			ln.relay.loop.Sync(func() { control(m) })
		}
	}
	if slices.ContainsFunc(messages, func(m floor.Message) bool { return m.Type != floor.Acknowledge }) {
		ln.relay.onFloor(ln, from, data)
	}
}

// Send sends a Connect or a Disconnect.
func (b *Bearer) Send(m floor.Message) error {
	data, err := m.Marshal()
	b.mu.Lock()
	to := b.floor.actual
	b.mu.Unlock()
	if err == nil {
		b.Floor.Send(to, b.peer.Protection.SealFloor(data))
	}
	return err
}

// Borrow is Add for a client that has a bearer. control gets its Acknowledge messages, on the call's loop.
// Any earlier borrower gets nothing more.
func (r *Relay) Borrow(b *Bearer, ssrc uint32, h Handler, control func(floor.Message)) *Leg {
	r.mu.Lock()
	defer r.mu.Unlock()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lane, b.control = r.newLane(), control
	b.lane.Pair, b.lane.bearer, r.lanes = b.Pair, b, append(r.lanes, b.lane)
	return b.lane.add(b.peer, ssrc, h)
}

// Displaced reports whether another call has borrowed the leg's bearer.
func (l *Leg) Displaced() bool {
	b := l.lane.bearer
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.lane != l.lane
}

func (b *Bearer) detach(ln *lane) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lane == ln {
		b.lane, b.control = nil, nil
	}
}
