package server

import (
	"cmp"
	"slices"

	"github.com/talkburst/talkburst/floor"
)

// onRequest decides a request (6.3.4.3.3, 6.3.5.3.4, 6.3.5.4.4, 6.3.5.10.5). The first case that fits wins.
func (m *Machine) onRequest(p *party, c Claim) {
	if p.grant != nil {
		// Its Granted was lost (6.3.4.4.8). If it is being revoked, T8 says so.
		if !p.grant.revoked() {
			p.claim.Urgency = c.Urgency
			m.sendGranted(p)
		}
		return
	}
	rival, urgent := m.rivalOf(p, c), c.Urgency > floor.Normal
	d := m.decide(c, rival)
	if p.queued && p.priority == d.Priority && p.claim.Urgency == c.Urgency { // a repeat keeps its place
		if !p.preempting && d.Outcome.preempts() {
			m.reconsider()
			m.settle()
		}
		if p.queued {
			m.sendPosition(p)
		}
		return
	}
	watching, full := p.watching, !p.queued && len(m.queue) >= m.cfg.Settings.QueueLimit
	m.dequeue(p)
	p.claim, p.priority = c, d.Priority
	switch open := m.state == FloorIdle && rival == nil; {
	case p.member.ReceiveOnly || m.cfg.Broadcast && !p.member.Initiator:
		m.deny(p, floor.DenyReceiveOnly)
	case !urgent && !m.preemptive(p.priority) && m.now.Before(m.barred[c.User]):
		m.deny(p, floor.DenyRetryAfter)
	case open && m.present == 1 && !p.member.NonControlling:
		m.deny(p, floor.DenyAlone)
	case open:
		m.grantTo(p, false)
	case d.Outcome.preempts() && (p.canQueue() || !m.forestalled(p)):
		m.await(p, true, watching)
	case d.Outcome == Reject || !p.canQueue():
		m.deny(p, floor.DenyTaken)
	case full && !urgent:
		m.deny(p, floor.DenyQueueFull)
	default:
		m.await(p, false, watching)
	}
}

// await queues a request. One that pre-empts waits even if its sender cannot queue (6.3.4.4.7).
func (m *Machine) await(p *party, preempting, watching bool) {
	p.preempting, p.watching = preempting, watching
	if m.enqueue(p); preempting {
		m.reconsider() // or it would pass those who found the talker pre-empted already
		m.settle()
	}
	if p.queued {
		p.waited = true
		m.sendPosition(p)
	}
}

// forestalled reports whether others, no less urgent, have pre-empted every talker already.
func (m *Machine) forestalled(p *party) bool {
	ahead := slices.IndexFunc(m.queue, func(q *party) bool { return !q.preempting || q.claim.Urgency < p.claim.Urgency })
	if ahead < 0 {
		ahead = len(m.queue)
	}
	return ahead >= len(m.talkers)
}

// rivalOf returns the talker who stands in the way, or nil if there is room.
func (m *Machine) rivalOf(p *party, c Claim) *party {
	mayJoinIn := !p.member.NoMultiTalker || c.Urgency > floor.Normal || p.preempting
	switch {
	case len(m.talkers) == 0 || len(m.talkers) < m.cfg.Settings.MaxTalkers && mayJoinIn:
		return nil
	case m.overrider() != nil:
		return m.overrider()
	}
	// One who is leaving the floor anyway comes first, unless others, who come before p, wait for that place. Of equals, the earliest.
	ahead := 0
	for _, q := range m.queue[:m.preemptors()] {
		earlier := count(!p.queued || q.arrival < p.arrival)
		ahead += count(q != p && cmp.Or(cmp.Compare(q.claim.Urgency, c.Urgency), cmp.Compare(q.claim.Priority, c.Priority), earlier) > 0)
	}
	spare := m.revoking() > ahead
	return slices.MinFunc(m.talkers, func(a, b *party) int {
		if a.grant.revoked() == b.grant.revoked() {
			return rank(a, b)
		}
		return 1 - 2*count(a.grant.revoked() == spare)
	})
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// settle hands out the places that are free, with no Idle between two talkers (6.3.4.3.2),
// and makes room for those who pre-empt.
func (m *Machine) settle() {
	for m.grantNext() || m.makeRoom() {
	}
}

func (m *Machine) grantNext() bool {
	if len(m.talkers) >= m.cfg.Settings.MaxTalkers {
		return false
	}
	i := slices.IndexFunc(m.queue, func(p *party) bool { return m.rivalOf(p, p.claim) == nil })
	if i >= 0 {
		m.grantTo(m.queue[i], false)
	}
	return i >= 0
}

// makeRoom takes one step for the first pre-emptive request that no talker is making way for,
// and reports whether there was one. It revokes first and grants later, so that the floor never
// has more talkers than it may (6.3.4.4.7, 6.3.4.4.7a).
func (m *Machine) makeRoom() bool {
	if m.overrider() != nil {
		return m.makeRoomInDual()
	}
	served := m.revoking()
	if served >= m.preemptors() {
		return false
	}
	p := m.queue[served]
	steady := slices.DeleteFunc(slices.Clone(m.talkers), func(t *party) bool { return t.grant.revoked() })
	if len(steady) == 0 {
		m.demote(p)
		return true
	}
	lowest := slices.MinFunc(steady, rank)
	switch m.decide(p.claim, lowest).Outcome {
	case Override:
		m.grantTo(p, true)
	case Revoke:
		m.revoke(lowest, floor.RevokePreempted)
	default:
		m.demote(p)
	}
	return true
}

// makeRoomInDual serves a request that outranks the overriding talker. There is no third place, so
// the overridden talker goes, the overriding one takes its place, and is overridden in turn.
func (m *Machine) makeRoomInDual() bool {
	if m.preemptors() == 0 {
		return false
	}
	overridden, overrider := m.talkers[0], m.talkers[1]
	switch outcome := m.decide(m.queue[0].claim, overrider).Outcome; {
	case m.preemptors() > 1:
		m.demote(m.queue[1])
	case !outcome.preempts():
		m.demote(m.queue[0])
	case !overridden.grant.revoked():
		m.revoke(overridden, floor.RevokePreempted)
	case outcome == Revoke && !overrider.grant.revoked():
		m.revoke(overrider, floor.RevokePreempted)
	default:
		return false
	}
	return true
}

// demote makes an ordinary request of one that cannot pre-empt after all.
func (m *Machine) demote(p *party) {
	if p.preempting = false; p.canQueue() {
		slices.SortStableFunc(m.queue, queueOrder)
		return
	}
	m.dequeue(p)
	m.deny(p, floor.DenyTaken)
}

func (m *Machine) overrider() *party {
	if len(m.talkers) == 2 && m.talkers[1].grant.dual {
		return m.talkers[1]
	}
	return nil
}

func (m *Machine) revoking() (n int) {
	for _, t := range m.talkers {
		n += count(t.grant.revoked())
	}
	return n
}

// preemptors counts the requests that pre-empt, which are at the head of the queue.
func (m *Machine) preemptors() (n int) {
	for n < len(m.queue) && m.queue[n].preempting {
		n++
	}
	return n
}
