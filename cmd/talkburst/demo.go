package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/report"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/scenario"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
)

func newDemo() *cobra.Command {
	var pcap, listen string
	var console bool
	cmd := &cobra.Command{
		Use: "demo", Short: "Run a server and three user agents on loopback, and draw their call", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if console {
				return runConsoleDemo(cmd, listen, pcap)
			}
			if cmd.Flags().Changed("listen") {
				return errors.New("--listen needs --console")
			}
			return runDemo(cmd, pcap)
		},
	}
	cmd.Flags().BoolVar(&console, "console", false, "keep many groups talking behind the web console, until interrupted")
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:8080", "the console's loopback `ADDRESS`; port 0 takes a free one")
	cmd.Flags().StringVar(&pcap, "pcap", "", "write all traffic to `FILE`")
	return cmd
}

func runDemo(cmd *cobra.Command, pcap string) (err error) {
	loaded, configErr := config.Parse("the built-in configuration", scenario.ServerConfig)
	demo, demoErr := scenario.DemoPack.Load()
	recording, err := capture.Create(pcap)
	cleanUp := closers{recording.Close}
	defer func() { err = errors.Join(err, cleanUp.close()) }()
	if err := errors.Join(configErr, demoErr, err); err != nil {
		return err
	}
	onFreePorts(&loaded.Server)
	runner := &scenario.Runner{Accounts: scenario.AccountsOf(loaded.Server), Tap: recording.Tap(), AsSent: true}
	if err := startServer(cmd.Context(), runner, loaded.Server, &cleanUp); err != nil {
		return err
	}
	result := runner.Run(cmd.Context(), demo[0])
	var text strings.Builder
	fmt.Fprintf(&text, "%s, on %v.\n%s\n\n", result.Title, runner.Server(), trace.Legend)
	rows := slices.DeleteFunc(result.Ladder, func(r trace.Row) bool { return strings.HasPrefix(r.Label, "100/") })
	if err := (&trace.Ladder{Columns: result.Columns}).Draw(&text, rows); err != nil {
		return err
	}
	if result.Verdict != scenario.Passed {
		err = errors.New("the call went wrong:\n" + report.Failure(result))
	} else {
		text.WriteString("\nThe call went as it should. To make one by hand, run \"talkburst serve\" and \"talkburst ua\".\n")
	}
	_, printErr := fmt.Fprint(cmd.OutOrStdout(), text.String())
	return errors.Join(err, printErr)
}
