// Talkburst is a 3GPP mission-critical push-to-talk (MCPTT) server, user agent and test tool.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// stopTimeout is how long a program that is stopping waits for its peers to confirm.
const stopTimeout = 3 * time.Second

func main() { os.Exit(run()) }

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	if err := newRoot().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "talkburst:", err)
		if status, ok := errors.AsType[exitStatus](err); ok {
			return status.code
		}
		return 1
	}
	return 0
}

// exitStatus is an error that ends the program with another status than 1.
type exitStatus struct {
	code int
	error
}

// closers are what a command has to undo, the last first.
type closers []func() error

func (c *closers) add(f func() error) { *c = append(*c, f) }

func (c *closers) close() (err error) {
	for _, f := range slices.Backward(*c) {
		err = errors.Join(err, f())
	}
	return err
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use: "talkburst", Short: "3GPP mission-critical push-to-talk (MCPTT): server, user agent and test tool",
		SilenceUsage: true, SilenceErrors: true, Version: version(),
	}
	root.SetVersionTemplate(versionLine())
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(newDemo(), newServe(), newCluster(), newConfig(), newUA(), newTest(), newLoad(), newDecode(), newVersion())
	addCompletions(root)
	return root
}

func logOptions(verbose bool) *slog.HandlerOptions {
	level := slog.LevelInfo
	if verbose {
		level = slog.LevelDebug
	}
	return &slog.HandlerOptions{Level: level}
}

func newLogger(w io.Writer, verbose bool) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, logOptions(verbose)))
}

// stopping returns the context for cleaning up after ctx, which may have ended.
func stopping(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
}
