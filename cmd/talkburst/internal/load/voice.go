package load

import (
	"encoding/binary"
	"time"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/voice"
)

// stampAt is where a payload says which burst it is of, its number in that, when it was spoken, and by whom.
const stampAt, stampSize = 8, 20

// burst is one member's talk, and what each of the others has had of it. It needs the group's lock.
type burst struct {
	id    uint32
	ended time.Time
	sent  int
	heard []reception // by member
}

type reception struct {
	expected           bool
	count, first, last int
	recent             uint64 // a bit for each of the last 64 packets, so that a repeat does not hide a loss
}

func (r *reception) add(n int) {
	switch back := r.last - n; {
	case r.count == 0:
		r.first, r.last, r.recent = n, n, 1
	case back < 0:
		r.last, r.recent = n, r.recent<<-back|1
	case back >= 64 || r.recent&(1<<back) != 0:
		return
	default:
		r.first, r.recent = min(r.first, n), r.recent|1<<back
	}
	r.count++
}

func (b *burst) counts() (c Counts) {
	for _, r := range b.heard {
		switch {
		case !r.expected:
			continue
		case r.count == 0:
			c.PacketsLost += b.sent
		default:
			c.PacketsLost += r.last - r.first + 1 - r.count
			c.ClippedAtStart += r.first
			c.ClippedAtEnd += b.sent - 1 - r.last
		}
		c.PacketsExpected += b.sent
	}
	return c
}

// stamper is a member's microphone.
type stamper struct {
	voice.Tone
	member *member
}

func (s stamper) Burst(f sdp.Format) func() []byte {
	m, payload := s.member, s.Tone.Burst(f)()
	return func() []byte {
		m.mu.Lock()
		defer m.mu.Unlock()
		stamp := payload[stampAt : stampAt+stampSize]
		if clear(stamp); m.speaking != nil {
			binary.BigEndian.PutUint32(stamp, m.speaking.id)
			binary.BigEndian.PutUint32(stamp[4:], uint32(m.speaking.sent))
			binary.BigEndian.PutUint64(stamp[8:], uint64(time.Since(m.epoch)))
			m.speaking.sent++
		}
		binary.BigEndian.PutUint32(stamp[16:], uint32(m.index))
		return payload
	}
}

// spokenAt counts from the worker's epoch.
func spokenAt(stamp []byte) time.Duration { return time.Duration(binary.BigEndian.Uint64(stamp[8:])) }

func (m *member) hear(p voice.Packet) {
	if len(p.Payload) < stampAt+stampSize {
		return
	}
	now, stamp := time.Since(m.epoch), p.Payload[stampAt:]
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.rejoined.IsZero() {
		m.tally.time(lateEntry, time.Since(m.rejoined))
		m.rejoined = time.Time{}
	}
	if talker := binary.BigEndian.Uint32(stamp[16:]); m.plan.Failover && talker < uint32(len(m.members)) {
		at := time.Now()
		m.touch(at)
		m.members[talker].touch(at)
	}
	b, n := m.bursts[binary.BigEndian.Uint32(stamp)], int(binary.BigEndian.Uint32(stamp[4:]))
	if b != nil && n < b.sent {
		b.heard[m.index].add(n)
		m.tally.time(mouthToEar, now-spokenAt(stamp))
	}
}
