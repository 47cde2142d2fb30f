package media

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/talkburst/talkburst/floor"
)

func (r *Relay) onFloor(ln *lane, from netip.AddrPort, messages []floor.Message) {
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
	talking := slices.ContainsFunc(r.talkers, func(t talker) bool { return t.Leg == ln.floor[from] })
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
			l.lane.batch = append(l.lane.batch, datagram{l.floor.actual, Addressed(data, l.floorSSRC)})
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

func (ln *lane) send(s *Socket) {
	s.sendBatch(ln.batch)
	ln.batch = ln.batch[:0]
}
