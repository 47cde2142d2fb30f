package participant

import (
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Receive handles a message from the server. One that means nothing in the current state
// is discarded (6.2.4.1).
func (m *Machine) Receive(now time.Time, msg floor.Message) Output {
	return m.step(now, func() {
		if msg.AckRequired {
			m.send(msg.Acknowledge(floor.SourceParticipant))
		}
		switch msg.Type {
		case floor.Granted:
			m.onGranted(msg)
		case floor.Taken:
			m.onTaken(msg)
		case floor.Idle:
			m.onIdle(msg)
		case floor.Deny:
			m.onDeny(msg)
		case floor.Revoke:
			m.onRevoke(msg)
		case floor.QueuePositionInfo:
			m.onPosition(msg)
		default:
		}
	})
}

func (m *Machine) onGranted(msg floor.Message) {
	switch {
	case m.offered: // a repeat must not prolong T132
	case m.state == Queued && m.cfg.ConfirmQueuedGrant: // 6.2.4.9.4
		m.offered, m.last = true, msg
		m.startTimer(m.cfg.Timers.Confirm)
		m.notify(Granted, msg)
	case m.state == PendingRequest || m.state == Queued: // 6.2.4.4.2, A.3.4
		m.enter(HasPermission)
		m.last = msg
		m.notify(Granted, msg)
	case m.unanswered:
		// The user was told that the request had failed. Hand the floor back, or it stays dead for T1.
		m.unanswered = false
		m.send(floor.Message{Type: floor.Release})
	}
}

func (m *Machine) onTaken(msg floor.Message) {
	before := m.state
	switch {
	case m.state == HasPermission:
		return
	case m.state == PendingRequest && !m.preemptive(): // 6.2.4.4.11
		m.enter(HasNoPermission)
		m.unanswered = true
	case m.state == PendingRelease || m.offered: // 6.2.4.6.5
		m.enter(HasNoPermission)
	}
	m.announce(Taken, msg, before)
}

func (m *Machine) onIdle(msg floor.Message) {
	before := m.state
	switch {
	case m.state == HasPermission || m.state == PendingRequest:
		return
	case m.state == PendingRelease && m.cfg.Broadcast && m.cfg.Initiator: // 6.2.4.6.4
		m.enter(Releasing)
		m.notify(Idle, msg)
		m.notify(Completed, msg)
		return
	}
	m.enter(HasNoPermission) // 6.2.4.3.2, 6.2.4.6.4, 6.2.4.9.8
	m.announce(Idle, msg, before)
}

// announce tells the user who has the floor, unless the server only repeats itself.
// Either message ends T12 (table 9.1-1 of the draft); from then on the server's Deny holds the user off.
func (m *Machine) announce(k Kind, msg floor.Message, before State) {
	m.barredTil = time.Time{}
	repeat := m.last.Type == msg.Type && m.last.Talker == msg.Talker && m.last.AudioSSRC == msg.AudioSSRC
	m.last = msg
	if !repeat || m.state != before {
		m.notify(k, msg)
	}
}

// onDeny ends the request (6.2.4.4.4, 6.2.4.9.5).
func (m *Machine) onDeny(msg floor.Message) {
	if m.state == PendingRequest || m.state == Queued || m.unanswered {
		m.enter(HasNoPermission)
		m.notify(Denied, msg)
	}
}

// onRevoke stops the burst at once. The Release tells the server that it need not wait out
// the grace time (6.2.4.5.4). A Revoke that crosses the user's own Release only informs (6.2.4.6.7).
func (m *Machine) onRevoke(msg floor.Message) {
	if m.state != HasPermission && m.state != PendingRelease && !m.offered {
		return
	}
	if m.state != PendingRelease {
		m.release()
	} else if m.last.Type == floor.Revoke && m.last.Cause == msg.Cause {
		return // T8 repeats it
	}
	if d := msg.RetryAfter(); d > 0 {
		m.barredTil, m.pressAgain = m.now.Add(d), false
	}
	m.last = msg
	m.notify(Revoked, msg)
}

// onPosition enters or stays in Queued (6.2.4.4.9, 6.2.4.9.7). It also takes up a request that
// a Taken ended: when two press at once, the loser hears Taken first and is queued all the same.
func (m *Machine) onPosition(msg floor.Message) {
	switch {
	case m.offered:
	case msg.Queue.Value.Position == floor.PositionNotQueued:
		if m.state == Queued { // the server has lost the request, and the user still waits
			m.request()
		}
	case m.state == PendingRequest || m.state == Queued || m.unanswered:
		m.enter(Queued)
		m.notify(Position, msg)
	}
}
