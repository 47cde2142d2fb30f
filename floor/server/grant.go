package server

import (
	"maps"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// grant is one talker's hold on the floor. For an overriding talker, t1 and t2 are T11 and T12.
type grant struct {
	dual                bool
	cause               floor.Cause // of its Revoke
	t1, t2, t3, t8, t20 time.Time
	c20                 int
}

func (g *grant) revoked() bool { return g.cause != 0 }

// grantTo gives a party the floor (6.3.4.4.2, 6.3.6.3.2). A client that was queued no longer
// repeats its request, so the server has to repeat the grant.
func (m *Machine) grantTo(p *party, dual bool) {
	repeat := p.waited || m.cfg.Settings.AckGrants
	m.dequeue(p)
	m.stopIdle()
	m.endStray(p.member)
	m.identify(p)
	p.grant, p.member.hasHeld = &grant{dual: dual, t1: m.after(m.cfg.Settings.EndOfMedia)}, true
	if m.talkers = append(m.talkers, p); repeat {
		m.repeatGrant(p)
	} else {
		m.sendGranted(p)
	}
	if dual && m.cfg.Settings.MuteOverridden {
		m.announceChange(0, m.talkers...)
	}
	m.announceTalker(p, p.member.ID)
}

// revoke tells a talker to stop, and gives it the grace time to do so (6.3.4.5.2). Audio cut-in
// has none, and nor has an overriding talker who talks too long (6.3.6.3.4).
func (m *Machine) revoke(p *party, cause floor.Cause) {
	*p.grant = grant{dual: p.grant.dual, cause: cause, t3: m.after(m.cfg.Settings.Grace)}
	if cause == floor.RevokeTooLong && p.member.Penalise && p.claim.User != "" {
		maps.DeleteFunc(m.barred, func(_ string, until time.Time) bool { return m.due(until) })
		m.barred[p.claim.User] = m.after(m.cfg.Settings.RetryAfter)
	}
	if m.repeatRevoke(p); m.cfg.Settings.CutIn || p.grant.dual && cause == floor.RevokeTooLong {
		m.endGrant(p)
	}
}

// endGrant takes the floor from a talker. Where others talk on, it says so; settle and enterIdle do the rest.
func (m *Machine) endGrant(p *party) {
	wasDual, overrode := m.overrider() != nil, p.grant.dual
	m.changed = true
	m.talkers, p.grant = slices.DeleteFunc(m.talkers, func(t *party) bool { return t == p }), nil
	switch {
	case m.cfg.Settings.MaxTalkers > 1:
		m.announce(floor.Message{Type: floor.ReleaseMultiTalker, User: p.name, AudioSSRC: floor.Some(p.ssrc)})
	case overrode: // 6.3.6.3.3, 6.3.6.3.6
		m.announceChange(floor.IndicatorDualFloor)
		m.announceRemaining()
	case wasDual: // 6.3.6.3.9: the overriding talker becomes the ordinary one, with its timers as they run
		m.talkers[0].grant.dual = false
		m.announceChange(0)
		m.announceRemaining()
	}
}

// onVoice is 6.3.4.4.5, 6.3.4.5.3 and 6.3.6.3.5.
func (m *Machine) onVoice(g *grant) {
	if end := m.after(m.cfg.Settings.EndOfMedia); end.After(g.t1) {
		g.t1 = end
	}
	if g.t20 = (time.Time{}); !g.revoked() && g.t2.IsZero() {
		g.t2 = m.after(m.cfg.Settings.StopTalking)
	}
}

// enterIdle announces a floor that has just become free (6.3.4.3.2).
func (m *Machine) enterIdle() {
	if len(m.talkers) == 0 && m.t4.IsZero() {
		m.t4 = m.after(m.cfg.Settings.Inactivity)
		m.repeatIdle()
	}
}

func (m *Machine) stopIdle() { m.t4, m.t7, m.c7 = time.Time{}, time.Time{}, 0 }
