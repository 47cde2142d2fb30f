package server

import (
	"context"
	"maps"
	"slices"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sip"
)

const whyStopping = "the server is stopping"

var errStopping = sip.Refuse(503, whyStopping, sip.H("Retry-After", "10"))

// Drain refuses new calls, and ends each call as soon as those who talk in it have finished. It
// returns once all have ended, or ctx has. Follow it with Shutdown. In a cluster it hands each call
// to another node instead, and when ctx ends does so in the middle of a burst.
func (s *Server) Drain(ctx context.Context) {
	if s.fleet != nil {
		s.fleet.leave(ctx)
	}
	calls, _ := s.stop()
	for _, c := range calls {
		c.loop.Do(c.drain)
	}
	for _, c := range calls {
		select {
		case <-c.over:
		case <-ctx.Done():
		}
	}
}

func (c *call) drain() {
	if c.draining = true; c.phase == running && c.floor != nil && len(c.lastWords) == 0 {
		c.lastWords = c.floor.machine.Holders()
	}
	if len(c.lastWords) == 0 && (c.phase == running || !c.s.fleet.hasSuccessor()) {
		c.leaveNode()
	}
}

// leaveNode may leave the call where it is, for its next pause.
func (c *call) leaveNode() {
	if c.lastWords = nil; c.phase == running && c.s.fleet.hasSuccessor() {
		c.handOver()
	} else {
		c.end(whyStopping, errStopping)
	}
}

// hasDrained reports whether the bursts that a stopping server waits for are over.
func (c *call) hasDrained() bool {
	return len(c.lastWords) > 0 && !slices.ContainsFunc(c.floor.machine.Holders(), func(now floorserver.Standing) bool {
		return slices.ContainsFunc(c.lastWords, func(then floorserver.Standing) bool { return then.SSRC == now.SSRC })
	})
}

// Shutdown refuses new calls, releases those that run, and waits for the clients to confirm.
// Once ctx ends it waits no longer. Either way everything is closed when it returns.
func (s *Server) Shutdown(ctx context.Context) (err error) {
	s.shutdown.Do(func() {
		calls, standbys := s.stop()
		for _, c := range calls {
			c.loop.Do(func() { c.end(whyStopping, errStopping) })
		}
		for _, sb := range standbys {
			sb.loop.Do(func() { sb.session.End(errStopping) })
		}
		s.presence.loop.Sync(s.presence.close)
		select {
		case <-s.drained:
		case <-ctx.Done():
		}
		s.intake.stop()
		s.fleet.finish(ctx)
		err = s.registry.close()
		s.endpoint.Close()
		calls, standbys = s.stop()
		for _, c := range calls {
			c.loop.Sync(c.abort)
		}
		for _, sb := range standbys {
			sb.loop.Sync(sb.abort)
		}
		s.stopAlarms()
		s.ports.Wait()
	})
	return err
}

// stop lets no more sessions begin, and returns those that exist.
func (s *Server) stop() ([]*call, []*standby) {
	s.mu.Lock()
	if !s.stopping {
		s.stopping = true
		s.noteFreed()
	}
	s.mu.Unlock()
	return s.sessions()
}

func (s *Server) sessions() ([]*call, []*standby) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.calls)), slices.Collect(maps.Values(s.standbys))
}

// noteFreed needs s.mu.
func (s *Server) noteFreed() {
	if s.stopping && len(s.calls)+len(s.standbys) == 0 {
		close(s.drained)
	}
}

// Ready returns nil if the server takes new calls, and otherwise the reason why it does not.
func (s *Server) Ready() error {
	switch err := s.staying(); {
	case err != nil || s.fleet == nil:
		return err
	case !s.fleet.node.Valid():
		return errFenced
	case !s.fleet.node.Reachable():
		return errNoEtcd
	}
	return nil
}

func (s *Server) staying() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping || s.fleet != nil && s.fleet.leaving.Load() {
		return errStopping
	}
	return nil
}
