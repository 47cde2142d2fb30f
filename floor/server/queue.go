package server

import (
	"cmp"
	"slices"

	"github.com/talkburst/talkburst/floor"
)

// queueOrder puts those who pre-empt first, then the higher rank, and then the earlier request.
func queueOrder(a, b *party) int {
	return cmp.Or(count(b.preempting)-count(a.preempting), rank(b, a), cmp.Compare(a.arrival, b.arrival))
}

// enqueue puts p just behind all requests of its rank or higher (6.3.5.4.4).
func (m *Machine) enqueue(p *party) {
	m.arrivals++
	p.arrival = m.arrivals
	at, _ := slices.BinarySearchFunc(m.queue, p, queueOrder)
	m.queue, p.queued = slices.Insert(m.queue, at, p), true
}

func (m *Machine) dequeue(p *party) {
	if p.queued {
		m.changed = m.changed || p.preempting
		p.queued, p.preempting, p.waited, p.watching = false, false, false, false
		m.queue = slices.DeleteFunc(m.queue, func(q *party) bool { return q == p })
	}
}

// sendPosition answers a request that now waits. A client without queueing would not understand.
func (m *Machine) sendPosition(p *party) {
	if p.canQueue() {
		m.tellPosition(p)
	}
}

func (m *Machine) tellPosition(p *party) {
	info := floor.QueueInfo{Position: floor.PositionNotQueued}
	if p.queued {
		info = floor.QueueInfo{Position: wirePosition(slices.Index(m.queue, p)), Priority: p.priority}
	}
	p.position = info.Position
	m.reply(p, floor.Message{Type: floor.QueuePositionInfo, Queue: floor.Some(info)})
}

// updatePositions tells those who have asked for their place that it has changed.
func (m *Machine) updatePositions() {
	for i, p := range m.queue {
		if p.watching && p.position != wirePosition(i) {
			m.tellPosition(p)
		}
	}
}

func wirePosition(index int) uint8 {
	if index >= lastPosition {
		return floor.PositionUnknown
	}
	return uint8(index + 1)
}

// onCancel lets a dispatcher remove the requests of the listed users, or all (6.3.5.4.12, 6.3.4.4.13).
func (m *Machine) onCancel(by *party, msg floor.Message) {
	if msg.Purpose != floor.Some(floor.CancelRequest) {
		return
	}
	result := floor.ResultNotAuthorised
	if Dispatcher(by.participantType()) {
		result = m.cancel(msg.QueuedUsers)
	}
	m.reply(by, floor.Message{Type: floor.QueuedRequests, Purpose: floor.Some(floor.CancelResult), Result: floor.Some(result)})
}

func (m *Machine) cancel(users []string) floor.Result {
	if len(m.queue) == 0 {
		return floor.ResultQueueEmpty
	}
	missing, before := slices.Clone(users), len(m.queue)
	for _, p := range slices.Clone(m.queue) {
		if len(users) == 0 || slices.Contains(users, p.claim.User) {
			missing = slices.DeleteFunc(missing, func(user string) bool { return user == p.claim.User })
			m.dequeue(p)
			m.reply(p, floor.Message{Type: floor.QueuedRequests, Purpose: floor.Some(floor.CancelNotification)})
		}
	}
	for i, p := range m.queue {
		if p.position != wirePosition(i) {
			m.sendPosition(p)
		}
	}
	switch {
	case len(m.queue) == before:
		return floor.ResultNoneQueued
	case len(missing) > 0:
		return floor.ResultSomeNotQueued
	}
	return floor.ResultCancelled
}
