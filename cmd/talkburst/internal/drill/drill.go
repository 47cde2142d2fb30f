// Package drill keeps a server busy with the radio traffic of an imagined city, so that its console has something to show.
package drill

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/session/ua"
)

// Drill is a set of registered user agents.
type Drill struct {
	radios map[string]*ua.UA // by MCPTT ID
}

// Register starts a UA for each of the users of Config. Close is due even if it fails.
func (d *Drill) Register(ctx context.Context, users []server.User, at netip.AddrPort) error {
	d.radios = map[string]*ua.UA{}
	for _, user := range users {
		radio, err := ua.Start(ua.Config{User: user.ID, Password: user.Password, Server: at})
		if err == nil {
			d.radios[user.ID] = radio
			err = radio.Register(ctx)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", user.ID, err)
		}
	}
	return nil
}

// Run plays until ctx ends. An operator may end a call or split a patch at any time, so a step
// that fails is no error: its user tries again at the next turn.
func (d *Drill) Run(ctx context.Context) {
	var all sync.WaitGroup
	for _, c := range crews {
		for i, name := range strings.Fields(c.members) {
			if !isScripted(name) {
				all.Go(func() { chatter(ctx, d.radios[uri(name)], c, i == 0) })
			}
		}
	}
	d.direct(ctx)
	all.Wait()
}

// Close releases the calls and unregisters.
func (d *Drill) Close(ctx context.Context) (err error) {
	for _, radio := range d.radios {
		err = errors.Join(err, radio.Close(ctx))
	}
	return err
}

// chatter is one member's routine. Members do not wait for each other, which is what fills the queues.
func chatter(ctx context.Context, radio *ua.UA, c crew, leads bool) {
	wait := rand.N(c.pause)
	if leads {
		wait /= 10
	}
	for ; sleep(ctx, wait); wait = c.pause/4 + rand.N(c.pause*3/2) {
		call := radio.Current()
		if call == nil {
			if call, _ = radio.Call(ua.Dial{Kind: c.kind, Target: uri(c.group)}); call == nil || c.kind == session.Chat {
				continue
			}
		}
		var priority uint8
		if leads && rand.N(3) == 0 {
			priority = leadPriority
		}
		talk(ctx, call, priority, 2*time.Second+rand.N(4*time.Second))
	}
}

// talk presses, waits its turn, and holds the floor for as long as it may.
func talk(ctx context.Context, call *ua.Call, priority uint8, length time.Duration) {
	const glance, patience = 200 * time.Millisecond, 20 * time.Second
	if call.Press(priority) != nil {
		return
	}
	defer func() { _ = call.Release() }() // the call may have ended
	for waited := time.Duration(0); length > 0 && waited < patience && sleep(ctx, glance); {
		switch call.State() {
		case participant.HasPermission:
			length -= glance
		case participant.PendingRequest, participant.Queued:
			waited += glance
		default:
			return
		}
	}
}

// sleep reports whether the time has passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
