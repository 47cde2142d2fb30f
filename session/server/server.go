// Package server is an MCPTT application server. It plays the participating and the controlling
// function of 3GPP TS 24.379 at once, either behind an IMS core or with a registrar of its own.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/quota"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

const allow = "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, OPTIONS, REGISTER, PUBLISH, SUBSCRIBE, MESSAGE, REFER, INFO"

// Server is a running application server.
type Server struct {
	current   atomic.Pointer[directory]
	reloading sync.Mutex
	monitor   *monitor // nil without Config.Events
	fleet     *fleet   // nil on a single node
	clock     session.Clock
	log       *slog.Logger
	noisy     *slog.Logger // for what a stranger can cause
	intake    *intake
	quotas    quotas
	endpoint  *sip.Endpoint
	digest    *sip.Authenticator
	ports     *media.Pool
	registry  *registry
	presence  *presence
	shutdown  sync.Once

	// mu is never held while a call's loop is entered.
	mu         sync.Mutex
	calls      map[string]*call      // by session identity, until release step 2
	byGroup    map[string]*call      // until release step 1
	alarms     map[string]*alarm     // by group
	standbys   map[string]*standby   // by identity, until release step 2
	standbysOf map[string][]*standby // until release step 1
	dialled    map[string]int        // the legs that each has called in with, until release step 1
	stopping   bool
	drained    chan struct{} // closed once the server is stopping and has no session left
}

// Start checks the configuration, opens the state file and the sockets, and begins to serve.
func Start(cfg Config) (*Server, error) {
	dir, err := newDirectory(cfg)
	if err != nil {
		return nil, err
	}
	hooks := media.Hooks{Tap: cfg.Tap, Filter: cfg.Filter}
	s := &Server{
		monitor: newMonitor(cfg.Events), clock: loop.OrSystem(cfg.Clock), log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		digest: sip.NewAuthenticator(dir.psi.Host, cfg.Digest...), ports: media.NewPool(cfg.MediaPorts.First, cfg.MediaPorts.Last, hooks, new(media.Poller)),
		calls: map[string]*call{}, byGroup: map[string]*call{}, drained: make(chan struct{}),
		alarms: map[string]*alarm{}, standbys: map[string]*standby{}, standbysOf: map[string][]*standby{},
	}
	s.current.Store(dir)
	s.presence, s.noisy, s.intake, s.quotas, s.dialled = newPresence(s), quota.Logger(s.log), newIntake(), newQuotas(cfg.Limits), map[string]int{}
	if cfg.MediaAddress.IsValid() {
		probe, err := s.ports.Open(cfg.MediaAddress)
		if err != nil {
			return nil, fmt.Errorf("cannot use the media address %v: %w", cfg.MediaAddress, err)
		}
		probe.Close()
	}
	endpoint := sip.Config{
		Listen: cfg.Listen, Handler: s.admit, TLS: optionalCertificates(cfg.TLS), MaxConnections: cfg.Limits.Connections, Logger: s.noisy,
		Observe: s.monitor.observer(s.clock),
	}
	if cfg.Cluster != nil {
		if s.fleet, err = openFleet(s); err != nil {
			return nil, err
		}
		endpoint.Relay = s.fleet
	}
	if s.endpoint, err = sip.Listen(hooks.Watch(endpoint)); err != nil {
		s.fleet.close()
		return nil, err
	}
	if err := s.openRegistry(); err != nil {
		s.fleet.close()
		s.endpoint.Close()
		return nil, err
	}
	s.intake.start(s.handle, s.shed)
	if s.endpoint.Start(); s.fleet != nil {
		if err := s.fleet.node.Join(s.fleet); err != nil {
			return nil, errors.Join(err, s.Shutdown(context.Background()))
		}
	}
	return s, nil
}

func (s *Server) dir() *directory { return s.current.Load() }

func (s *Server) openRegistry() (err error) {
	var saved store.Store = store.Memory{}
	var shared *cluster.Node
	if s.fleet != nil {
		shared = s.fleet.node
	} else if s.dir().cfg.State != "" {
		if saved, err = store.Open(s.dir().cfg.State); err != nil {
			return err
		}
	}
	if s.registry, err = newRegistry(saved, shared, s.clock, s.log, s.onChange); err != nil {
		return errors.Join(err, saved.Close())
	}
	return nil
}

// Listeners returns the SIP addresses that are bound.
func (s *Server) Listeners() []sip.Listener { return s.endpoint.Listeners() }

// handle takes the requests outside a dialog, one at a time.
func (s *Server) handle(in *sip.Incoming) {
	s.echoCharging(in)
	err := s.fleet.cannotTake(in)
	if err != nil {
		in.Forget()
		s.refuse(in, err)
		return
	}
	switch in.Method {
	case "OPTIONS":
		in.Forget()
		if err = s.staying(); err == nil { // a balancer goes by this
			in.Respond(sip.Reply(200, sip.H("Allow", allow), sip.H("Allow-Events", allowEvents), sip.H("Supported", "timer, 100rel, path")))
		}
	case "REGISTER":
		err = s.register(in)
	case "INVITE":
		err = s.invite(in)
	case "PUBLISH":
		err = s.publish(in)
	case "SUBSCRIBE":
		err = s.subscribe(in)
	case "MESSAGE":
		err = s.message(in)
	case "REFER":
		err = s.refer(in)
	case "BYE", "UPDATE", "PRACK", "INFO", "NOTIFY":
		in.Forget()
		err = sip.Refuse(481, "no such dialog")
	default:
		in.Forget()
		err = sip.Refuse(405, "", sip.H("Allow", allow))
	}
	if err != nil {
		s.refuse(in, err)
	}
}

func (s *Server) refuse(in *sip.Incoming, err error) {
	if r := sip.RefusalOf(err); r.Status != 401 {
		s.noisy.Info("request refused", "method", in.Method, "from", in.From.URI, "source", in.Flow.Remote, "cause", r)
	}
	in.Refuse(err)
}
