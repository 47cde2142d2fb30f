package server

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/talkburst/talkburst/session/internal/cluster"
)

const (
	// leaveInterval paces the search for what a leaving node still has. After the last of that it
	// lingers, to pass on what the balancer has sent it meanwhile.
	leaveInterval, leaveLinger = 10 * time.Millisecond, 500 * time.Millisecond
	// leaveTimeout is how long it bears with no progress, once its time is up.
	leaveTimeout = 2 * time.Second
	// mostMoving bounds the legs that are between two nodes. A call whose re-INVITEs queue behind
	// those of all the others is silent for as long, whereas one that waits here can talk.
	mostMoving = 40
	// moveTimeout keeps a client that does not answer from holding up other calls.
	moveTimeout = 300 * time.Millisecond
)

func (f *fleet) hasSuccessor() bool {
	return f != nil && f.handing.Load() && f.node.Reachable() && f.node.Designate("") != f.name()
}

// leave hands every unit over, each call once its talkers have finished or ctx has ended.
func (f *fleet) leave(ctx context.Context) {
	if f.leaving.Swap(true) || !f.node.Leave() {
		return
	}
	f.handing.Store(true)
	defer f.handing.Store(false)
	progress, left := time.Now(), 0
	for units := f.node.Units(); len(units) > 0 && f.hasSuccessor(); units = f.node.Units() {
		if ctx.Err() == nil || len(units) < left {
			progress = time.Now()
		}
		if left = len(units); time.Since(progress) > leaveTimeout {
			return
		}
		busy := f.offerCalls(ctx.Err() != nil)
		for _, unit := range units {
			if !busy[unit] {
				unit.HandOver()
			}
		}
		time.Sleep(leaveInterval)
	}
	time.Sleep(leaveLinger)
}

// offerCalls lets each call leave if it is between bursts, or if now is set. It returns the units whose calls stay.
func (f *fleet) offerCalls(now bool) map[*cluster.Unit]bool {
	busy := map[*cluster.Unit]bool{}
	calls, _ := f.s.sessions()
	for _, c := range calls {
		c.loop.Sync(func() {
			if c.phase != ended && now {
				c.leaveNode()
			} else if c.phase != ended {
				c.drain()
			}
			busy[c.unit] = busy[c.unit] || c.phase != ended
		})
	}
	return busy
}

// handOver gives the call to another node, with its talkers and its queue, unless too many are on their way.
func (c *call) handOver() {
	f, legs := c.s.fleet, int64(c.inState[joined])
	if before := f.moving.Add(legs) - legs; before >= mostMoving || !c.unit.Owned() {
		f.moving.Add(-legs)
		return
	}
	c.save(true)
	c.unit.HandOver()
	c.moveOut("call handed over")
	f.following.Go(func() {
		defer f.moving.Add(-legs)
		ctx, cancel := context.WithTimeout(context.Background(), moveTimeout)
		defer cancel()
		for ctx.Err() == nil {
			time.Sleep(leaveInterval)
			if o, _ := c.s.command(ctx, c.unit.Name, order{Do: hasArrived, ID: c.id}); o.Arrived {
				return
			}
		}
	})
}

func (c *call) hasArrived() bool {
	return !slices.ContainsFunc(slices.Collect(maps.Values(c.legs)), func(l *leg) bool { return l.moving && l.state == joined })
}

func (c *call) moveOut(news string) {
	if c.phase == ended {
		return
	}
	c.log.Info(news)
	c.moved = true
	c.end(news, unavailable("the call has moved to another node", "1"))
	c.report(Event{Type: CallMovedOut, Reason: news})
}

// finish gives the calls that have ended a moment to leave etcd, or another node would restore them.
func (f *fleet) finish(ctx context.Context) {
	if f == nil {
		return
	}
	for end := time.Now().Add(leaveLinger); ctx.Err() == nil && len(f.node.Units()) > 0 && time.Now().Before(end); {
		time.Sleep(leaveInterval)
	}
	f.close()
	f.following.Wait()
}
