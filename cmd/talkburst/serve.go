package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/session/server"
)

func newServe() *cobra.Command {
	var path, pcap string
	var verbose bool
	cmd := &cobra.Command{
		Use: "serve", Short: "Run the application server", Args: cobra.NoArgs,
		Long: "Run the application server. With no file it has the users and groups of \"talkburst config example\", on loopback only.",
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "the configuration `FILE`")
	cmd.Flags().StringVar(&pcap, "pcap", "", "write all traffic to `FILE`; this slows the server down")
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "log more")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		loaded, err := config.Parse("the example", config.Example)
		if cmd.Flags().Changed("config") {
			loaded, err = config.Load(path)
		}
		if err != nil {
			return err
		}
		cfg, log := loaded.Server, newLogger(cmd.ErrOrStderr(), verbose)
		for _, warning := range loaded.Warnings {
			log.Warn(warning)
		}
		recording, err := capture.Create(pcap)
		if err != nil {
			return err
		}
		cfg.Logger, cfg.Tap = log, recording.Tap()
		s, err := server.Start(cfg)
		if err != nil {
			return errors.Join(err, recording.Close())
		}
		log.Info("ready", "listen", s.Listeners(), "identity", cfg.Identity, "users", len(cfg.Users), "groups", len(cfg.Groups))
		<-cmd.Context().Done()
		log.Info("stopping")
		ctx, cancel := stopping(cmd.Context())
		defer cancel()
		return errors.Join(s.Shutdown(ctx), recording.Close())
	}
	return cmd
}

func newConfig() *cobra.Command {
	cmd := &cobra.Command{
		Use: "config", Short: "Print an example configuration, check one, or make its secrets", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(&cobra.Command{
		Use: "example", Short: "Print a commented example", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := cmd.OutOrStdout().Write(config.Example)
			return err
		},
	}, &cobra.Command{
		Use: "check FILE", Short: "Report every mistake in a file", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			loaded, err := config.Load(args[0])
			if err != nil {
				return err
			}
			for _, warning := range loaded.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid (users: %d, groups: %d)\n", args[0], len(loaded.Server.Users), len(loaded.Server.Groups))
			return err
		},
	}, newKey(), newHash())
	return cmd
}
