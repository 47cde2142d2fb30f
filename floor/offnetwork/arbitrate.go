package offnetwork

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
)

// queueRoom is how many octets the queue may take in a Floor Granted, so that one packet holds it.
const queueRoom = 1000

// talk enters HasPermission.
func (m *Machine) talk() {
	m.enter(HasPermission)
	m.forgetTalker()
	m.startTimer(m.cfg.Timers.Warning)
	m.rival.heard = time.Time{}
	m.notifyGranted()
}

func (m *Machine) notifyGranted() {
	m.notify(participant.Granted, floor.Message{
		Type: floor.Granted, Duration: floor.Some(m.cfg.Timers.Warning + m.cfg.Timers.StopTalking), Priority: floor.Some(m.own.priority),
	})
}

// arbitrate decides another's request while the user talks (7.2.3.5.4, 7.2.3.5.7).
func (m *Machine) arbitrate(c claim, canQueue bool) {
	at := m.placeOf(c)
	if at >= 0 && m.queue[at] == c && rank(c, m.own) <= 0 { // a repeat keeps its place
		m.sendPosition(c)
		return
	}
	switch m.dequeue(c); {
	case rank(c, m.own) > 0:
		m.grant(c)
		m.revoked(floor.RevokePreempted)
	case !canQueue || !m.cfg.Queueing:
		m.deny(c, floor.DenyTaken)
	case !m.fits(c):
		m.deny(c, floor.DenyQueueFull)
	default:
		behind := 0
		for behind < len(m.queue) && rank(m.queue[behind], c) >= 0 {
			behind++
		}
		m.queue = slices.Insert(m.queue, behind, c)
		m.sendPosition(c)
	}
}

func (m *Machine) fits(c claim) bool {
	const perEntry = 17 // the three fields without the user's name, at most
	size := perEntry + len(c.user)
	for _, q := range m.queue {
		size += perEntry + len(q.user)
	}
	return size <= queueRoom
}

func (m *Machine) dequeue(c claim) {
	if at := m.placeOf(c); at >= 0 {
		m.queue = slices.Delete(m.queue, at, at+1)
	}
}

func (m *Machine) deny(c claim, cause floor.Cause) {
	m.send(floor.Message{Type: floor.Deny, User: c.user, Cause: floor.Some(cause)})
}

func (m *Machine) sendPosition(c claim) {
	info := floor.QueueInfo{Position: floor.PositionNotQueued}
	if at := m.placeOf(c); at >= 0 {
		info = floor.QueueInfo{Position: uint8(at + 1), Priority: m.queue[at].priority}
	}
	m.send(floor.Message{Type: floor.QueuePositionInfo, QueuedUser: c.user, AudioSSRC: floor.Some(c.ssrc), Queue: floor.Some(info)})
}

// passOn gives the floor to the head of the queue, or to nobody.
func (m *Machine) passOn() {
	if len(m.queue) == 0 {
		m.sendRelease()
		m.goQuiet()
		return
	}
	next := m.queue[0]
	m.queue = m.queue[1:]
	m.grant(next)
}

// grant hands over the floor and the queue. This machine stays the arbitrator until it hears the grantee.
func (m *Machine) grant(c claim) {
	m.enter(PendingGranted)
	m.grantee = c
	m.repeatGrant()
}

func (m *Machine) repeatGrant() {
	m.sendGranted(m.grantee)
	m.startTimer(m.cfg.Timers.Granted)
}

func (m *Machine) sendGranted(c claim) {
	msg := floor.Message{Type: floor.Granted, User: c.user, AudioSSRC: floor.Some(c.ssrc), Priority: floor.Some(c.priority), Indicator: m.indicator(c.urgency)}
	for i, q := range m.queue {
		msg.Waiting = append(msg.Waiting, floor.Waiting{User: q.user, SSRC: q.ssrc, QueueInfo: floor.QueueInfo{Position: uint8(i + 1), Priority: q.priority}})
	}
	m.send(msg)
}

// takeOver adopts the queue in a grant to this user. The wire does not say which of those
// requests are urgent, so that is taken from the requests as they were heard.
func (m *Machine) takeOver(waiting []floor.Waiting) {
	m.queue = nil
	for _, w := range waiting {
		if c := (claim{w.User, w.SSRC, w.Priority, m.recall(w.SSRC).urgency}); c.ssrc != m.cfg.SSRC && m.placeOf(c) < 0 && m.fits(c) {
			m.queue = append(m.queue, c)
		}
	}
}
