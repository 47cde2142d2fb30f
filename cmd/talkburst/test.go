package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/report"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/scenario"
	"github.com/talkburst/talkburst/session/server"
)

const testHelp = `Run scenarios: the files, the .txt files in the folders, or else the built-in pack.
They run against a server that this command starts, unless --accounts or --server names another.
The exit status is 0 if none failed, 1 if one did, and 2 if they could not be run.

A scenario:

  # A request is queued, and granted when the talker lets go
  ua alice bob
  alice call group fire
  bob expect floor_taken talker=alice
  bob press
  bob expect QueuePositionInfo position=1 within 300ms
  bob expect no Granted for 200ms
  alice release
  bob expect Granted
  alice expect voice talker=bob

Besides the commands of "talkburst ua", a user can:

  expect [no] [sent] MESSAGE [FIELD=VALUE...] [after TIME] [within TIME] [for TIME]
  drop|duplicate|reorder|hold|delay TIME  sent|received MESSAGE [N times|always]
  resume                  end the faults, and let held messages go
  talk [off]              send voice whatever the floor says
  send MESSAGE [FIELD=VALUE...], send floor|rtp|sip HEX

--export DIR writes out the built-in scenarios and an accounts file to start from.`

type testFlags struct {
	accounts, server, config, client string
	only, export                     string
	junit, html, pcap                string
	timeout                          time.Duration
	list, verbose, offNetwork        bool
}

func newTest() *cobra.Command {
	var o testFlags
	cmd := &cobra.Command{Use: "test [FILE|DIR...]", Short: "Run test scenarios against a server or a client", Long: testHelp}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&o.accounts, "accounts", "", "test the server that this `FILE` of accounts and groups describes")
	f.StringVar(&o.server, "server", "", "test the server at `ADDRESS`; without --accounts it has the users of --config, or of the example")
	f.StringVar(&o.config, "config", "", "start the server with this configuration `FILE`")
	f.StringVar(&o.client, "client", "", "test a client: a shell `COMMAND` that reads commands on its input, or - to ask a person")
	f.BoolVar(&o.offNetwork, "off-network", false, "run the built-in scenarios of calls without a server")
	f.StringVar(&o.only, "run", "", "run only the scenarios whose names match `REGEXP`")
	f.DurationVar(&o.timeout, "timeout", 0, "the deadline of an expectation that has none (default 5s, or 1m with --client -)")
	f.StringVar(&o.junit, "junit", "", "write JUnit XML to `FILE`")
	f.StringVar(&o.html, "html", "", "write a report with ladders and timings to `FILE`")
	f.StringVar(&o.pcap, "pcap", "", "write all traffic to `FILE`")
	f.BoolVarP(&o.verbose, "verbose", "v", false, "draw the ladders of passed scenarios too")
	f.BoolVar(&o.list, "list", false, "check and list the scenarios without running them")
	f.StringVar(&o.export, "export", "", "write the built-in scenarios, accounts.yaml and server.yaml to `DIR`")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		suite, err := o.run(cmd, paths)
		if err != nil {
			return exitStatus{2, err}
		}
		if failed := suite.Count(scenario.Failed); failed > 0 {
			return fmt.Errorf("%d of %d scenarios failed", failed, len(suite.Results))
		}
		return nil
	}
	return cmd
}

func (o *testFlags) scenarios(paths []string) (all []*scenario.Scenario, err error) {
	only, err := regexp.Compile(o.only)
	switch {
	case err != nil:
		return nil, fmt.Errorf("--run: %w", err)
	case len(paths) > 0:
		all, err = scenario.Load(paths)
	case o.offNetwork:
		all, err = scenario.OffNetworkPack.Load()
	case o.client != "":
		all, err = scenario.ClientPack.Load()
	default:
		all, err = scenario.ServerPack.Load()
	}
	if err != nil {
		return nil, err
	}
	if all = slices.DeleteFunc(all, func(s *scenario.Scenario) bool { return !only.MatchString(s.Name) }); len(all) == 0 {
		return nil, fmt.Errorf("no scenario's name matches --run %q", o.only)
	}
	return all, nil
}

// target returns the accounts, and the configuration of the server to start, if one is to be started.
func (o *testFlags) target(ctx context.Context) (*scenario.Accounts, *server.Config, error) {
	switch {
	case o.client != "" && o.accounts+o.server != "":
		return nil, nil, errors.New("with --client this command plays the server: use --config rather than --accounts or --server")
	case o.offNetwork && o.client+o.server != "":
		return nil, nil, errors.New("--off-network has neither a server nor another's client to test")
	case o.accounts != "" && o.config != "":
		return nil, nil, errors.New("--accounts and --config both name the users: give one")
	case o.accounts != "":
		text, err := os.ReadFile(o.accounts)
		if err != nil {
			return nil, nil, err
		}
		accounts, err := scenario.ParseAccounts(ctx, o.accounts, text, o.server)
		return accounts, nil, err
	}
	builtIn := scenario.ServerConfig
	if o.server != "" {
		builtIn = config.Example
	}
	loaded, err := config.Parse("the built-in configuration", builtIn)
	if o.config != "" {
		loaded, err = config.Load(o.config)
	} else if o.client != "-" { // a person's client needs a known port
		onFreePorts(&loaded.Server)
	}
	accounts := scenario.AccountsOf(loaded.Server)
	if err == nil && o.server != "" {
		return accounts, nil, accounts.Aim(ctx, o.server)
	}
	loaded.Server.State = "" // a test must not change what a real server has stored
	return accounts, &loaded.Server, err
}

