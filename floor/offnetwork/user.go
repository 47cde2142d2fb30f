package offnetwork

import (
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
)

// Press asks for the floor. Priority 0 is normal.
func (m *Machine) Press(now time.Time, priority uint8) participant.Output {
	priority = m.capped(m.cfg.User, priority)
	return m.step(now, func() {
		news := priority != m.own.priority || m.own.urgency > floor.Normal
		switch {
		case m.offered: // 7.2.3.8.8
			m.talk()
		case m.state == HasPermission, (m.state == PendingRequest || m.state == Queued) && !news:
		case m.state == PendingGranted:
			// The standard refuses this press. Keeping it spares a quick second burst from being lost.
			m.own.priority, m.pressAgain = priority, true
		default: // 7.2.3.2.5, 7.2.3.3.2, 7.2.3.4.2
			m.own.priority = priority
			m.ask()
		}
	})
}

// Release gives the floor up or passes it on (7.2.3.5.5, 7.2.3.5.6), or withdraws a request (7.2.3.6.5, 7.2.3.8.5).
func (m *Machine) Release(now time.Time) participant.Output {
	return m.step(now, func() {
		switch m.pressAgain = false; m.state {
		case HasPermission:
			m.passOn()
		case PendingRequest, Queued:
			m.sendRelease()
			m.standBy()
		default:
		}
	})
}

// AskPosition asks the arbitrator for the place of a queued request (7.2.3.8.11).
func (m *Machine) AskPosition(now time.Time) participant.Output {
	return m.step(now, func() {
		if m.state == Queued && !m.offered {
			m.count = 0
			m.sendPositionRequest()
		}
	})
}

// Introduce makes a talker send Floor Taken again, so that one who has just joined learns its name.
func (m *Machine) Introduce(now time.Time) participant.Output {
	return m.step(now, func() {
		if m.state == HasPermission {
			m.sendTaken()
		}
	})
}

// Tick runs the timers that are due.
func (m *Machine) Tick(now time.Time) participant.Output {
	return m.step(now, func() {
		if !m.timer.IsZero() && !now.Before(m.timer) {
			m.onTimer()
		}
		if !m.t203.IsZero() && !now.Before(m.t203) {
			m.onTalkerGone()
		}
	})
}

func (m *Machine) onTimer() {
	switch t := m.cfg.Timers; {
	case m.state == Silence: // 7.2.3.3.7
		m.enter(participant.StartStop)
		m.notify(participant.Inactive, floor.Message{})
	case m.state == PendingRequest && m.count < t.RequestAttempts: // 7.2.3.6.9
		m.sendRequest()
	case m.state == PendingRequest: // 7.2.3.6.6: nobody has objected
		m.assert()
		m.talk()
	case m.state == HasPermission && m.count == 1: // 7.2.3.5.9
		m.startTimer(t.StopTalking)
		m.notify(participant.Warned, floor.Message{Duration: floor.Some(t.StopTalking)})
	case m.state == HasPermission: // 7.2.3.5.10, 7.2.3.5.11
		m.passOn()
		m.revoked(floor.RevokeTooLong)
	case m.state == PendingGranted && m.count < t.GrantedAttempts: // 7.2.3.7.3
		m.repeatGrant()
	case m.state == PendingGranted && m.count == t.GrantedAttempts && len(m.queue) > 0: // 7.2.3.7.4
		m.startTimer(t.Confirm)
	case m.state == PendingGranted && m.count == t.GrantedAttempts: // 7.2.3.7.5
		m.goQuiet()
	case m.state == PendingGranted: // 7.2.3.7.6, 7.2.3.7.7
		m.passOn()
	case m.offered: // 7.2.3.8.7
		m.goQuiet()
	case m.count < t.PositionAttempts: // 7.2.3.8.12
		m.sendPositionRequest()
	default: // 7.2.3.8.13
		m.goQuiet()
		m.notify(participant.TimedOut, floor.Message{})
	}
}

// onTalkerGone follows the talker's Release, or T203. One who was in its queue asks anew (7.2.3.4.3, 7.2.3.4.4, 7.2.3.8.10).
func (m *Machine) onTalkerGone() {
	switch m.forgetTalker(); {
	case m.state == HasNoPermission:
		m.goQuiet()
	case m.state == Queued && !m.offered:
		m.ask()
	}
}

func (m *Machine) ask() {
	m.enter(PendingRequest)
	m.sendRequest()
}

func (m *Machine) sendRequest() {
	m.send(floor.Message{
		Type: floor.Request, Priority: floor.Optional[uint8]{Value: m.own.priority, Present: m.own.priority != 0}, Indicator: m.indicator(m.own.urgency),
	})
	m.startTimer(m.cfg.Timers.Request)
}

func (m *Machine) sendRelease() {
	m.send(floor.Message{Type: floor.Release, Indicator: m.indicator(m.own.urgency)})
}

func (m *Machine) sendPositionRequest() {
	m.send(floor.Message{Type: floor.QueuePositionRequest})
	m.startTimer(m.cfg.Timers.Position)
}

// revoked tells the user why its burst is over, ahead of whatever else that has caused.
func (m *Machine) revoked(cause floor.Cause) {
	n := participant.Notification{Kind: participant.Revoked, State: m.state, Message: floor.Message{Type: floor.Revoke, Cause: floor.Some(cause)}}
	m.out.Notify = append([]participant.Notification{n}, m.out.Notify...)
}
