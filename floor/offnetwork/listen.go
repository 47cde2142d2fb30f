package offnetwork

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
)

// others is what the machine knows of who else has the floor (7.2.3.1).
type others struct {
	// current is the arbitrator, and candidate one who was granted the floor and has not been heard yet.
	current, candidate floor.Optional[uint32]
	heard              time.Time // the arbitrator, last
	shown              claim     // to the user
	known              []claim   // from recent messages, since voice has no name
}

const mostKnown = 64

func (m *Machine) learn(c claim) {
	o := &m.others
	o.known = slices.DeleteFunc(o.known, func(k claim) bool { return k.ssrc == c.ssrc })
	o.known = append(o.known[max(0, len(o.known)-mostKnown):], c)
}

func (m *Machine) recall(ssrc uint32) claim {
	if i := slices.IndexFunc(m.others.known, func(k claim) bool { return k.ssrc == ssrc }); i >= 0 {
		return m.others.known[i]
	}
	return claim{ssrc: ssrc}
}

func (m *Machine) forgetTalker() { m.others, m.t203 = others{known: m.others.known}, time.Time{} }

// counts reports whether a sender can be the arbitrator. Beyond the standard, so can anyone once
// the known one has gone quiet: a lost Release or Granted would otherwise deafen the user for T203.
func (m *Machine) counts(ssrc uint32) bool {
	o := &m.others
	return !o.current.Present || o.current.Value == ssrc || o.candidate == floor.Some(ssrc) || m.now.Sub(o.heard) > pause
}

// follow makes a sender the arbitrator. A request that waited with another is made anew, unless the queue was handed to this one.
func (m *Machine) follow(ssrc uint32) {
	o := &m.others
	inherits := o.current == floor.Some(ssrc) || o.candidate == floor.Some(ssrc)
	if o.current != floor.Some(ssrc) {
		o.current, o.candidate = floor.Some(ssrc), floor.Optional[uint32]{}
	}
	o.heard = m.now
	switch m.restartT203(); {
	case m.state == Queued && !inherits:
		m.ask()
	case m.state != Queued && m.state != PendingRequest:
		m.enter(HasNoPermission)
	}
	if !o.candidate.Present {
		m.show(ssrc)
	}
}

// show tells the user who has the floor, if that is news.
func (m *Machine) show(ssrc uint32) {
	if o, c := &m.others, m.recall(ssrc); c.ssrc != o.shown.ssrc || c.user != o.shown.user {
		o.shown = c
		m.notify(participant.Taken, floor.Message{
			Type: floor.Taken, Talker: c.user, AudioSSRC: floor.Some(ssrc), Priority: floor.Some(c.priority), Indicator: c.urgency.Indicator().Field(),
		})
	}
}

// Media reports a voice packet of another user, and returns whether to play it.
func (m *Machine) Media(now time.Time, ssrc uint32) (out participant.Output, play bool) {
	out = m.step(now, func() {
		switch {
		case ssrc == m.cfg.SSRC:
		case m.state == HasPermission:
			m.onRivalVoice(ssrc)
		case m.offered && m.others.current == floor.Some(ssrc): // the end of the burst before
		case m.counts(ssrc): // 7.2.3.3.3, 7.2.3.4.6, 7.2.3.6.2, 7.2.3.7.2, 7.2.3.8.2
			if m.follow(ssrc); m.state == PendingRequest {
				m.count = 1
			}
			play = true
		}
	})
	return out, play
}
