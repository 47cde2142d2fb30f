package scenario

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

// stage is a server that the runner has started itself. All that it exchanges with anyone but
// the scenario's own UAs is taken to be the client under test's.
type stage struct {
	*server.Server
	changed chan struct{}

	mu         sync.Mutex
	actor      *actor          // nil between scenarios
	registered map[string]bool // by identity
	calls      map[string]bool // the client's, by Call-ID
	departures map[delivery]time.Time
}

type delivery struct {
	to   netip.AddrPort
	data string
}

func (s *stage) noteDeparture(p session.Packet) {
	if s.mu.Lock(); p.Sent {
		s.departures[delivery{p.Remote, string(p.Data)}] = time.Now()
	}
	s.mu.Unlock()
}

// departure returns when a packet that a UA has received left the server. s may be nil.
func (s *stage) departure(p session.Packet) (left time.Time, known bool) {
	if s == nil {
		return left, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	left, known = s.departures[delivery{p.Local, string(p.Data)}]
	return left, known
}

// StartServer starts a server, and aims the accounts at its first listener. stop shuts it down.
func (r *Runner) StartServer(cfg server.Config) (stop func(context.Context) error, err error) {
	s := &stage{changed: make(chan struct{}, 1), registered: map[string]bool{}, calls: map[string]bool{}}
	if r.AsSent {
		s.departures, cfg.Tap = map[delivery]time.Time{}, s.noteDeparture
	}
	if r.Client != nil {
		cfg.Filter = s.filter
		cfg.Tap = func(p session.Packet) {
			if r.Tap != nil && s.actorFor(p.Remote) != nil {
				r.Tap(p)
			}
		}
	}
	if s.Server, err = server.Start(cfg); err != nil {
		return nil, err
	}
	r.stage, r.Accounts.server = s, s.Listeners()[0]
	if addr := &r.Accounts.server.Addr; addr.Addr() == netip.IPv4Unspecified() {
		*addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), addr.Port())
	} else if addr.Addr().IsUnspecified() {
		*addr = netip.AddrPortFrom(netip.IPv6Loopback(), addr.Port())
	}
	return s.Shutdown, nil
}

// Server returns the address that the UAs send to.
func (r *Runner) Server() sip.Listener { return r.Accounts.server }

func (s *stage) actorFor(remote netip.AddrPort) *actor {
	s.mu.Lock()
	a := s.actor
	s.mu.Unlock()
	if a == nil {
		return nil
	}
	a.run.mu.Lock()
	defer a.run.mu.Unlock()
	if a.run.own[remote] {
		return nil
	}
	return a
}

func (s *stage) filter(p session.Packet, pass func([]byte)) {
	a := s.actorFor(p.Remote)
	if p.Protocol == session.SIP {
		for _, m := range trace.Read(p.Protocol, p.Data) {
			if m.SIP != nil {
				defer s.follow(m.SIP, a != nil)
			}
		}
	}
	if a == nil {
		pass(p.Data)
		return
	}
	a.filter(p, pass)
}

func (s *stage) follow(m *trace.SIP, ofClient bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch id := m.Headers.Get("Call-ID"); {
	case m.Method == "REGISTER" && m.Status == 200:
		s.registered[sip.Identity(m.Identity("To"))] = m.Headers.Get("Contact") != ""
	case m.Method == "INVITE" && m.Status == 200 && ofClient:
		s.calls[id] = true
	case m.Method == "BYE" && m.Status >= 200:
		delete(s.calls, id)
	}
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

func (s *stage) await(ctx context.Context, limit time.Duration, done func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		s.mu.Lock()
		ok := done()
		s.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-s.changed:
		case <-ctx.Done():
			return false
		}
	}
}

// attach gives a run the server's end of the link, once the client has registered.
func (s *stage) attach(ctx context.Context, r *run) error {
	id := r.Accounts.resolve(r.scenario.client)
	a := r.newActor(serverName, r.scenario.client, id)
	a.local, a.write = r.Server().Addr, func(p session.Protocol, data []byte) error { return s.Inject(id, p, data) }
	s.mu.Lock()
	s.actor = a
	s.mu.Unlock()
	if !s.await(ctx, r.patience(), func() bool { return s.registered[sip.Identity(id)] }) {
		return fmt.Errorf("the client has not registered as %s at %v", id, r.Server())
	}
	return nil
}

// detach leaves the client in no call.
func (s *stage) detach(ctx context.Context, r *run) {
	over := func() bool { return len(s.calls) == 0 }
	if !s.await(ctx, 200*time.Millisecond, over) && r.Client.Command("hangup") == nil {
		s.await(context.WithoutCancel(ctx), r.patience(), over)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.actor = nil
	clear(s.calls)
}
