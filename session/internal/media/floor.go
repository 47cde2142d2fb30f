package media

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/talkburst/talkburst/floor"
)

func (r *Relay) onFloor(ln *lane, from netip.AddrPort, data []byte) {
	arrived := r.loop.Now()
	r.mu.Lock()
	l, messages := r.readFloor(ln, from, data)
	talking, early := slices.ContainsFunc(r.talkers, func(t talker) bool { return t.Leg == l }), l == nil && ln.waiting > 0
	r.mu.Unlock()
	if l == nil && !early || r.barred() {
		return
	}
	// The talker's last packets came before its Release, but to another socket, whose reader may not have run yet.
	if talking && slices.ContainsFunc(messages, func(m floor.Message) bool { return m.Type == floor.Release }) {
		ln.Audio.Flush()
	}
	r.loop.Sync(func() {
		r.mu.Lock()
		if early { // its leg may have been connected since
			if l, messages = r.readFloor(ln, from, data); l == nil && ln.waiting > 0 {
				ln.early.Keep(from, data, ln.waiting, func(ip netip.Addr) bool { _, ok := ln.claims[ip]; return ok })
			}
		}
		r.mu.Unlock()
		if l != nil && l.connected {
			l.Arrived = arrived
			l.deliver(messages)
		}
	})
}

// readFloor returns a datagram's leg and messages, or nil. Only a sound one can latch the leg to its source. It needs r.mu.
func (r *Relay) readFloor(ln *lane, from netip.AddrPort, data []byte) (*Leg, []floor.Message) {
	l := r.floorSender(ln, from)
	if l == nil {
		return nil, nil
	}
	if ln.bearer == nil { // a bearer has opened it
		data = l.protection.OpenFloor(data)
	}
	messages, _ := floor.Parse(data)
	if len(messages) == 0 || !l.floor.heardFrom(ln.floor, l, from) {
		return nil, nil
	}
	return l, messages
}

func (r *Relay) floorSender(ln *lane, from netip.AddrPort) *Leg {
	if l := ln.floor[from]; l != nil {
		return l
	}
	// A client whose voice comes from where its SDP says has no NAT, so another port at its address is somebody else's.
	if l := r.latchable(ln, from); l != nil && (!l.audio.heard || l.audio.actual != l.audio.declared) {
		return l
	}
	return nil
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
		if !l.floor.actual.IsValid() {
			continue
		}
		if sealed := l.protection.SealFloor(Addressed(data, l.floorSSRC)); sealed != nil {
			l.lane.batch = append(l.lane.batch, datagram{l.floor.actual, sealed})
		}
	}
	for _, l := range to {
		l.lane.send(l.lane.Floor)
	}
	return nil
}

// Addressed returns a floor message with the SSRC that its receiver has asked for, if it has (4.3.3.1).
func Addressed(data []byte, ssrc uint32) []byte {
	if ssrc != 0 {
		data = slices.Clone(data)
		binary.BigEndian.PutUint32(data[4:], ssrc)
	}
	return data
}

// send asks at the last moment, since the process may have been stopped at any point before.
func (ln *lane) send(s *Socket) {
	if len(ln.batch) > 0 && !ln.relay.barred() {
		s.sendBatch(ln.batch)
	}
	ln.batch = ln.batch[:0]
}
