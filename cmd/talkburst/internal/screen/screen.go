// Package screen is the live terminal display of a user agent.
package screen

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
)

const (
	keptLines = 200
	redraw    = 50 * time.Millisecond
)

// Screen shows one UA. Show, Tap and Write only note what has happened, so that a slow terminal never holds up the floor.
type Screen struct {
	user, server string
	offNetwork   bool
	input        io.Reader

	mu  sync.Mutex
	now status
}

// status is everything that the screen shows of the UA.
type status struct {
	registered bool
	callStatus                       // of the current call
	calls      map[string]callStatus // by target
	state      participant.State
	urgency    floor.Urgency
	notice     string
	spoke      time.Time
	heard      time.Time
	lines      []line
}

type callStatus struct {
	call     console.Event // the last about its set-up
	talker   string
	position int
	granted  time.Time
	duration time.Duration
}

type line struct {
	at       time.Time
	protocol session.Protocol
	text     string
}

// New returns a screen that reads keys from input.
func New(cfg ua.Config, input io.Reader) *Screen {
	s := &Screen{user: cfg.User, server: cfg.Server.String(), input: input, now: status{calls: map[string]callStatus{}}}
	if cfg.OffNetwork != nil {
		s.server, s.offNetwork = cfg.OffNetwork.Address.String(), true
	}
	return s
}

func (s *Screen) change(f func(*status)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(&s.now)
}

func (st *status) log(protocol session.Protocol, text string) {
	st.lines = append(st.lines[max(0, len(st.lines)-keptLines):], line{time.Now(), protocol, console.Printable(text)})
}

// Write takes the program's log.
func (s *Screen) Write(text []byte) (int, error) {
	s.change(func(st *status) { st.log("", string(text[:max(0, len(text)-1)])) })
	return len(text), nil
}

// Tap takes every packet.
func (s *Screen) Tap(p session.Packet) {
	for _, m := range trace.Read(p.Protocol, p.Data) {
		s.change(func(st *status) {
			switch {
			case m.RTP != nil && p.Sent:
				st.spoke = time.Now()
			case m.RTP != nil:
				st.heard = time.Now()
			case m.Floor != nil && m.Floor.Type == floor.MapGroup && p.Local.Addr().IsMulticast(): // twice a second
			case p.Sent:
				st.log(p.Protocol, "-> "+m.Label())
			default:
				st.log(p.Protocol, "<- "+m.Label())
			}
		})
	}
}

// Show takes an event.
func (s *Screen) Show(e console.Event) { s.change(func(st *status) { st.apply(e) }) }

func (s *Screen) snapshot() status {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.now
	st.lines = slices.Clone(st.lines)
	return st
}

// Run shows the screen until the user quits or ctx ends.
func (s *Screen) Run(ctx context.Context, c *console.Console) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	m := &model{screen: s, console: c, commands: make(chan string, 64), width: 80, height: 24}
	program := tea.NewProgram(m, tea.WithContext(ctx), tea.WithInput(s.input), tea.WithoutSignalHandler())
	go func() { // one at a time, so that a release never overtakes its press
		for {
			select {
			case <-ctx.Done():
				return
			case text := <-m.commands:
				if err := c.Do(ctx, text); errors.Is(err, console.ErrQuit) {
					program.Quit()
				} else if err != nil {
					s.change(func(st *status) { st.notice = text + ": " + err.Error() })
				}
			}
		}
	}()
	if _, err := program.Run(); err != nil && ctx.Err() == nil {
		return err
	}
	return nil
}
