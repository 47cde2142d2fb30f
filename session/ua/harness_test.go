package ua

import (
	"context"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	alice = "sip:alice@example.org"
	fire  = "sip:fire@example.org"

	grant   = "81cc0003 00000002 4d435054 0102001e"
	idle    = "85cc0002 00000002 4d435054"
	queued  = "89cc0003 00000002 4d435054 03020100"
	revoked = "86cc0003 00000002 4d435054 02020004"
	// The talkers are sip:b@x and sip:c@x.
	takenByB = "82cc0005 00000002 4d435054 04077369 703a6240 78000000"
	takenByC = "82cc0005 00000002 4d435054 04077369 703a6340 78000000"
)

// bench is a UA on a clock that the test moves, and a server that the test plays by hand.
type bench struct {
	*UA
	t       *testing.T
	server  *rig.Peer
	clock   *rig.Clock
	events  chan Event
	handled chan struct{} // gets a value for each floor packet
}

func start(t *testing.T, edits ...func(*Config)) *bench {
	t.Helper()
	b := &bench{t: t, server: rig.NewPeer(t, "session", "127.0.0.1"), clock: new(rig.Clock), events: make(chan Event, 100), handled: make(chan struct{}, 1000)}
	cfg := Config{User: alice, Password: "secret", Server: b.server.SIP.Addr, Clock: b.clock, OnEvent: func(e Event) { b.events <- e }}
	cfg.Filter = func(p session.Packet, pass func([]byte)) {
		if pass(p.Data); p.Protocol == session.Floor && !p.Sent {
			b.handled <- struct{}{}
		}
	}
	for _, edit := range edits {
		edit(&cfg)
	}
	var err error
	if b.UA, err = Start(cfg); err != nil {
		t.Fatal(err)
	}
	b.server.SIP.Peer, b.clock.Settle = b.Addr(), b.sync
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		_ = b.Close(ctx) // nobody is left to answer
	})
	return b
}

// sync returns once the UA has handled all the SIP that it was sent.
func (b *bench) sync() {
	b.t.Helper()
	b.server.Dial(fire, alice).Do("OPTIONS", "", "", 200)
}

// floor sends floor packets, and waits until each has been handled.
func (b *bench) floor(packets ...string) {
	b.t.Helper()
	for _, p := range packets {
		b.server.Floor.Hex(p)
		select {
		case <-b.handled:
		case <-time.After(rig.Patience):
			b.t.Fatal("a floor packet was not handled")
		}
	}
}

// want fails unless the next events are of these types, and returns the last.
func (b *bench) want(types ...EventType) (e Event) {
	b.t.Helper()
	for _, want := range types {
		select {
		case e = <-b.events:
			if e.Type != want {
				b.t.Fatalf("want %s, got %+v", want, e)
			}
		case <-time.After(rig.Patience):
			b.t.Fatalf("no %s", want)
		}
	}
	return e
}

func (b *bench) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) dial(d Dial) (*Call, rig.Message) {
	b.t.Helper()
	call, err := b.Call(d)
	b.check(err)
	return call, b.server.Aim(b.server.Expect("INVITE"))
}

func (b *bench) accept(invite rig.Message, params string) {
	b.t.Helper()
	b.server.Reply(invite, 200, "", b.server.SDP("0", params))
	b.server.Expect("ACK")
	b.sync()
}

// talking sets up a group call in which the UA holds the floor.
func (b *bench) talking() (*Call, *rig.Dialog) {
	b.t.Helper()
	call, invite := b.dial(Dial{Kind: session.Prearranged, Target: fire})
	b.accept(invite, "mc_queueing;mc_priority=9;mc_implicit_request;mc_granted")
	b.want(CallEstablished, FloorGranted)
	return call, b.server.Called(invite)
}

// async runs a method that waits for the server. The result waits for its end.
func (b *bench) async(f func(context.Context) error) func() error {
	done := make(chan error, 1)
	go func() { done <- f(b.t.Context()) }()
	return func() error { return <-done }
}

func (b *bench) wantNothingLeft() {
	b.t.Helper()
	if timers := b.clock.Pending(); timers > 0 || rig.Bound(b.server.Audio.Peer) || rig.Bound(b.server.Floor.Peer) {
		b.t.Errorf("%d timers are set, or a port is still bound", timers)
	}
}
