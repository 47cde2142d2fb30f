package participant

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/roster"
)

// Receive handles a message from the server. One that means nothing in the current state
// is discarded (6.2.4.1).
func (m *Machine) Receive(now time.Time, msg floor.Message) Output {
	return m.step(now, func() {
		if msg.AckRequired && msg.Type.Protocol() == floor.Ack.Protocol() {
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
		case floor.ReleaseMultiTalker:
			m.onStopped(msg)
		case floor.QueuedRequests:
			m.onCancel(msg)
		default:
		}
	})
}

func (m *Machine) onGranted(msg floor.Message) {
	switch {
	case m.offered: // a repeat must not prolong T132
	case m.state == Queued && m.cfg.ConfirmQueuedGrant: // 6.2.4.9.4
		m.offered = true
		m.startTimer(m.cfg.Timers.Confirm)
		m.takeGrant(msg)
	// A request that crossed a Taken may win all the same, by audio cut-in or by the server's policy.
	case m.state == PendingRequest || m.state == Queued || m.now.Before(m.crossedTil): // 6.2.4.4.2, A.3.4
		m.enter(HasPermission)
		m.takeGrant(msg)
	case m.unanswered:
		// The user was told that the request had failed. Hand the floor back, or it stays dead for T1.
		m.unanswered = false
		m.send(floor.Message{Type: floor.Release})
	}
}

func (m *Machine) takeGrant(msg floor.Message) {
	if m.overriding = msg.Indicator.Value.Has(floor.IndicatorDualFloor); !shared(msg) {
		m.others = nil
	}
	m.last, m.ssrc = msg, msg.AudioSSRC
	m.notify(Granted, msg)
}

// shared reports whether a message is about a floor that has room for more than one.
func shared(msg floor.Message) bool {
	return msg.Indicator.Value.Has(floor.IndicatorDualFloor | floor.IndicatorMultiTalker)
}

func (m *Machine) own(t roster.Talker) bool {
	if t.SSRC.Present && m.ssrc.Present {
		return t.SSRC == m.ssrc
	}
	return t.User != "" && t.User == m.cfg.User
}

func (m *Machine) onTaken(msg floor.Message) {
	if m.state == HasPermission && !shared(msg) {
		return
	}
	before := m.state
	m.others, _ = m.others.Apply(msg)
	// The overridden talker is not named with the overriding one.
	holds := msg.Indicator.Value.Has(floor.IndicatorDualFloor)
	if shared(msg) {
		holds = holds || slices.ContainsFunc(m.others, m.own)
		m.others = slices.DeleteFunc(m.others, m.own)
	}
	switch {
	case m.state == PendingRequest && !m.preemptive() && !msg.Indicator.Value.Has(floor.IndicatorMultiTalker): // 6.2.4.4.11
		m.enter(HasNoPermission)
		m.unanswered, m.crossedTil = true, m.now.Add(m.cfg.Timers.Request)
	case m.state == PendingRelease && !holds || m.offered && !shared(msg): // 6.2.4.6.5
		m.enter(HasNoPermission)
	}
	m.announce(Taken, msg, before)
}

func (m *Machine) onIdle(msg floor.Message) {
	before, dual := m.state, msg.Indicator.Value.Has(floor.IndicatorDualFloor)
	var stopped []roster.Talker
	m.others, stopped = m.others.Apply(msg)
	switch {
	case m.state == HasPermission: // 6.2.4.5.7
		m.overriding = m.overriding && dual
		m.reportStopped(msg, stopped, before)
	case dual || len(m.others) > 0: // only one voice of a dual floor has ended
		if m.state == PendingRelease && dual == m.overriding {
			m.enter(HasNoPermission)
		}
		m.reportStopped(msg, stopped, before)
	case m.state == PendingRequest:
	case m.state == PendingRelease && m.cfg.Broadcast && m.cfg.Initiator: // 6.2.4.6.4
		m.enter(Releasing)
		m.notify(Idle, msg)
		m.notify(Completed, msg)
	default: // 6.2.4.3.2, 6.2.4.6.4, 6.2.4.9.8
		m.enter(HasNoPermission)
		m.announce(Idle, msg, before)
	}
}

// onStopped takes a Release Multi Talker (6.2.4.3.7, 6.2.4.6.9). After the last talker's, an Idle or a grant is the news.
func (m *Machine) onStopped(msg floor.Message) {
	before := m.state
	var stopped []roster.Talker
	if m.others, stopped = m.others.Apply(msg); len(m.others) == 0 && m.state != HasPermission {
		return
	}
	if m.state == PendingRelease && m.own(roster.Talker{User: msg.User, SSRC: msg.AudioSSRC}) {
		m.enter(HasNoPermission)
	}
	m.reportStopped(msg, stopped, before)
}

func (m *Machine) reportStopped(msg floor.Message, stopped []roster.Talker, before State) {
	if len(stopped) == 0 && m.state != before {
		stopped = []roster.Talker{{User: m.cfg.User}}
	}
	for _, t := range stopped {
		if msg.Talker, msg.Alias = t.User, t.Alias; !m.offered {
			m.last = msg
		}
		m.notify(Stopped, msg)
	}
}

// onCancel is 6.2.4.9.15 and 6.2.4.7.5.
func (m *Machine) onCancel(msg floor.Message) {
	switch {
	case msg.Purpose == floor.Some(floor.CancelNotification) && (m.state == Queued || m.state == PendingRequest || m.unanswered):
		m.enter(HasNoPermission)
		m.notify(Cancelled, msg)
	case msg.Purpose == floor.Some(floor.CancelResult) && !m.t134.IsZero():
		m.t134 = time.Time{}
		m.notify(CancelResult, msg)
	}
}

// announce tells the user who has the floor, unless the server only repeats itself.
// Either message ends T12 (table 9.1-1 of the draft); from then on the server's Deny holds the user off.
func (m *Machine) announce(k Kind, msg floor.Message, before State) {
	m.barredTil = time.Time{}
	repeat := m.last.Type == msg.Type && m.last.Talker == msg.Talker && m.last.AudioSSRC == msg.AudioSSRC
	if !m.offered { // the grant is needed again when the user takes it up
		m.last = msg
	}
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
