// Package ua is an MCPTT client: it registers, affiliates, makes and takes calls, asks for the
// floor, and sends voice while it holds it.
package ua

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"sync"

	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

var (
	// ErrBusy is returned for a new call while the UA is in as many as it may be.
	ErrBusy = errors.New("already in a call")
	// ErrClosed is returned after Close.
	ErrClosed = errors.New("the UA is closed")
)

// voicePoller is shared, so that a program can have thousands of UAs that all hear voice.
var voicePoller media.Poller

// UA is one client. Its methods, and those of its calls, are safe for concurrent use.
// A refusal by the server is returned as a *sip.Refusal.
type UA struct {
	cfg      Config
	impu     sip.URI
	dialect  negotiate.Dialect
	loop     *loop.Loop
	endpoint *sip.Endpoint // nil off-network
	radio    *radio        // nil on-network
	flow     sip.Flow
	ports    *media.Pool
	events   mailbox
	close    sync.Once
	closed   chan struct{}

	// The rest belongs to the loop.
	credentials  *sip.Credentials
	registration registration
	routes       []string // to the core, from Service-Route
	behindNAT    bool
	etags        map[string]string // by event package
	affiliations *subscription
	current      *Call
	live         []*Call       // until release step 1
	floorPort    *media.Socket // shared by the calls, if there may be several
	standby      *standby
	standbys     map[*standby]struct{} // until release step 2
	// wantStandby makes the UA set its pre-established session up again when that is lost.
	wantStandby  bool
	renewStandby loop.Timer
	calls        map[*Call]struct{} // until release step 2
	closing      bool
}

// Start opens the sockets and begins to take calls. It does not register, nor look for an off-network call.
func Start(cfg Config) (*UA, error) {
	impu, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	hooks := media.Hooks{Tap: cfg.Tap, Filter: cfg.Filter}
	u := &UA{
		cfg: cfg, impu: impu, dialect: negotiate.DialectOf(cfg.Strict), loop: loop.New(cfg.Clock), ports: media.NewPool(0, 0, hooks, &voicePoller),
		events: mailbox{deliver: cfg.OnEvent}, closed: make(chan struct{}), etags: map[string]string{}, calls: map[*Call]struct{}{},
		credentials: &sip.Credentials{Username: cmp.Or(cfg.IMPI, impu.User), Password: cfg.Password},
	}
	if cfg.OffNetwork != nil {
		if err := u.startRadio(); err != nil {
			return nil, err
		}
		return u, nil
	}
	if cfg.AKA != nil {
		u.credentials.AKA, u.credentials.Username = new(*cfg.AKA), cmp.Or(cfg.IMPI, impu.User+"@"+impu.Host)
	}
	local := cfg.Listen
	if !local.Addr().IsValid() {
		ip, err := sip.LocalIP(cfg.Server)
		if err != nil {
			return nil, fmt.Errorf("no route to %v: %w", cfg.Server, err)
		}
		local = netip.AddrPortFrom(ip, local.Port())
	}
	u.endpoint, err = sip.Listen(hooks.Watch(sip.Config{
		Listen: []sip.Listener{{Network: sip.UDP, Addr: local}, {Network: sip.TCP, Addr: local}}, TLS: cfg.TLS, Logger: cfg.Logger,
		Handler: func(in *sip.Incoming) { u.loop.Do(func() { u.handle(in) }) },
	}))
	if err != nil {
		return nil, err
	}
	if u.flow, err = u.endpoint.FlowTo(cfg.Network, cfg.Server); err != nil {
		u.endpoint.Close()
		return nil, err
	}
	u.endpoint.Start()
	return u, nil
}

// Addr returns the local SIP address, or off-network the one that the UA sends from.
func (u *UA) Addr() netip.AddrPort { return u.flow.Local }

// Calls returns the calls that the UA is in, is making or is being offered, the oldest first.
func (u *UA) Calls() (calls []*Call) {
	u.loop.Sync(func() { calls = slices.Clone(u.live) })
	return calls
}

