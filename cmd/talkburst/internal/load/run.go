package load

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"time"
)

const (
	noLimit = 1 << 30
	// A user has SIP on UDP and TCP, voice and floor control. The fifth is for a connection, or a call that is ending.
	filesPerUser = 5
	spareFiles   = 50
)

// Progress is the state of a run.
type Progress struct {
	Phase Phase
	// Elapsed counts from the start of the measurement.
	Elapsed time.Duration
	Counts
	Failover FailoverCounts
}

// link leads to one worker.
type link struct {
	input io.WriteCloser
	last  update
}

type news struct {
	from *link
	update
	err error // set once the worker has ended
}

// Run carries out a plan. If one process may not open enough sockets, the groups are shared out
// among processes from spawn, each of which must call Work. When ctx ends, the run is cut short.
func Run(ctx context.Context, p Plan, spawn func() *exec.Cmd, progress func(Progress)) (Result, error) {
	perProcess := (fileLimit() - spareFiles) / filesPerUser / p.Members
	if perProcess < 1 {
		return Result{}, fmt.Errorf("a group of %d needs %d open files, and the limit is %d: raise it with ulimit -n", p.Members, p.Members*filesPerUser+spareFiles, fileLimit())
	}
	count := (p.Groups + p.Surge + perProcess - 1) / perProcess
	if count == 1 {
		spawn = nil
	}
	var links []*link
	stop, inbox := func() {
		for _, l := range links {
			_ = l.input.Close()
		}
	}, make(chan news, count)
	var failure error
	for share := 0; share < count && failure == nil; share++ {
		var l *link
		if l, failure = connect(assignment{p, share, count}, spawn, inbox); failure == nil {
			links = append(links, l)
		}
	}
	defer stop()
	defer context.AfterFunc(ctx, stop)()
	if failure != nil {
		stop()
	}
	if failure = cmp.Or(failure, follow(links, inbox, stop, progress)); failure != nil {
		return Result{}, failure
	}
	return resultOf(p, links, ctx.Err() != nil), nil
}

// connect starts a worker, in this process if spawn is nil.
func connect(a assignment, spawn func() *exec.Cmd, inbox chan<- news) (*link, error) {
	output, out := io.Pipe()
	l := new(link)
	var wait func() error
	if spawn == nil {
		in, input := io.Pipe()
		l.input, wait = input, func() error { return errors.Join(Work(context.Background(), in, out), in.Close()) }
	} else {
		process := spawn()
		input, err := process.StdinPipe()
		if process.Stdout = out; err == nil {
			err = process.Start()
		}
		if err != nil {
			return nil, fmt.Errorf("cannot start a worker: %w", err)
		}
		l.input, wait = input, process.Wait
	}
	go func() { out.CloseWithError(wait()) }()
	go func() {
		for updates := json.NewDecoder(output); ; {
			n := news{from: l}
			n.err = updates.Decode(&n.update)
			if inbox <- n; n.err != nil {
				return
			}
		}
	}()
	_ = json.NewEncoder(l.input).Encode(a) // a worker that has died says so by its end
	return l, nil
}

// follow starts the measurement once all workers are ready, and returns when all have ended.
func follow(links []*link, inbox <-chan news, stop func(), progress func(Progress)) (failure error) {
	var start time.Time
	order := []Phase{"", Registering, Calling, ready, Measuring, Leaving}
	for running := len(links); running > 0; {
		n := <-inbox
		if n.err != nil {
			if running--; n.from.last.Figures == nil {
				failure = cmp.Or(failure, fmt.Errorf("a worker has died: %w", n.err))
			}
		} else if n.from.last = n.update; n.Error != "" {
			failure = cmp.Or(failure, errors.New(n.Error))
		}
		if failure != nil || n.Phase == Leaving && start.IsZero() {
			stop()
		}
		now := Progress{Phase: Leaving}
		for _, l := range links {
			now.Phase = order[min(slices.Index(order, now.Phase), max(1, slices.Index(order, l.last.Phase)))]
			now.add(l.last.Counts)
			now.Failover.add(l.last.Failover)
		}
		if now.Phase == ready && start.IsZero() {
			start = time.Now().Add(200 * time.Millisecond)
			for _, l := range links {
				_ = json.NewEncoder(l.input).Encode(start) // as above
			}
		}
		if now.Phase == Measuring {
			now.Elapsed = time.Since(start)
		}
		if now.Phase != ready {
			progress(now)
		}
	}
	return failure
}
