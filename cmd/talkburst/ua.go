package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/screen"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
)

func newUA() *cobra.Command {
	var o uaFlags
	cmd := &cobra.Command{
		Use: "ua", Short: "Run a user agent, by hand or through a pipe", Args: cobra.NoArgs,
		Long: "Run a user agent. On a terminal it shows a live screen. Through a pipe it reads these commands, one a line,\n" +
			"and prints events. The end of the input is quit.\n\n  " + strings.ReplaceAll(console.Help, "\n", "\n  "),
		Example: "  talkburst ua --user sip:alice@example.org --password secret --server 127.0.0.1:5060",
		RunE:    func(cmd *cobra.Command, _ []string) error { return runUA(cmd, &o) },
	}
	o.define(cmd)
	return cmd
}

// frontEnd is how the user deals with the UA: through a pipe or on the live screen.
type frontEnd interface {
	Show(console.Event)
	// Run takes commands until the user quits or ctx ends.
	Run(ctx context.Context, c *console.Console) error
}

func runUA(cmd *cobra.Command, o *uaFlags) (err error) {
	ctx, quit := signal.NotifyContext(cmd.Context(), syscall.SIGHUP) // a closed terminal leaves no registration behind
	defer quit()
	cfg, err := o.config(ctx)
	if err != nil {
		return err
	}
	cfg.Logger = newLogger(cmd.ErrOrStderr(), o.verbose)
	front, err := newFrontEnd(cmd, o, &cfg, quit)
	if err != nil {
		return err
	}
	var s sound
	defer func() { err = errors.Join(err, s.close()) }()
	if err := s.open(o, cmd.InOrStdin(), &cfg); err != nil {
		return err
	}
	recording, err := capture.Create(o.pcap)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, recording.Close()) }()
	cfg.Tap = both(cfg.Tap, recording.Tap())
	c := &console.Console{Resolve: console.InDomain(cfg.User)}
	cfg.OnEvent = func(e ua.Event) {
		c.Note(e)
		front.Show(console.EventOf(e))
	}
	if c.UA, err = ua.Start(cfg); err != nil {
		return err
	}
	defer func() {
		ctx, cancel := stopping(ctx)
		defer cancel()
		if err := c.UA.Close(ctx); err != nil {
			cfg.Logger.Warn("cannot unregister", "error", err)
		}
	}()
	go reportPlayed(ctx, &s, c.UA, front)
	for _, line := range o.opening(cfg) {
		if err := c.Do(ctx, line); err != nil && ctx.Err() == nil && !errors.Is(err, ua.ErrBusy) { // an announcement may have come first
			return fmt.Errorf("cannot %s: %w", strings.Fields(line)[0], err)
		}
	}
	return front.Run(ctx, c)
}

// opening returns the commands that the flags stand for.
func (o *uaFlags) opening(cfg ua.Config) []string {
	if cfg.OffNetwork != nil {
		return []string{"call chat " + cfg.OffNetwork.Group}
	}
	var lines []string
	if !o.noRegister {
		lines = append(lines, "register")
	}
	if cfg.Token != "" || o.answer != "" {
		lines = append(lines, "authorise")
	}
	if len(o.affiliate) > 0 {
		lines = append(lines, "affiliate "+strings.Join(o.affiliate, " "), "affiliations")
	}
	if o.preEstablish {
		lines = append(lines, "preestablish")
	}
	return lines
}

func reportPlayed(ctx context.Context, s *sound, u *ua.UA, front frontEnd) {
	for {
		select {
		case <-s.played():
			e := console.Event{Time: time.Now(), Event: console.PlayFinished}
			if call := u.Current(); call != nil {
				e.State = string(call.State())
			}
			front.Show(e)
		case <-ctx.Done():
			return
		}
	}
}

func newFrontEnd(cmd *cobra.Command, o *uaFlags, cfg *ua.Config, quit func()) (frontEnd, error) {
	if keys := o.keyboard(cmd); keys != nil {
		s := screen.New(*cfg, keys)
		cfg.Tap, cfg.Logger = s.Tap, newLogger(s, o.verbose)
		return s, nil
	}
	p := &pipe{in: cmd.InOrStdin(), out: cmd.OutOrStdout(), errors: cmd.ErrOrStderr(), json: o.json, quit: quit}
	switch {
	case o.commands != "" && o.commands != "-":
		file, err := os.Open(o.commands)
		if p.in = file; err != nil {
			return nil, fmt.Errorf("--commands: %w", err)
		}
	case o.play == "-":
		return nil, errors.New("--play - takes standard input, so the commands need --commands FILE or a terminal")
	}
	signal.Ignore(syscall.SIGPIPE) // a reader that has gone ends the UA by way of quit, so that the call is released
	return p, nil
}

// keyboard returns the terminal that the live screen reads, or nil if there is to be no screen.
func (o *uaFlags) keyboard(cmd *cobra.Command) *os.File {
	out, _ := cmd.OutOrStdout().(*os.File)
	if o.json || o.noScreen || o.commands != "" || out == nil || !term.IsTerminal(int(out.Fd())) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	in, _ := cmd.InOrStdin().(*os.File)
	if o.play == "-" {
		in, _ = os.Open("/dev/tty") // without one, the caller asks for --commands
	}
	if in == nil || !term.IsTerminal(int(in.Fd())) {
		return nil
	}
	return in
}

// pipe reads commands and prints events, a line each.
type pipe struct {
	in          io.Reader
	out, errors io.Writer
	json        bool
	quit        func()
	mu          sync.Mutex
}

func (p *pipe) Show(e console.Event) {
	line := e.JSON()
	if !p.json {
		line = []byte(e.Time.Format("15:04:05.000 ") + e.String() + "\n")
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, err := p.out.Write(line); err != nil {
		p.quit()
	}
}

// Run reports a command that fails, and goes on.
func (p *pipe) Run(ctx context.Context, c *console.Console) error {
	lines, input := make(chan string), bufio.NewScanner(p.in)
	input.Buffer(nil, 1<<20)
	go func() {
		defer close(lines)
		for input.Scan() {
			select {
			case lines <- input.Text():
			case <-ctx.Done():
				return
			}
		}
	}()
	for number := 1; ; number++ {
		select {
		case <-ctx.Done():
			return nil
		case line, more := <-lines:
			if !more {
				return input.Err()
			}
			if err := c.Do(ctx, line); errors.Is(err, console.ErrQuit) || ctx.Err() != nil {
				return nil
			} else if err != nil {
				_, _ = fmt.Fprintf(p.errors, "talkburst: line %d: %s: %v\n", number, console.Printable(strings.TrimSpace(line)), err)
			}
		}
	}
}

// both returns a tap that feeds two, of which either may be nil.
func both(a, b session.Tap) session.Tap {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	return func(p session.Packet) {
		a(p)
		b(p)
	}
}
