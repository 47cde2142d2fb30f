package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/monp"
	"github.com/talkburst/talkburst/session/ua"
)

// Runner runs scenarios against one server, one at a time.
type Runner struct {
	Accounts *Accounts
	// Timeout is the deadline of an expectation that has none of its own. The default is 5 s.
	Timeout time.Duration
	// Tap, if set, sees the packets of every UA, and those of a client under test.
	Tap session.Tap
	// Client is the program under test, in scenarios that declare one. They need StartServer.
	Client Client
	// AsSent draws each message of a server from StartServer at the time that it left, rather than when it arrived.
	AsSent bool

	stage *stage
}

// Client is somebody's MCPTT client.
type Client interface {
	// Command asks for one of the commands of "talkburst ua" to be carried out.
	Command(line string) error
}

func (r *Runner) patience() time.Duration { return cmp.Or(r.Timeout, 5*time.Second) }

// run is one run of one scenario.
type run struct {
	*Runner
	scenario *Scenario
	shorten  func(string) string
	changed  chan struct{}
	marks    atomic.Uint32
	acted    time.Time // when the last action began
	timings  []Timing

	mu         sync.Mutex
	actors     map[string]*actor
	began      time.Time
	series     int
	opened     time.Time // when the series began
	rows       trace.Rows
	faults     []*fault
	timers     []*time.Timer
	spoken     map[string]utterance    // by payload
	own        map[netip.AddrPort]bool // the addresses of the UAs
	affiliated map[string][]string
	garbled    string
}

// Check returns an error with file and line for each name that the accounts lack. The built-in
// pack is excused: those of its scenarios are skipped.
func (r *Runner) Check(s *Scenario) error {
	var mistakes []error
	for _, m := range s.names {
		if err := r.Accounts.lacks(s, m.name); err != nil && !s.builtIn {
			mistakes = append(mistakes, fmt.Errorf("%s:%d: %w", s.File, m.line, err))
		}
	}
	return errors.Join(mistakes...)
}

func (r *Runner) whySkip(s *Scenario) string {
	for _, m := range s.names {
		if r.Accounts.lacks(s, m.name) != nil {
			return fmt.Sprintf("the accounts have no %q", m.name)
		}
	}
	switch {
	case s.needsDrafts && r.Accounts.Strict:
		return "it needs behaviour of the drafts, and the accounts say strict"
	case s.client != "" && (r.Client == nil || r.stage == nil):
		return "it tests a client, and none was given"
	}
	return ""
}

// Run runs one scenario, and leaves its users unregistered and in no call.
func (r *Runner) Run(ctx context.Context, s *Scenario) Result {
	result := Result{Scenario: s, Verdict: Skipped, Problem: r.whySkip(s)}
	if result.Problem != "" {
		return result
	}
	start := time.Now()
	one := &run{
		Runner: r, scenario: s, shorten: r.Accounts.shortener(), changed: make(chan struct{}, 1), began: start, acted: start,
		actors: map[string]*actor{}, spoken: map[string]utterance{}, own: map[netip.AddrPort]bool{}, affiliated: map[string][]string{},
	}
	result.Verdict = Passed
	if err := one.play(ctx, &result); err != nil {
		result.Verdict, result.Problem = Failed, console.Printable(err.Error())
		if u, ok := errors.AsType[*unmet](err); ok {
			result.Expected, result.Came = strings.Replace(result.Step, " expect ", ": ", 1), u.came
		}
	}
	one.mu.Lock()
	result.Ladder, result.Timings, result.Columns = one.rows.Take(one.rows.Len()), one.timings, s.columns()
	one.mu.Unlock()
	slices.SortStableFunc(result.Ladder, func(a, b trace.Row) int { return cmp.Compare(a.At, b.At) })
	one.close(ctx)
	result.Took = time.Since(start)
	return result
}

// columns puts the server after the first party, who is usually the caller.
func (s *Scenario) columns() []string {
	var names []string
	if s.client != "" {
		names = append(names, s.client)
	}
	for _, a := range s.actors {
		names = append(names, a.name)
	}
	return slices.Insert(names, 1, s.hub())
}

// hub is what the users send to.
func (s *Scenario) hub() string {
	if s.offNetwork != "" {
		return trace.Multicast
	}
	return serverName
}

