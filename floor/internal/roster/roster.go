// Package roster follows who holds a floor, from the messages that its server sends.
package roster

import (
	"slices"

	"github.com/talkburst/talkburst/floor"
)

// Anonymous stands in a list of talkers for one whose identity is private.
const Anonymous = "sip:anonymous@anonymous.invalid"

// Talker is one who holds the floor.
type Talker struct {
	User, Alias string
	SSRC        floor.Optional[uint32]
	Priority    floor.Optional[uint8]
	// Dual is set if it overrides another.
	Dual bool
}

// Roster holds the talkers, the latest last.
type Roster []Talker

// mostTalkers bounds what a faulty server can make a roster hold.
const mostTalkers = 64

// Apply returns the roster after a Taken, an Idle or a ReleaseMultiTalker, and who has stopped by one of the last two.
func (r Roster) Apply(m floor.Message) (after Roster, stopped []Talker) {
	dual := m.Indicator.Value.Has(floor.IndicatorDualFloor)
	switch m.Type {
	case floor.Taken:
		return r.taken(m), nil
	case floor.ReleaseMultiTalker:
		return r.split(func(t Talker) bool { return t.is(m.User, m.AudioSSRC) })
	case floor.Idle:
		// An Idle without the dual floor bit leaves an overriding talker as the ordinary one (6.3.4.3.2).
		after, stopped = r.split(func(t Talker) bool { return t.Dual == dual })
		for i := range after {
			after[i].Dual = false
		}
		return after, stopped
	default:
		return r, nil
	}
}

func (t Talker) is(user string, ssrc floor.Optional[uint32]) bool {
	if ssrc.Present && t.SSRC.Present {
		return ssrc == t.SSRC
	}
	return t.User == user
}

func (r Roster) split(gone func(Talker) bool) (after Roster, stopped []Talker) {
	for _, t := range r {
		if gone(t) {
			stopped = append(stopped, t)
		} else {
			after = append(after, t)
		}
	}
	return after, stopped
}

func (r Roster) taken(m floor.Message) Roster {
	latest := Talker{User: m.Talker, Alias: m.Alias, SSRC: m.AudioSSRC, Priority: m.Priority, Dual: m.Indicator.Value.Has(floor.IndicatorDualFloor)}
	switch listed := max(len(m.Talkers), len(m.TalkerSSRCs)); {
	case listed > 0:
		r = r.listedIn(m, listed)
		if m.Talker == "" && !m.AudioSSRC.Present {
			return r
		}
	case !m.Indicator.Value.Has(floor.IndicatorDualFloor | floor.IndicatorMultiTalker):
		r = nil
	}
	r, _ = r.split(func(t Talker) bool { return t.Dual || t.is(latest.User, latest.SSRC) })
	return append(r[max(0, len(r)-mostTalkers):], latest)
}

// listedIn keeps what is known of each talker, since a list of users may be too long to be sent.
func (r Roster) listedIn(m floor.Message, count int) (listed Roster) {
	for i := range count {
		var t Talker
		if i < len(m.Talkers) && m.Talkers[i] != Anonymous {
			t.User = m.Talkers[i]
		}
		if i < len(m.TalkerSSRCs) {
			t.SSRC = floor.Some(m.TalkerSSRCs[i])
		}
		if known := slices.IndexFunc(r, func(k Talker) bool { return k.is(t.User, t.SSRC) }); known >= 0 {
			t = r[known]
		}
		listed = append(listed, t)
	}
	return listed
}

// Has reports whether one of the talkers has this SSRC.
func (r Roster) Has(ssrc uint32) bool {
	return slices.ContainsFunc(r, func(t Talker) bool { return t.SSRC == floor.Some(ssrc) })
}

// Users names the talkers.
func (r Roster) Users() (users []string) {
	for _, t := range r {
		if users = append(users, t.User); t.User == "" {
			users[len(users)-1] = Anonymous
		}
	}
	return users
}
