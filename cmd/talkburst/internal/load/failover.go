package load

import (
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session/ua"
)

// longSilence is how long a member must have been out of touch for its call to count as silent.
const longSilence = time.Second

// FailoverCounts are what has become of the calls. The JSON names are a promise to scripts.
type FailoverCounts struct {
	// CallsMoved counts the calls in which every member has heard a second server.
	CallsMoved int `json:"calls_moved"`
	// CallsLost counts the calls that the server has released for any member, or that are silent for one.
	CallsLost int `json:"calls_lost"`
	// ListenersDoubled have heard two arbiters. SequenceWentBack counts those for whom a floor sequence number showed it.
	ListenersDoubled int `json:"listeners_doubled"`
	SequenceWentBack int `json:"sequence_went_back"`
	// These packets came from an earlier server after a later one's, and double nobody.
	LoneStalePackets int `json:"lone_stale_packets"`
	PacketsInFlight  int `json:"packets_in_flight"`
}

func (c *FailoverCounts) add(o FailoverCounts) {
	*c = FailoverCounts{
		c.CallsMoved + o.CallsMoved, c.CallsLost + o.CallsLost, c.ListenersDoubled + o.ListenersDoubled,
		c.SequenceWentBack + o.SequenceWentBack, c.LoneStalePackets + o.LoneStalePackets, c.PacketsInFlight + o.PacketsInFlight,
	}
}

// Failover is what a run with Plan.Failover has found.
type Failover struct {
	FailoverCounts
	// Gap has one time for each call: the longest for which a member neither heard nor was heard.
	Gap trace.Percentiles `json:"longest_gap"`
}

// continuity is whether a group's call has gone on. It needs the group's lock.
type continuity struct {
	from, until time.Time // the time that is watched; each is zero until it has come
	gap         time.Duration
	released    bool
}

// touch notes that the member has heard voice, or been heard. It needs the group's lock.
func (m *member) touch(now time.Time) {
	if c := &m.continuity; !c.from.IsZero() && c.until.IsZero() {
		c.gap, m.touched = max(c.gap, now.Sub(m.touched)), now
	}
}

// watch measures the gaps in the call from now until stop.
func (g *group) watch() (stop func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := &g.continuity
	c.from = time.Now()
	for _, m := range g.members {
		m.touched = c.from
	}
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		c.until = time.Now()
		g.tally.time(longestGap, max(c.gap, g.silence()))
	}
}

// silence is the gap that is still open. It needs the lock.
func (g *group) silence() (longest time.Duration) {
	end := g.continuity.until
	if g.continuity.from.IsZero() {
		return 0
	} else if end.IsZero() {
		end = time.Now()
	}
	for _, m := range g.members {
		longest = max(longest, end.Sub(m.touched))
	}
	return longest
}

// failoverCounts returns the counts as they would be if the run ended now.
func (w *worker) failoverCounts() (all FailoverCounts) {
	if !w.plan.Failover {
		return all
	}
	for _, g := range w.groups {
		allMoved := true
		for _, m := range g.members {
			c, moved := m.witness.verdict()
			all.add(c)
			allMoved = allMoved && moved
		}
		if allMoved {
			all.CallsMoved++
		}
		g.mu.Lock()
		if g.continuity.released || g.silence() > longSilence {
			all.CallsLost++
		}
		g.mu.Unlock()
	}
	return all
}

// hold notes whether the member's button is down. Once it is up, insist presses no more.
func (m *member) hold(down bool) {
	m.button.Lock()
	defer m.button.Unlock()
	m.down = down
}

// insist presses again for a member who has lost the floor or the request, and still wants to talk.
func (m *member) insist(e ua.Event) {
	press := func() {
		m.button.Lock()
		defer m.button.Unlock()
		if m.down {
			m.mu.Lock()
			if !m.released.IsZero() {
				m.granted, m.released = time.Time{}, time.Time{}
			}
			m.mu.Unlock()
			_ = e.Call.Press(0) // the call may have just ended
		}
	}
	switch {
	case e.Type == ua.FloorDenied:
		time.AfterFunc(m.plan.Retry, press)
	case e.Type == ua.FloorRevoked, e.Type == ua.FloorTimeout, e.Type == ua.FloorIdle && e.State == participant.HasNoPermission:
		press()
	}
}
