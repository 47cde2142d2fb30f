package offnetwork

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
)

// Receive handles another user's message. One that means nothing in the current state is discarded (7.2.3.1).
func (m *Machine) Receive(now time.Time, msg floor.Message) participant.Output {
	return m.step(now, func() {
		if msg.SSRC == m.cfg.SSRC {
			return
		}
		switch c := m.claimIn(msg); msg.Type {
		case floor.Request:
			m.onRequest(c, msg.Indicator.Value.Has(floor.IndicatorQueueing))
		case floor.Taken:
			m.onTaken(c)
		case floor.Granted:
			m.onGranted(msg)
		case floor.Release:
			m.onRelease(c)
		case floor.Deny:
			if msg.User == m.cfg.User {
				m.onDeny(msg)
			}
		case floor.QueuePositionRequest:
			if m.state == HasPermission { // 7.2.3.5.8
				m.sendPosition(c)
			}
		case floor.QueuePositionInfo:
			m.onPosition(msg)
		default:
		}
	})
}

func (m *Machine) onRequest(c claim, canQueue bool) {
	if c.user == "" { // no answer could name it
		return
	}
	switch m.learn(c); {
	case m.state == HasPermission:
		m.arbitrate(c, canQueue)
	case m.state == PendingRequest && c.beats(m.own): // 7.2.3.6.10
		m.holdBack()
	case m.state != PendingGranted:
	case c.ssrc == m.grantee.ssrc: // 7.2.3.7.10
		m.sendGranted(m.grantee)
	case c.urgency <= m.grantee.urgency: // a more urgent one goes on asking, and pre-empts the grantee or takes the floor
		m.dequeue(c)
		m.deny(c, floor.DenyTaken)
	}
}

// holdBack starts the count of unanswered requests afresh, since somebody else is about to talk.
func (m *Machine) holdBack() {
	m.count = 0
	m.startTimer(m.cfg.Timers.Request)
}

func (m *Machine) onTaken(c claim) {
	switch m.learn(c); {
	case m.state == HasPermission:
		m.onRivalTaken(c)
	case m.state == PendingRequest: // 7.2.3.6.11
		m.follow(c.ssrc)
		m.holdBack()
	case m.counts(c.ssrc): // 7.2.3.2.6, 7.2.3.3.6
		m.follow(c.ssrc)
	}
}

// isFor reports whether a message that names a user, and perhaps its SSRC, is about this one.
func (m *Machine) isFor(user string, ssrc floor.Optional[uint32]) bool {
	return user == m.cfg.User && (!ssrc.Present || ssrc.Value == m.cfg.SSRC)
}

func (m *Machine) onGranted(msg floor.Message) {
	switch own := m.isFor(msg.User, msg.AudioSSRC); {
	case m.state == HasPermission || m.offered && own: // a repeat
	case !own:
		m.onGrantedToAnother(msg)
	case m.state == Queued && m.cfg.ConfirmQueuedGrant: // 7.2.3.8.6
		m.offered, m.t203 = true, time.Time{}
		m.takeOver(msg.Waiting)
		m.startTimer(m.cfg.Timers.Confirm)
		m.notifyGranted()
	case m.state == Queued || m.state == PendingRequest: // 7.2.3.6.7
		m.talk()
		m.takeOver(msg.Waiting)
	case m.state != PendingGranted: // the user no longer wants it, and the others need not wait out T233
		m.sendRelease()
	}
}

// onGrantedToAnother is 7.2.3.2.7, 7.2.3.3.4, 7.2.3.4.5, 7.2.3.6.8 and 7.2.3.8.9.
func (m *Machine) onGrantedToAnother(msg floor.Message) {
	o, next := &m.others, m.claimIn(msg)
	next.ssrc = msg.AudioSSRC.Value
	if !msg.AudioSSRC.Present || !m.counts(msg.SSRC) {
		return
	}
	m.learn(next)
	o.current, o.candidate, o.heard = floor.Some(msg.SSRC), msg.AudioSSRC, m.now
	if next.ssrc == msg.SSRC { // it has started the call
		o.candidate = floor.Optional[uint32]{}
	}
	m.restartT203()
	place := slices.IndexFunc(msg.Waiting, func(w floor.Waiting) bool { return w.SSRC == m.cfg.SSRC })
	switch {
	case m.state == PendingRequest:
		m.holdBack()
	case m.state != Queued || m.offered:
		m.enter(HasNoPermission)
	case place < 0 || m.own.urgency > next.urgency:
		m.enter(PendingRequest)
		m.holdBack()
	}
	if m.show(next.ssrc); m.state == Queued && m.position != uint8(place+1) {
		m.showPosition(floor.QueueInfo{Position: uint8(place + 1), Priority: msg.Waiting[place].Priority})
	}
}

func (m *Machine) onRelease(c claim) {
	switch o := &m.others; {
	case m.state == PendingGranted && c.ssrc == m.grantee.ssrc:
		m.passOn()
	case m.state == HasPermission || m.state == PendingGranted || m.offered: // 7.2.3.5.3, 7.2.3.7.9
		m.dequeue(c)
	case m.state == Queued && o.candidate == floor.Some(c.ssrc): // the arbitrator goes on to the next
		o.candidate = floor.Optional[uint32]{}
	case o.current == floor.Some(c.ssrc) || o.candidate == floor.Some(c.ssrc):
		m.onTalkerGone()
	}
}

// onDeny is 7.2.3.6.4 and 7.2.3.8.4.
func (m *Machine) onDeny(msg floor.Message) {
	if m.state == PendingRequest || m.state == Queued && m.counts(msg.SSRC) {
		m.enter(HasNoPermission)
		m.notify(participant.Denied, msg)
		if m.restartT203(); !m.others.current.Present {
			m.follow(msg.SSRC)
		}
	}
}

// onPosition is 7.2.3.6.3 and 7.2.3.8.3. Some arbitrators name the requester only in User ID.
func (m *Machine) onPosition(msg floor.Message) {
	user := msg.QueuedUser
	if user == "" {
		user = msg.User
	}
	switch {
	case !m.isFor(user, msg.AudioSSRC) || m.state != PendingRequest && m.state != Queued || m.offered || !m.counts(msg.SSRC):
	case msg.Queue.Value.Position == floor.PositionNotQueued:
		m.onDeny(floor.Message{Type: floor.Deny, SSRC: msg.SSRC, Cause: floor.Some(floor.DenyTaken)})
	default:
		m.follow(msg.SSRC)
		m.enter(Queued)
		m.showPosition(msg.Queue.Value)
	}
}

func (m *Machine) showPosition(info floor.QueueInfo) {
	m.position = info.Position
	m.notify(participant.Position, floor.Message{Type: floor.QueuePositionInfo, Queue: floor.Some(info)})
}
