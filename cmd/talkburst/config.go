package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
)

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
