package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Deadline returns when Tick is next due, or the zero time if no timer runs.
func (m *Machine) Deadline() time.Time {
	var first time.Time
	consider := func(timers ...time.Time) {
		for _, t := range timers {
			if !t.IsZero() && (first.IsZero() || t.Before(first)) {
				first = t
			}
		}
	}
	consider(m.t4, m.t7)
	for _, p := range m.talkers {
		consider(p.grant.t1, p.grant.t2, p.grant.t3, p.grant.t8, p.grant.t20)
	}
	for _, p := range m.strays {
		consider(p.stray)
	}
	return first
}

// Tick runs the timers that are due. Report the latest voice with Media first.
func (m *Machine) Tick(now time.Time) Output {
	return m.step(now, func() {
		for _, p := range slices.Clone(m.talkers) {
			m.tickGrant(p)
		}
		switch {
		case m.due(m.t4): // 6.3.4.3.5
			m.t4, m.out.Inactive = m.after(m.cfg.Settings.Inactivity), true
		case m.due(m.t7): // 6.3.4.3.4
			m.repeatIdle()
		}
		m.tickStrays()
	})
}

func (m *Machine) tickGrant(p *party) {
	switch g := p.grant; {
	case m.due(g.t1) || m.due(g.t3): // 6.3.4.4.3, 6.3.4.5.5, 6.3.4.5.6
		m.endGrant(p)
	case m.due(g.t2): // 6.3.4.4.4
		m.revoke(p, floor.RevokeTooLong)
	case m.due(g.t8): // 6.3.5.6.3
		m.repeatRevoke(p)
	case m.due(g.t20): // 6.3.4.4.9
		m.repeatGrant(p)
	}
}

func (m *Machine) repeatIdle() {
	m.announce(m.idle(0))
	m.t7 = m.again(&m.c7, idleAttempts, m.cfg.Settings.IdleRepeat)
}

func (m *Machine) repeatGrant(p *party) {
	m.sendGranted(p)
	p.grant.t20 = m.again(&p.grant.c20, grantAttempts, m.cfg.Settings.GrantRepeat)
}

func (m *Machine) repeatRevoke(p *party) {
	msg := floor.Message{Type: floor.Revoke, Cause: floor.Some(p.grant.cause), Indicator: p.grant.indicator()}
	if p.grant.cause == floor.RevokeTooLong && p.member.Penalise {
		msg.Phrase = floor.RetryAfterPhrase(m.cfg.Settings.RetryAfter)
	}
	m.reply(p, msg)
	p.grant.t8 = m.after(m.cfg.Settings.RevokeRepeat)
}

// again counts one transmission and returns when the next is due, if the limit allows one.
func (m *Machine) again(count *int, limit int, interval time.Duration) time.Time {
	if *count++; *count >= limit {
		return time.Time{}
	}
	return m.after(interval)
}

func (m *Machine) after(d time.Duration) time.Time { return m.now.Add(d) }

func (m *Machine) due(t time.Time) bool { return !t.IsZero() && !m.now.Before(t) }