func (r *run) play(ctx context.Context, result *Result) error {
	if err := r.open(ctx); err != nil {
		return err
	}
	r.mu.Lock()
	r.rows, r.began = trace.Rows{}, time.Now()
	r.mu.Unlock()
	last := expectation
	for _, s := range r.scenario.steps {
		if s.kind == action {
			r.act(last != action)
		}
		if err := s.run(ctx, r); err != nil {
			result.Line, result.Step = s.line, s.text
			return err
		}
		if s.kind != aside {
			last = s.kind
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.faults {
		if !f.used && (!f.always || f.verb == "hold") {
			result.Line, result.Step = f.line, f.text
			return errors.New("no such message passed, so the fault was never made")
		}
	}
	if r.garbled != "" {
		return errors.New(r.garbled)
	}
	return nil
}

func (r *run) act(newSeries bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.acted = time.Now(); !newSeries {
		return
	}
	r.series, r.opened = r.series+1, r.acted
	for _, a := range r.actors {
		clear(a.seen)
		clear(a.next)
	}
}

func (r *run) note(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rows.Add(trace.Row{At: time.Since(r.began), Label: text})
}

// open starts the UAs, and makes them ready to call and be called.
func (r *run) open(ctx context.Context) error {
	if r.scenario.client != "" {
		if err := r.stage.attach(ctx, r); err != nil {
			return err
		}
	}
	// An off-network run has an address of its own on loopback, so that it meets no other.
	air := netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 255, byte(100 + rand.N(150)), byte(rand.N(256))}), monp.Port)
	for _, d := range r.scenario.actors {
		cfg := r.Accounts.configOf(d.name)
		for _, option := range d.options {
			option(&cfg)
		}
		a := r.newActor(d.name, r.scenario.hub(), cfg.User)
		a.console = &console.Console{Resolve: r.Accounts.resolve}
		cfg.Filter, cfg.Tap, cfg.OnEvent, cfg.Microphone = a.filter, r.Tap, a.onEvent, marked{run: r}
		if group := r.scenario.offNetwork; group != "" {
			cfg.OffNetwork, cfg.Listen = &ua.OffNetwork{Address: air, Group: r.Accounts.resolve(group), Timers: r.scenario.timers}, netip.MustParseAddrPort("127.0.0.1:0")
			d.noRegister, cfg.Tap = true, sentOnly(r.Tap)
		}
		u, err := ua.Start(cfg)
		if err != nil {
			return fmt.Errorf("cannot start %s: %w", d.name, err)
		}
		a.console.UA, a.write, a.local = u, u.Inject, u.Addr()
		r.mu.Lock()
		r.own[a.local] = true
		r.mu.Unlock()
		if !d.noRegister {
			if err := r.enrol(ctx, a); err != nil {
				return fmt.Errorf("%s cannot %w", d.name, err)
			}
		}
		if d.preEstablished {
			if err := a.console.Do(ctx, "preestablish"); err != nil {
				return fmt.Errorf("%s cannot pre-establish a session: %w", d.name, err)
			}
		}
	}
	return nil
}

// sentOnly keeps a capture from holding each multicast packet once more for every receiver.
func sentOnly(tap session.Tap) session.Tap {
	return func(p session.Packet) {
		if tap != nil && p.Sent {
			tap(p)
		}
	}
}

func (r *run) enrol(ctx context.Context, a *actor) error {
	ctx, cancel := context.WithTimeout(ctx, r.patience())
	defer cancel()
	u := a.console.UA
	if err := u.Register(ctx); err != nil {
		return fmt.Errorf("register: %w", err)
	}
	if r.Accounts.Authorise {
		if err := u.Authorise(ctx); err != nil {
			return fmt.Errorf("authorise: %w", err)
		}
	}
	groups := r.Accounts.groupsOf(a.name, r.scenario.names)
	if !r.Accounts.Affiliate || len(groups) == 0 {
		return nil
	}
	if err := cmp.Or(u.Affiliate(ctx, groups...), u.WatchAffiliations(ctx)); err != nil {
		return fmt.Errorf("affiliate: %w", err)
	}
	for {
		r.mu.Lock()
		got := strings.Join(r.affiliated[a.name], ",")
		r.mu.Unlock()
		if canonical(got) == canonical(strings.Join(groups, ",")) {
			return nil
		}
		select {
		case <-r.changed:
		case <-ctx.Done():
			return fmt.Errorf("affiliate to %s: the server reports %q", strings.Join(groups, ","), got)
		}
	}
}

func (r *run) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	var closing sync.WaitGroup
	for _, a := range r.actors {
		_ = a.resume()
	}
	for _, a := range r.actors {
		if a.console != nil && a.console.UA != nil {
			closing.Go(func() { _ = a.console.UA.Close(ctx) }) // the verdict is in, whatever the server makes of this
		}
	}
	closing.Wait()
	if r.scenario.client != "" {
		r.stage.detach(ctx, r)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.timers {
		t.Stop()
	}
}

var secrets = regexp.MustCompile(`(?s)(response="|inline:)[^"\s]+|(<mcptt-access-token[^>]*>\s*(?:<mcpttString>)?)[^<]+`)

// redact keeps digests, keys and access tokens out of reports.
func redact(text string) string { return secrets.ReplaceAllString(text, "$1$2...") }