func onFreePorts(cfg *server.Config) {
	cfg.MediaPorts = server.PortRange{}
	for i, l := range cfg.Listen {
		cfg.Listen[i].Addr = netip.AddrPortFrom(l.Addr.Addr(), 0)
	}
}

func (o *testFlags) run(cmd *cobra.Command, paths []string) (suite report.Suite, err error) {
	if o.export != "" {
		return suite, os.CopyFS(o.export, scenario.Files())
	}
	all, err := o.scenarios(paths)
	if err != nil {
		return suite, err
	}
	accounts, own, err := o.target(cmd.Context())
	if err != nil {
		return suite, err
	}
	runner := &scenario.Runner{Accounts: accounts, Timeout: o.timeout}
	for _, s := range all {
		if err = errors.Join(err, runner.Check(s)); s.TestsClient() && o.client == "" && !o.list {
			err = errors.Join(err, fmt.Errorf("%s tests a client: give --client", s.File))
		}
	}
	if err != nil {
		return suite, err
	}
	if o.list {
		return suite, listScenarios(cmd.OutOrStdout(), all)
	}
	var cleanUp closers
	defer func() { err = errors.Join(err, cleanUp.close()) }()
	if err := o.prepare(cmd, runner, own, &suite, &cleanUp); err != nil {
		return suite, err
	}
	return suite, o.runAll(cmd, runner, all, &suite)
}

func listScenarios(w io.Writer, all []*scenario.Scenario) error {
	for _, s := range all {
		if _, err := fmt.Fprintf(w, "%-32s %s\n", console.Printable(s.Name), console.Printable(s.Title)); err != nil {
			return err
		}
	}
	return nil
}

// prepare creates the output files first, so that a bad path is known before the run.
func (o *testFlags) prepare(cmd *cobra.Command, runner *scenario.Runner, own *server.Config, suite *report.Suite, cleanUp *closers) error {
	for path, write := range map[*string]func(report.Suite, io.Writer) error{&o.junit: report.Suite.JUnit, &o.html: report.Suite.HTML} {
		if *path == "" {
			continue
		}
		file, err := os.Create(*path)
		if err != nil {
			return err
		}
		cleanUp.add(func() error { return errors.Join(write(*suite, file), file.Close()) })
	}
	recording, err := capture.Create(o.pcap)
	if err != nil {
		return err
	}
	cleanUp.add(recording.Close)
	runner.Tap, suite.Target = recording.Tap(), runner.Server().Addr.String()
	if own == nil {
		return nil
	}
	client := &testClient{script: o.client, prompts: cmd.OutOrStdout(), errors: cmd.ErrOrStderr()}
	if suite.Target = "its own server"; o.client != "" {
		suite.Target, runner.Client = "a client", client
	}
	if err := startServer(cmd.Context(), runner, *own, cleanUp); err != nil || o.client == "" {
		return err
	}
	if o.client == "-" && o.timeout == 0 {
		runner.Timeout = time.Minute
	}
	return client.start(runner.Server().Addr, cleanUp)
}

func startServer(ctx context.Context, runner *scenario.Runner, cfg server.Config, cleanUp *closers) error {
	stop, err := runner.StartServer(cfg)
	if err == nil {
		cleanUp.add(func() error {
			ctx, cancel := stopping(ctx)
			defer cancel()
			return stop(ctx)
		})
	}
	return err
}

// hopeless is the number of scenarios in a row that may fail before their first step.
const hopeless = 3

func (o *testFlags) runAll(cmd *cobra.Command, runner *scenario.Runner, all []*scenario.Scenario, suite *report.Suite) (err error) {
	ctx, unready := cmd.Context(), 0
	suite.Started = time.Now()
	for _, s := range all {
		result := runner.Run(ctx, s)
		if err = ctx.Err(); err != nil {
			break
		}
		suite.Results, suite.Took = append(suite.Results, result), time.Since(suite.Started)
		if err = report.Text(cmd.OutOrStdout(), result, o.verbose); err != nil {
			return err
		}
		if unready++; result.Verdict != scenario.Failed || result.Line > 0 {
			unready = 0
		}
		if unready == hopeless {
			err = fmt.Errorf("giving up, because %d scenarios in a row could not begin: %s", hopeless, result.Problem)
			break
		}
	}
	if err == nil && suite.Count(scenario.Skipped) == len(all) {
		err = errors.New("every scenario was skipped")
	}
	_, printErr := fmt.Fprintln(cmd.OutOrStdout(), suite.Summary())
	return errors.Join(err, printErr)
}
