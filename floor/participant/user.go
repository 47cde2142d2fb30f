package participant

import (
	"cmp"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Press asks for the floor. Priority 0 is normal.
func (m *Machine) Press(now time.Time, priority uint8) Output {
	priority = min(priority, m.cfg.MaxPriority)
	return m.step(now, func() {
		switch {
		case m.offered: // 6.2.4.9.12
			m.enter(HasPermission)
			m.notify(Granted, m.last)
		case m.state == HasPermission:
		case m.state == PendingRequest || m.state == Queued:
			// Only a new priority is news to the server, which then moves the request (6.3.5.4.4).
			if priority != m.priority {
				m.priority = priority
				m.request()
			}
		case now.Before(m.barredTil) && m.declared == floor.Normal: // 6.2.4.3.4 of the draft
			m.notify(Denied, floor.Message{
				Type: floor.Deny, Cause: floor.Some(floor.DenyRetryAfter), Phrase: floor.RetryAfterPhrase(m.barredTil.Sub(now)),
			})
		case m.state == PendingRelease:
			// The standard drops this press. Keeping it spares a quick second burst from being lost.
			m.priority, m.pressAgain = priority, true
		default: // 6.2.4.3.5
			m.priority = priority
			m.request()
		}
	})
}

// Upgrade is Press for a request that travels in a re-INVITE. Call it as that is sent, since
// the grant may overtake the answer.
func (m *Machine) Upgrade(now time.Time) Output {
	return m.step(now, func() {
		switch m.state {
		case HasNoPermission, PendingRequest:
			m.awaitImplicit()
		case PendingRelease:
			m.priority, m.pressAgain = 0, true
		default:
		}
	})
}

// CancelQueued asks the server to cancel the queued requests of the users, or of all (6.2.4.7.4).
func (m *Machine) CancelQueued(now time.Time, users []string) Output {
	return m.step(now, func() {
		m.send(floor.Message{Type: floor.QueuedRequests, Purpose: floor.Some(floor.CancelRequest), QueuedUsers: users})
		m.t134 = now.Add(m.cfg.Timers.Cancel)
	})
}

// Release gives the floor back, or withdraws a request (6.2.4.4.8, 6.2.4.5.3, 6.2.4.9.6).
func (m *Machine) Release(now time.Time) Output {
	return m.step(now, func() {
		m.pressAgain = false
		// An unanswered request may sit in the server's queue, so it is withdrawn too.
		if m.state != PendingRelease && (m.state != HasNoPermission || m.unanswered) {
			m.release()
		}
	})
}

// AskPosition asks the server for the place of a queued request (6.2.4.9.9).
func (m *Machine) AskPosition(now time.Time) Output {
	return m.step(now, func() {
		if m.state == Queued && !m.offered {
			m.count = 0
			m.sendPositionRequest()
		}
	})
}

// Moved repeats an open request or release at once, to a server that has a new address and may not have had it.
func (m *Machine) Moved(now time.Time) Output {
	return m.step(now, func() {
		switch m.state {
		case PendingRequest:
			m.request()
		case PendingRelease:
			m.release()
		default:
		}
	})
}

// Tick runs the timer if it is due.
func (m *Machine) Tick(now time.Time) Output {
	if !m.t134.IsZero() && !now.Before(m.t134) { // 6.2.4.7.6
		m.t134 = time.Time{}
		return m.step(now, func() { m.notify(TimedOut, floor.Message{}) })
	}
	if m.timer.IsZero() || now.Before(m.timer) {
		return Output{}
	}
	return m.step(now, func() {
		again := m.count < m.attempts()
		switch {
		case m.state == PendingRequest && again: // 6.2.4.4.5
			m.sendRequest()
		case m.state == PendingRequest: // 6.2.4.4.6
			m.enter(HasNoPermission)
			m.unanswered = true
			m.notify(TimedOut, floor.Message{})
		case m.state == PendingRelease && again: // 6.2.4.6.2
			m.sendRelease()
		case m.state == PendingRelease: // 6.2.4.6.3
			m.enter(HasNoPermission)
		case m.offered: // 6.2.4.9.13
			m.send(floor.Message{Type: floor.Release})
			m.enter(HasNoPermission)
		case again: // 6.2.4.9.10
			m.sendPositionRequest()
		default: // 6.2.4.9.11
			m.release()
			m.notify(TimedOut, floor.Message{})
		}
	})
}

// attempts lets a pre-emptive request use all the time that the standard allows. Without
// queueing it gets no answer until the old talker's grace time is over.
func (m *Machine) attempts() int {
	if m.state == PendingRequest && m.preemptive() {
		return attemptsWithinLimit(m.cfg.Timers.Request)
	}
	return m.cfg.Timers.Attempts
}

func (m *Machine) preemptive() bool {
	return m.declared > floor.Normal || m.priority >= cmp.Or(m.cfg.PreemptivePriority, defaultPreemptivePriority)
}

func (m *Machine) request() {
	m.enter(PendingRequest)
	m.sendRequest()
}

func (m *Machine) release() {
	m.enter(PendingRelease)
	m.sendRelease()
}

func (m *Machine) sendRequest() {
	m.send(floor.Message{
		Type:     floor.Request,
		Priority: floor.Optional[uint8]{Value: m.priority, Present: m.priority != 0},
		Location: floor.Some(floor.Location{}),
	})
	m.startTimer(m.cfg.Timers.Request)
}

func (m *Machine) sendRelease() {
	m.send(floor.Message{Type: floor.Release})
	m.startTimer(m.cfg.Timers.Release)
}

func (m *Machine) sendPositionRequest() {
	m.send(floor.Message{Type: floor.QueuePositionRequest})
	m.startTimer(m.cfg.Timers.Position)
}