// Current returns one of those calls, or nil: the one that was last made or selected, or else the oldest.
func (u *UA) Current() (c *Call) {
	u.loop.Sync(func() { c = u.current })
	return c
}

// Close releases the call, unregisters and frees everything. It waits for the server's answers
// until ctx ends, and reports a failure to unregister. Every event is delivered before it returns.
func (u *UA) Close(ctx context.Context) (err error) {
	u.close.Do(func() {
		var ended []chan struct{}
		u.loop.Sync(func() {
			u.closing, u.wantStandby = true, false
			u.affiliations.cancel()
			if sb := u.standby; sb != nil { // its call ends with it
				ended = append(ended, sb.closed)
				sb.session.End(nil)
			}
			for c := range maps.Clone(u.calls) {
				ended = append(ended, c.done)
				c.hangup()
			}
		})
		for _, done := range ended {
			select {
			case <-done:
			case <-ctx.Done():
			}
		}
		if u.radio != nil {
			u.radio.close()
		} else {
			err = u.Unregister(ctx)
			u.endpoint.Close()
		}
		close(u.closed)
		u.loop.Sync(func() {
			u.loop.Halt()
			for c := range u.calls {
				c.free()
			}
			for sb := range u.standbys {
				sb.Closed()
			}
			if u.floorPort != nil {
				u.floorPort.Close()
			}
		})
		u.ports.Wait()
		u.events.close()
	})
	return err
}

// await runs start on the loop, and waits for it to call done.
func (u *UA) await(ctx context.Context, start func(done func(error))) error {
	if u.radio != nil {
		return ErrOffNetwork
	}
	result := make(chan error, 1)
	u.loop.Sync(func() { start(func(err error) { result <- err }) })
	if len(result) > 0 {
		return <-result
	}
	select {
	case err := <-result:
		return err
	case <-u.closed:
		return ErrClosed
	case <-ctx.Done():
		return fmt.Errorf("no answer from %v: %w", u.cfg.Server, ctx.Err())
	}
}

func (u *UA) emit(e Event) {
	e.Time = u.loop.Now()
	u.events.post(e)
}

func (u *UA) contactURI() string { return u.flow.Contact(url.PathEscape(u.impu.User)) }

func (u *UA) contact() string { return "<" + u.contactURI() + ">" + sip.FeatureTags }

// open begins an exchange with the MCPTT service, along the Service-Route if there is one.
func (u *UA) open(target string) *sip.Exchange {
	x := u.endpoint.Open(u.loop, sip.Dialog{Local: u.cfg.IMPU, Remote: target, Target: target, Routes: u.routes, Contact: u.contact(), Flow: u.flow})
	x.Credentials = u.credentials
	return x
}

// service returns the headers that mark a request as MCPTT.
func (u *UA) service(more ...sip.Header) sip.Headers {
	return slices.Concat(sip.AcceptContact(), sip.Headers{sip.H("P-Preferred-Service", sip.ICSI), sip.H("P-Preferred-Identity", "<"+u.cfg.IMPU+">")}, more)
}

func (u *UA) handle(in *sip.Incoming) {
	var err error
	switch {
	case in.Source.Addr() != u.cfg.Server.Addr() || u.cfg.Network == sip.TLS && in.Flow.Network != sip.TLS:
		in.Forget()
		err = sip.Refuse(403, "requests are taken only from this client's server")
	case in.Method == "INVITE":
		err = u.invited(in)
	case in.Method == "MESSAGE":
		err = u.onMessage(in)
	case in.Method == "OPTIONS":
		in.Respond(sip.Reply(200))
	case in.Method == "NOTIFY" || in.Method == "BYE":
		err = sip.Refuse(481, "no such dialog")
	default:
		err = sip.Refuse(405, "", sip.H("Allow", "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, NOTIFY, MESSAGE, INFO, OPTIONS"))
	}
	if err != nil {
		u.cfg.Logger.Info("request refused", "method", in.Method, "from", in.From.URI, "cause", sip.RefusalOf(err))
		in.Refuse(err)
	}
}
