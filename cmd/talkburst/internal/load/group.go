package load

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// settling is how long after a burst its packets may still arrive.
const settling = time.Second

// group is one talk group and its schedule.
type group struct {
	*worker
	number  int
	members []*member
	random  *rand.Rand

	mu        sync.Mutex
	bursts    map[uint32]*burst // until they have settled
	lastBurst uint32
	holders   []*member // the latest
	// A new call was due at started, and untold members have yet to hear who talks. told is closed when none has.
	started time.Time
	untold  int
	told    chan struct{}
	live    bool

	continuity continuity
}

func (w *worker) newGroup(number int) *group {
	g := &group{worker: w, number: number, random: rand.New(rand.NewPCG(w.plan.Seed, uint64(number))), bursts: map[uint32]*burst{}}
	for i := range w.plan.Members {
		m := &member{group: g, index: i}
		if g.members = append(g.members, m); w.plan.Failover {
			m.witness = &witness{epoch: w.epoch, protected: w.plan.Key.Present()}
		}
	}
	return g
}

// begin notes that a member dials. It needs the lock.
func (g *group) begin(caller *member, due time.Time) {
	if g.live {
		return
	}
	g.started, g.untold, g.told, g.live = due, len(g.members), make(chan struct{}), true
	for _, m := range g.members {
		if m.told = false; caller.speaking != nil {
			caller.speaking.heard[m.index].expected = m != caller
		}
	}
	g.tally.count(Counts{Calls: 1})
}

// tell notes that a member of a new call knows the state of the floor. It needs the lock.
func (g *group) tell(m *member, at time.Time) {
	if m.told || g.untold == 0 {
		return
	}
	if m.told, g.untold = true, g.untold-1; g.untold == 0 {
		g.tally.time(allTold, at.Sub(g.started))
		close(g.told)
	}
}

// giveUpJoins counts those whom a new call has not reached by now. It needs the lock.
func (g *group) giveUpJoins() {
	if g.untold > 0 {
		g.tally.count(Counts{JoinsMissed: g.untold})
		if g.live, g.untold = g.untold < len(g.members), 0; g.live {
			g.tally.time(allTold, time.Since(g.started))
		}
		close(g.told)
	}
}

// dropped needs the lock.
func (g *group) dropped(reason string) {
	if g.live {
		g.live, g.continuity.released = false, true
		g.tally.count(Counts{CallsDropped: 1})
		g.noteFailure(g.plan.group(g.number) + ": " + reason)
	}
}

// setUp starts the group's call before the run, and leaves its floor idle.
func (g *group) setUp(ctx context.Context) {
	caller := g.members[0]
	caller.press(time.Now(), nil)
	g.mu.Lock()
	told := g.told
	g.mu.Unlock()
	select {
	case <-told:
	case <-ctx.Done():
	case <-time.After(patience):
	}
	caller.release()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.giveUpJoins()
}

// run follows the schedule, whatever the server does. Each group has its own place in the period.
func (g *group) run(ctx context.Context, start time.Time) {
	p := g.plan
	first, period, end := (float64(g.number)+g.random.Float64())/float64(p.Groups), p.period(), start.Add(p.Duration)
	due := start.Add(time.Duration(first * float64(period)))
	if g.number >= p.Groups {
		due, end = g.surge.Add(time.Second*time.Duration(g.number-p.Groups)/time.Duration(p.Surge)), g.surge.Add(time.Second)
		period = max(period, time.Second)
	} else if p.Talking == 0 {
		return
	}
	if p.Failover && sleepUntil(ctx, due) {
		defer g.watch()()
	}
	for count := 1; due.Before(end) && sleepUntil(ctx, due); count, due = count+1, due.Add(period) {
		g.talk(ctx, due)
		if p.CallBursts > 0 && count%p.CallBursts == 0 && sleepUntil(ctx, due.Add(p.Burst+shortestGap/2)) {
			g.hangUp()
		}
	}
}

// talk is one burst. A third of the way in, one member may press too and another may rejoin.
func (g *group) talk(ctx context.Context, due time.Time) {
	p, n := g.plan, len(g.members)
	first := g.random.IntN(n)
	talker, rival, latecomer := g.members[first], g.members[(first+1)%n], g.members[(first+2)%n]
	contends, late := g.random.Float64() < p.Contend, g.random.Float64() < p.Late && n > 2

	g.mu.Lock()
	g.settle(time.Now().Add(-settling))
	g.lastBurst++
	b := &burst{id: g.lastBurst, heard: make([]reception, n)}
	g.bursts[b.id], contends, late = b, contends && g.live, late && latecomer.inCall
	for _, m := range g.members {
		b.heard[m.index].expected = m.inCall && m != talker && (!late || m != latecomer)
	}
	g.mu.Unlock()

	talker.press(due, b)
	if late {
		latecomer.hangUp()
	}
	third := due.Add(p.Burst / 3)
	if (late || contends) && sleepUntil(ctx, third) && late {
		g.mu.Lock()
		latecomer.rejoined = third
		g.mu.Unlock()
		latecomer.dial()
	}
	if contends {
		rival.contend()
		sleepUntil(ctx, due.Add(2*p.Burst/3))
		rival.release()
	}
	sleepUntil(ctx, due.Add(p.Burst))
	talker.release()

	g.mu.Lock()
	defer g.mu.Unlock()
	if b.ended = time.Now(); !latecomer.rejoined.IsZero() {
		g.tally.count(Counts{JoinsMissed: 1})
		g.tally.time(lateEntry, b.ended.Sub(latecomer.rejoined))
		latecomer.rejoined = time.Time{}
	}
	g.giveUpJoins()
}

// settle counts the packets of the bursts that had ended by then. It needs the lock.
func (g *group) settle(by time.Time) {
	for id, b := range g.bursts {
		if b.ended.Before(by) {
			g.tally.count(b.counts())
			delete(g.bursts, id)
		}
	}
}

func (g *group) hangUp() {
	g.mu.Lock()
	g.live = false
	g.mu.Unlock()
	for _, m := range g.members {
		m.hangUp()
	}
}

// sleepUntil reports false if ctx has ended first.
func sleepUntil(ctx context.Context, t time.Time) bool {
	timer := time.NewTimer(time.Until(t))
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
