package server

import (
	"time"

	"github.com/talkburst/talkburst/floor"
)

// enterIdle ends the current grant. With a request waiting, the floor passes straight on
// and no Idle is sent (6.3.4.3.2).
func (m *Machine) enterIdle() {
	if len(m.queue) > 0 {
		next := m.queue[0]
		m.dequeue(next)
		m.enterTaken(next, true)
		return
	}
	m.stopTimers()
	m.state, m.talker = FloorIdle, nil
	m.t4 = m.after(m.cfg.Settings.Inactivity)
	m.repeatIdle()
}

// enterTaken grants the floor (6.3.4.4.2). A client that was queued no longer repeats its
// request, so the server has to repeat the grant.
func (m *Machine) enterTaken(p *member, wasQueued bool) {
	m.stopTimers()
	m.endStray(p)
	m.state, m.talker, p.hasHeld = FloorTaken, p, true
	m.t1 = m.after(m.cfg.Settings.EndOfMedia)
	if wasQueued || m.cfg.Settings.AckGrants {
		m.repeatGrant()
	} else {
		m.sendGranted()
	}
	m.announce()
}

// enterRevoke tells the talker to stop, and gives it the grace time to do so (6.3.4.5.2).
func (m *Machine) enterRevoke(cause floor.Cause) {
	m.stopTimers()
	m.state = PendingFloorRevoke
	m.revoke = floor.Message{Type: floor.Revoke, Cause: floor.Some(cause)}
	if cause == floor.RevokeTooLong && m.talker.Penalise {
		m.revoke.Phrase = floor.RetryAfterPhrase(m.cfg.Settings.RetryAfter)
		m.barred[m.talker.User] = m.after(m.cfg.Settings.RetryAfter)
	}
	m.t3 = m.after(m.cfg.Settings.Grace)
	m.repeatRevoke()
}

// onRequest decides a request (6.3.4.3.3, 6.3.5.3.4, 6.3.5.4.4). The first case that fits wins.
func (m *Machine) onRequest(p *member, asked uint8) {
	priority := min(asked, p.MaxPriority)
	preemptive := m.preemptive(priority)
	switch {
	case p == m.talker && m.state == FloorTaken: // its Granted was lost (6.3.4.4.8)
		m.sendGranted()
	case p == m.talker: // it is being revoked, and T8 says so
	case p.ReceiveOnly || m.cfg.Broadcast && !p.Initiator:
		m.deny(p, floor.DenyReceiveOnly)
	case !preemptive && m.now.Before(m.barred[p.User]):
		m.deny(p, floor.DenyRetryAfter)
	case m.talker == nil && m.present == 1:
		m.deny(p, floor.DenyAlone)
	case m.talker == nil:
		p.priority = priority
		m.enterTaken(p, false)
	case p.queued && p.priority == priority: // a repeat keeps its place
		m.sendPosition(p)
	case preemptive && m.talkerYieldsTo(p):
		m.preempt(p, priority)
	case !p.Queueing:
		m.deny(p, floor.DenyTaken)
	case !p.queued && len(m.queue) >= m.cfg.Settings.QueueLimit:
		m.deny(p, floor.DenyQueueFull)
	default:
		m.enqueue(p, priority)
		m.sendPosition(p)
	}
}

func (m *Machine) preemptive(priority uint8) bool {
	return priority >= m.cfg.Settings.PreemptivePriority
}

// talkerYieldsTo reports whether p may pre-empt: neither the talker nor anyone else who waits is pre-emptive.
func (m *Machine) talkerYieldsTo(p *member) bool {
	rival := len(m.queue) > 0 && m.queue[0] != p && m.preemptive(m.queue[0].priority)
	return !rival && !m.preemptive(m.talker.priority)
}

// preempt revokes first and grants later, so that two never talk at once. The request
// waits at the head of the queue even if its sender cannot queue (6.3.4.4.7).
func (m *Machine) preempt(p *member, priority uint8) {
	if m.state == FloorTaken {
		m.enterRevoke(floor.RevokePreempted)
	}
	m.enqueue(p, priority)
	m.sendPosition(p)
}

// Deadline returns when Tick is next due, or the zero time if no timer runs.
func (m *Machine) Deadline() time.Time {
	var first time.Time
	consider := func(t time.Time) {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	for _, t := range [...]time.Time{m.t1, m.t2, m.t3, m.t4, m.t7, m.t8, m.t20} {
		consider(t)
	}
	for _, p := range m.strays {
		consider(p.stray)
	}
	return first
}

// Tick runs the timers that are due. Report the latest voice with Media first.
func (m *Machine) Tick(now time.Time) Output {
	return m.step(now, func() {
		switch {
		case m.due(m.t1) || m.due(m.t3): // 6.3.4.4.3, 6.3.4.5.5, 6.3.4.5.6
			m.enterIdle()
		case m.due(m.t2): // 6.3.4.4.4
			m.enterRevoke(floor.RevokeTooLong)
		case m.due(m.t8): // 6.3.5.6.3
			m.repeatRevoke()
		case m.due(m.t20): // 6.3.4.4.9
			m.repeatGrant()
		case m.due(m.t4): // 6.3.4.3.5
			m.t4, m.out.Inactive = m.after(m.cfg.Settings.Inactivity), true
		case m.due(m.t7): // 6.3.4.3.4
			m.repeatIdle()
		}
		m.tickStrays()
	})
}

func (m *Machine) repeatIdle() {
	m.announce()
	m.t7 = m.again(&m.c7, idleAttempts, m.cfg.Settings.IdleRepeat)
}

func (m *Machine) repeatGrant() {
	m.sendGranted()
	m.t20 = m.again(&m.c20, grantAttempts, m.cfg.Settings.GrantRepeat)
}

func (m *Machine) repeatRevoke() {
	m.send(m.revoke, m.talker.ID)
	m.t8 = m.after(m.cfg.Settings.RevokeRepeat)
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

func (m *Machine) stopTimers() {
	var off time.Time
	m.t1, m.t2, m.t3, m.t4, m.t7, m.t8, m.t20 = off, off, off, off, off, off, off
	m.c7, m.c20 = 0, 0
}
