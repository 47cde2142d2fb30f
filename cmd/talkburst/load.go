package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/load"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

type loadFlags struct {
	plan                          load.Plan // what needs no conversion
	server, local, codec, keyFile string
	json, printConfig, worker     bool
}

func newLoad() *cobra.Command {
	var o loadFlags
	cmd := &cobra.Command{
		Use: "load", Short: "Load a server with many user agents, and measure its KPIs", Args: cobra.NoArgs,
		Long: "Register the users u1, u2... of the pre-arranged groups g1, g2..., start each group's call, and press by a fixed schedule.\n" +
			"The exit status is 1 if a call had two talkers, or a call, a join or a press failed.\n" +
			"With --failover a press may fail, but no call may be lost and no listener may hear two arbiters.",
		Example: "  talkburst load --groups 100 --print-config > load.yaml\n  talkburst serve --config load.yaml &\n  talkburst load --groups 100",
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	f, p := cmd.Flags(), &o.plan
	f.SortFlags = false
	f.StringVar(&o.server, "server", "127.0.0.1:5060", "the `ADDRESS` of the server or the P-CSCF; tcp://... selects TCP")
	f.IntVar(&p.Groups, "groups", 10, "the number of groups")
	f.IntVar(&p.Members, "members", 10, "the members of each group")
	f.DurationVar(&p.Duration, "duration", 30*time.Second, "how long to measure")
	f.DurationVar(&p.Burst, "burst", 2*time.Second, "the length of a talk burst")
	f.Float64Var(&p.Talking, "talking", 0.2, "the `SHARE` of the time for which each group talks")
	f.Float64Var(&p.Contend, "contend", 0.2, "the `SHARE` of bursts in which a second member presses")
	f.Float64Var(&p.Late, "late", 0.2, "the `SHARE` of bursts in which a member leaves and rejoins")
	f.IntVar(&p.CallBursts, "call-bursts", 0, "end each call after `N` bursts and make a new one (default never)")
	f.IntVar(&p.Surge, "surge", 0, "add `N` groups whose calls all begin in the middle second")
	f.BoolVar(&p.Failover, "failover", false, "keep every call talking, never redial, and count lost calls, gaps and listeners who hear two arbiters")
	f.DurationVar(&p.Retry, "retry", 500*time.Millisecond, "repeat an unanswered Floor Request or Release after this long")
	f.IntVar(&p.Rate, "rate", 1000, "the users who register, join or leave each second, before and after")
	f.Uint64Var(&p.Seed, "seed", 1, "the seed of the schedule")
	f.StringVar(&p.Domain, "domain", "example.org", "the domain of the users and groups")
	f.StringVar(&p.PSI, "psi", "", "the server's `URI` (default sip:mcptt@ and the domain)")
	f.StringVar(&p.Password, "password", "", "every user's password (default TALKBURST_PASSWORD, or else secret)")
	f.StringVar(&o.keyFile, "key-file", "", "protect the media with the key in `FILE`, which is every user's")
	f.BoolVar(&p.Affiliate, "affiliate", false, "publish the settings and the affiliation after registering")
	f.StringVar(&o.codec, "codec", "AMR-WB", "AMR-WB, PCMU or PCMA")
	f.StringVar(&o.local, "local", "", "the clients' IP address, or a `NETWORK` whose addresses they take in turn")
	f.BoolVar(&o.json, "json", false, "print the result as JSON")
	f.BoolVar(&o.printConfig, "print-config", false, "print the configuration of a server for these flags, and stop")
	f.BoolVar(&o.worker, "worker", false, "")
	f.Lookup("worker").Hidden = true
	return cmd
}

func (o *loadFlags) complete(cmd *cobra.Command) (p load.Plan, err error) {
	p = o.plan
	if p.Failover && !cmd.Flags().Changed("talking") {
		p.Talking = 1
	}
	if p.Failover && !cmd.Flags().Changed("late") {
		p.Late = 0
	}
	if p.Server, err = console.ParseServer(cmd.Context(), o.server); err != nil {
		return p, err
	}
	if p.Server.Network == sip.TLS {
		return p, errors.New("the generator has no TLS: use udp or tcp, and --key-file for protected media")
	}
	key, err := secret("--key-file", o.keyFile, "TALKBURST_KEY")
	if key != "" {
		p.Key, err = session.ParseKey(key)
	}
	if err != nil {
		return p, err
	}
	p.PSI, p.Password = cmp.Or(p.PSI, "sip:mcptt@"+p.Domain), cmp.Or(p.Password, os.Getenv("TALKBURST_PASSWORD"), "secret")
	var known bool
	if p.Codec, known = sdp.ParseCodec(o.codec); !known {
		return p, fmt.Errorf("--codec %q is not PCMU, PCMA or AMR-WB", o.codec)
	}
	ip, notIP := netip.ParseAddr(o.local)
	switch server := p.Server.Addr.Addr(); {
	case notIP == nil:
		p.Local = netip.PrefixFrom(ip, ip.BitLen())
	case o.local != "":
		if p.Local, err = netip.ParsePrefix(o.local); err != nil {
			return p, fmt.Errorf("--local %q is neither an IP address nor a network such as 127.1.0.0/16", o.local)
		}
	case runtime.GOOS == "linux" && server.Is4() && server.IsLoopback(): // where every 127 address is this host's
		p.Local = netip.MustParsePrefix("127.64.0.0/10")
	}
	return p, p.Validate()
}

func (o *loadFlags) run(cmd *cobra.Command) error {
	out := cmd.OutOrStdout()
	if o.worker {
		return load.Work(cmd.Context(), cmd.InOrStdin(), out)
	}
	plan, err := o.complete(cmd)
	if err != nil {
		return err
	}
	if o.printConfig {
		return plan.WriteConfig(out)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	line := newProgressLine(cmd.ErrOrStderr(), plan)
	result, err := load.Run(cmd.Context(), plan, func() *exec.Cmd {
		worker := exec.Command(self, "load", "--worker")
		worker.Stderr = os.Stderr
		return worker
	}, line.show)
	if line.end(); err != nil {
		return err
	}
	if o.json {
		err = json.NewEncoder(out).Encode(result)
	} else {
		_, err = fmt.Fprint(out, result)
	}
	return errors.Join(err, result.Err())
}

// progressLine rewrites one line on a terminal, and elsewhere adds one now and then.
type progressLine struct {
	w        io.Writer
	plan     load.Plan
	terminal bool
	phase    load.Phase
	shown    time.Time
}

func newProgressLine(w io.Writer, plan load.Plan) *progressLine {
	file, isFile := w.(*os.File)
	return &progressLine{w: w, plan: plan, terminal: isFile && term.IsTerminal(int(file.Fd()))}
}

func (l *progressLine) show(p load.Progress) {
	text := string(p.Phase)
	if p.Phase == load.Measuring {
		text += fmt.Sprintf(" %.0f/%.0f s", min(p.Elapsed, l.plan.Duration).Seconds(), l.plan.Duration.Seconds())
	}
	text += fmt.Sprintf(": %d users, %d calls, %d presses, %d failures, %d lost", p.Registered, p.Calls, p.Presses,
		p.CallsFailed+p.CallsDropped+p.JoinsMissed+p.PressesFailed+p.ExtraTalkers, p.PacketsLost)
	interval := 5 * time.Second
	if l.plan.Failover {
		interval = 900 * time.Millisecond // every second report
		text += fmt.Sprintf("; %d calls moved, %d silent", p.Failover.CallsMoved, p.Failover.CallsLost)
	}
	if l.terminal {
		_, _ = fmt.Fprint(l.w, "\r\x1b[K", text)
	} else if p.Phase != l.phase || time.Since(l.shown) >= interval {
		l.phase, l.shown = p.Phase, time.Now()
		_, _ = fmt.Fprintln(l.w, text)
	}
}

func (l *progressLine) end() {
	if l.terminal {
		_, _ = fmt.Fprint(l.w, "\r\x1b[K")
	}
}
