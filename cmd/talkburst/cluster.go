package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/session/server"
)

func newCluster() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use: "cluster", Short: "Move a single node's state into a cluster", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	copying := &cobra.Command{
		Use: "import [FILE]", Short: "Copy a state file's registrations and affiliations into etcd", Args: cobra.MaximumNArgs(1),
		Long: "Copy a state file's registrations and affiliations into etcd. The default is the configuration's own state file.\n" +
			"Stop the server that uses it first. The file is not changed, and nor is what the cluster has already.",
		RunE: func(cmd *cobra.Command, args []string) error {
			loaded, err := config.Load(path)
			if err != nil {
				return err
			}
			file := cmp.Or(append(args, loaded.Server.State)...)
			if file == "" {
				return errors.New("name the state file: the configuration has none")
			}
			copied, skipped, err := server.Import(loaded.Server, file)
			if err == nil || copied > 0 {
				_, printErr := fmt.Fprintf(cmd.OutOrStdout(), "identities copied: %d, in the cluster already: %d\n", copied, skipped)
				err = errors.Join(err, printErr)
			}
			return err
		},
	}
	copying.Flags().StringVarP(&path, "config", "c", "", "the configuration `FILE` of one of the nodes")
	_ = copying.MarkFlagRequired("config") // it fails only for a flag that does not exist
	cmd.AddCommand(copying)
	return cmd
}
