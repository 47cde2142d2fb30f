package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/admin"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/drill"
)

// runConsoleDemo keeps a drill going behind the console until the program is interrupted.
func runConsoleDemo(cmd *cobra.Command, listen, pcap string) (err error) {
	address, err := netip.ParseAddrPort(listen)
	if err != nil || !address.Addr().IsLoopback() {
		return fmt.Errorf("--listen takes a loopback address and a port, such as 127.0.0.1:8080, not %q", listen)
	}
	recording, err := capture.Create(pcap)
	if err != nil {
		return err
	}
	ctx, cleanUp := cmd.Context(), closers{recording.Close}
	defer func() { err = errors.Join(err, cleanUp.close()) }()

	loaded := config.Loaded{Server: drill.Config(), Admin: admin.Config{Listen: address}}
	loaded.Server.Tap = recording.Tap()
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelError}))
	s, err := startService(loaded, func() (config.Loaded, error) { return loaded, nil }, log)
	if err != nil {
		return fmt.Errorf("%w; --listen chooses another address", err)
	}
	cleanUp.add(func() error { return s.stop(context.WithoutCancel(ctx)) })

	var city drill.Drill
	cleanUp.add(func() error {
		ctx, cancel := stopping(ctx)
		defer cancel()
		return city.Close(ctx)
	})
	// Registering takes a moment, and an interrupt meanwhile is no failure.
	if err := city.Register(context.WithoutCancel(ctx), loaded.Server.Users, s.server.Listeners()[0].Addr); err != nil {
		return err
	}
	if _, err := fmt.Fprintf(cmd.OutOrStdout(), "The console is at %s\n%d user agents are talking behind it. Ctrl-C stops them.\n",
		s.admin.URL(), len(loaded.Server.Users)); err != nil {
		return err
	}
	city.Run(ctx)
	return nil
}
