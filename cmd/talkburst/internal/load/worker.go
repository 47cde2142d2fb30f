package load

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// Phase is a part of a run.
type Phase string

// The phases, in order.
const (
	Registering Phase = "registering"
	Calling     Phase = "calling"
	ready       Phase = "ready"
	Measuring   Phase = "measuring"
	Leaving     Phase = "leaving"
)

// assignment is the first thing that a worker reads: it plays every Of-th group, from Share on.
// Once it is ready it reads the time to start, and the end of its input stops it.
type assignment struct {
	Plan      Plan
	Share, Of int
}

// update is what a worker writes. The last has Figures, or an Error if the run could not be made.
type update struct {
	Phase    Phase
	Counts   Counts
	Failover FailoverCounts
	Figures  *figures `json:",omitempty"`
	Error    string   `json:",omitempty"`
	// Failure is the cause of the first call that failed or was dropped.
	Failure string `json:",omitempty"`
}

type worker struct {
	plan    Plan
	of      int
	groups  []*group
	tally   tally
	epoch   time.Time
	surge   time.Time // when the surge begins
	failure atomic.Pointer[string]

	writing sync.Mutex
	out     *json.Encoder
	phase   Phase
}

func (w *worker) noteFailure(cause string) { w.failure.CompareAndSwap(nil, &cause) }

func (w *worker) inSurge(t time.Time) bool {
	return w.plan.Surge > 0 && !t.Before(w.surge) && t.Before(w.surge.Add(2*time.Second))
}

// Work plays a share of a run for the process at the other end of in and out.
func Work(ctx context.Context, in io.Reader, out io.Writer) error {
	var a assignment
	input := json.NewDecoder(in)
	if err := input.Decode(&a); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	start := make(chan time.Time, 1)
	go func() {
		for t := new(time.Time); input.Decode(t) == nil; {
			start <- time.Now().Add(time.Until(*t)) // on this process's monotonic clock
		}
		stop(nil)
	}()
	w := &worker{plan: a.Plan, of: a.Of, epoch: time.Now(), out: json.NewEncoder(out), phase: Registering}
	for n := a.Share; n < a.Plan.Groups+a.Plan.Surge; n += a.Of {
		w.groups = append(w.groups, w.newGroup(n))
	}
	endProgress := every(progressInterval, func(time.Duration) { w.report("") })
	var last update
	if err := w.prepare(ctx); err != nil && ctx.Err() == nil {
		last.Error = err.Error()
	} else if err == nil {
		w.report(ready)
		select {
		case t := <-start:
			w.measure(ctx, t)
		case <-ctx.Done():
		}
	}
	last.Failover = w.failoverCounts()
	w.report(Leaving)
	w.leave(context.WithoutCancel(ctx))
	endProgress()
	last.Phase, last.Counts, last.Figures = Leaving, w.tally.Counts, &w.tally.figures
	if cause := w.failure.Load(); cause != nil {
		last.Failure = *cause
	}
	return w.out.Encode(last)
}

const progressInterval = 500 * time.Millisecond

// every calls f with how late it is, until stop.
func every(interval time.Duration, f func(late time.Duration)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for due := time.Now().Add(interval); sleepUntil(ctx, due); due = due.Add(interval) {
			f(time.Since(due))
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// report writes the progress, after entering a phase if one is given.
func (w *worker) report(enter Phase) {
	w.writing.Lock()
	defer w.writing.Unlock()
	if enter != "" {
		w.phase = enter
	}
	w.tally.mu.Lock()
	u := update{Phase: w.phase, Counts: w.tally.Counts}
	w.tally.mu.Unlock()
	u.Failover = w.failoverCounts()
	_ = w.out.Encode(u) // if the reader has gone, so has the input
}

// paced runs f for each item at the plan's rate, and waits for all. An item stands for weight users.
func paced[T any](ctx context.Context, w *worker, items []T, weight int, f func(T)) {
	var running sync.WaitGroup
	start, interval := time.Now(), time.Second*time.Duration(weight*w.of)/time.Duration(w.plan.Rate)
	for i, item := range items {
		if !sleepUntil(ctx, start.Add(time.Duration(i)*interval)) {
			break
		}
		running.Go(func() { f(item) })
	}
	running.Wait()
}

func (w *worker) prepare(ctx context.Context) error {
	var members []*member
	var steady []*group
	for _, g := range w.groups {
		if members = append(members, g.members...); g.number < w.plan.Groups {
			steady = append(steady, g)
		}
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	paced(ctx, w, members, 1, func(m *member) {
		if err := m.register(ctx); err != nil {
			fail(err)
		}
	})
	if ctx.Err() == nil {
		w.report(Calling)
	}
	paced(ctx, w, steady, w.plan.Members, func(g *group) { g.setUp(ctx) })
	w.tally.mu.Lock()
	defer w.tally.mu.Unlock()
	if len(steady) > 0 && w.tally.Counts.CallsFailed >= len(steady) {
		fail(fmt.Errorf("no call could be made: %s", *w.failure.Load()))
	}
	return context.Cause(ctx)
}

func (w *worker) measure(ctx context.Context, start time.Time) {
	w.surge = start.Add(max(0, w.plan.Duration-time.Second) / 2)
	sleepUntil(ctx, start)
	w.report(Measuring)
	cpu := cpuTime()
	endProbe := every(7*time.Millisecond, func(late time.Duration) { w.tally.time(lateness, late) })
	var running sync.WaitGroup
	for _, g := range w.groups {
		running.Go(func() { g.run(ctx, start) })
	}
	running.Wait()
	sleepUntil(ctx, start.Add(w.plan.Duration))
	endProbe()
	w.tally.CPU, w.tally.Took = cpuTime()-cpu, time.Since(start)
	sleepUntil(context.WithoutCancel(ctx), time.Now().Add(settling/2))
	for _, g := range w.groups {
		g.mu.Lock()
		g.settle(time.Now())
		g.mu.Unlock()
	}
}

func (w *worker) leave(ctx context.Context) {
	var present []*group
	for _, g := range w.groups {
		if g.members[0].ua != nil {
			present = append(present, g)
		}
	}
	paced(ctx, w, present, w.plan.Members, func(g *group) {
		g.mu.Lock()
		g.live = false
		g.mu.Unlock()
		paced(ctx, w, g.members, 1, func(m *member) {
			ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
			defer cancel()
			if m.ua != nil {
				_ = m.ua.Close(ctx) // the figures are in, whatever the server makes of this
			}
		})
	})
}
