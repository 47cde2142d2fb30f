package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/spool"
)

func newServe() *cobra.Command {
	var path, pcap string
	var verbose, logJSON bool
	cmd := &cobra.Command{
		Use: "serve", Short: "Run the application server", Args: cobra.NoArgs,
		Long: "Run the application server. With no file it has the users and groups of \"talkburst config example\", on loopback only.\n" +
			"SIGHUP reads the file again. SIGTERM lets the talkers finish, and releases every call.",
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "the configuration `FILE`")
	cmd.Flags().StringVar(&pcap, "pcap", "", "write all traffic to `FILE`; this slows the server down")
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "log more")
	cmd.Flags().BoolVar(&logJSON, "log-json", false, "log one JSON object a line")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		hangUps := make(chan os.Signal, 1)
		signal.Notify(hangUps, syscall.SIGHUP)
		defer signal.Stop(hangUps)
		signal.Ignore(syscall.SIGPIPE) // the reader of the log may go, and calls go on

		load := func() (config.Loaded, error) { return config.Parse("the example", config.Example) }
		if cmd.Flags().Changed("config") {
			load = func() (config.Loaded, error) { return config.Load(path) }
		}
		loaded, err := load()
		if err != nil {
			return err
		}
		log, closeLog := spooledLogger(cmd.ErrOrStderr(), verbose, logJSON)
		defer closeLog()
		recording, err := capture.Create(pcap)
		if err != nil {
			return err
		}
		loaded.Server.Tap = recording.Tap()
		s, err := startService(loaded, load, log)
		if err != nil {
			return errors.Join(err, recording.Close())
		}
		for {
			select {
			case <-hangUps:
				_ = s.reload() // it has logged the outcome
			case <-cmd.Context().Done():
				return errors.Join(s.stop(context.WithoutCancel(cmd.Context())), recording.Close())
			}
		}
	}
	return cmd
}

// spooledLogger returns a logger that never makes a call wait.
func spooledLogger(w io.Writer, verbose, asJSON bool) (log *slog.Logger, flush func()) {
	newLog := func(w io.Writer) *slog.Logger {
		if asJSON {
			return slog.New(slog.NewJSONHandler(w, logOptions(verbose)))
		}
		return newLogger(w, verbose)
	}
	spooled := spool.New(w, func(lines int) []byte {
		var line bytes.Buffer
		newLog(&line).Warn("lines of the log were lost", "count", lines)
		return line.Bytes()
	})
	return newLog(spooled), spooled.Close
}
