package server

import (
	"slices"

	"github.com/talkburst/talkburst/floor"
)

// enqueue puts or moves p just behind all requests of its priority or higher (6.3.5.4.4).
func (m *Machine) enqueue(p *member, priority uint8) {
	watching := p.watching
	m.dequeue(p)
	p.queued, p.priority, p.watching = true, priority, watching
	at := slices.IndexFunc(m.queue, func(q *member) bool { return q.priority < priority })
	if at < 0 {
		at = len(m.queue)
	}
	m.queue = slices.Insert(m.queue, at, p)
}

func (m *Machine) dequeue(p *member) {
	if p.queued {
		p.queued, p.watching = false, false
		m.queue = slices.DeleteFunc(m.queue, func(q *member) bool { return q == p })
	}
}

// sendPosition answers a request that now waits. A client without queueing would not understand.
func (m *Machine) sendPosition(p *member) {
	if p.Queueing {
		m.tellPosition(p)
	}
}

func (m *Machine) tellPosition(p *member) {
	info := floor.QueueInfo{Position: floor.PositionNotQueued}
	if p.queued {
		info = floor.QueueInfo{Position: wirePosition(slices.Index(m.queue, p)), Priority: p.priority}
	}
	p.position = info.Position
	m.send(floor.Message{Type: floor.QueuePositionInfo, Queue: floor.Some(info)}, p.ID)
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
