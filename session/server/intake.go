package server

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// class is a request's place in the intake. It follows from what is known before any costly check.
type class uint8

const (
	urgent   class = iota // known, and it declares an emergency or imminent peril
	known                 // from the core, a peer, or the address of its sender's registration
	stranger              // anything else
)

const (
	mostWaiting     = 4096    // requests of a class
	mostWaitingSize = 8 << 20 // their octets
	longestWait     = 2 * time.Second
)

// intake holds the requests that begin something new, so that the sockets' readers stay free
// for the messages of running calls. One goroutine takes them out, the highest class first.
type intake struct {
	mu      sync.Mutex
	more    sync.Cond
	queues  [stranger + 1][]waiting
	sizes   [stranger + 1]int
	stopped bool
	worker  sync.WaitGroup
}

type waiting struct {
	in    *sip.Incoming
	since time.Time
}

func newIntake() *intake {
	q := new(intake)
	q.more.L = &q.mu
	return q
}

// put reports whether there was room.
func (q *intake) put(c class, in *sip.Incoming) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.stopped || len(q.queues[c]) >= mostWaiting || q.sizes[c]+in.Size > mostWaitingSize {
		return false
	}
	q.queues[c], q.sizes[c] = append(q.queues[c], waiting{in, time.Now()}), q.sizes[c]+in.Size
	q.more.Signal()
	return true
}

// take returns no request once the intake has stopped.
func (q *intake) take() (in *sip.Incoming, late bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for ; !q.stopped; q.more.Wait() {
		for c := range stranger + 1 {
			if queue := q.queues[c]; len(queue) > 0 {
				w := queue[0]
				queue[0], q.queues[c], q.sizes[c] = waiting{}, queue[1:], q.sizes[c]-w.in.Size
				return w.in, c != urgent && time.Since(w.since) > longestWait
			}
		}
	}
	return nil, false
}

func (q *intake) start(handle, shed func(*sip.Incoming)) {
	q.worker.Go(func() {
		for in, late := q.take(); in != nil; in, late = q.take() {
			if late {
				shed(in)
			} else {
				handle(in)
			}
		}
	})
}

func (q *intake) stop() {
	q.mu.Lock()
	q.stopped = true
	q.more.Signal()
	q.mu.Unlock()
	q.worker.Wait()
}

// admit takes each request outside a dialog, on the goroutine that read it.
func (s *Server) admit(in *sip.Incoming) {
	core := s.trusts(in)
	switch {
	case !core && !s.quotas.sources.Take(s.clock.Now(), in.Source):
		in.Forget()
		s.refuse(in, unavailable("this address has sent too many requests", "1"))
	case !s.intake.put(s.classOf(in, core), in):
		s.shed(in)
	}
}

func (s *Server) shed(in *sip.Incoming) {
	in.Forget()
	s.refuse(in, unavailable("the server is overloaded", "2"))
}

func (s *Server) classOf(in *sip.Incoming, core bool) class {
	if !core && (in.Method == "OPTIONS" || !s.recognises(in)) {
		return stranger
	}
	for _, u := range [...]floor.Urgency{floor.ImminentPeril, floor.Emergency} {
		if in.Headers.Has("Resource-Priority", negotiate.ResourcePriority(s.dir().cfg.ResourcePriority, u)) {
			return urgent
		}
	}
	for _, element := range [...]string{"emergency-ind", "imminentperil-ind", "alert-ind"} {
		if bytes.Contains(in.Body, []byte(element)) {
			if body, _ := in.Content(); body.Info != nil && (declaredIn(*body.Info) > floor.Normal || body.Info.Alert == sip.True) {
				return urgent
			}
			break
		}
	}
	return known
}

func (s *Server) recognises(in *sip.Incoming) bool {
	from := s.dir().resolve(in.From.URI)
	if p := s.dir().peers[from]; p != nil {
		return p.Address.Addr.Addr() == in.Source.Addr() || p.self && in.Source == in.Flow.Local
	}
	return slices.ContainsFunc(s.registry.find(from).Devices, func(d store.Device) bool { return d.Flow.Remote == in.Source })
}
