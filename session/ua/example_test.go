package ua_test

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Alice calls Bob through a server in the same program.
func Example() {
	ctx := context.Background()
	s := must(server.Start(server.Config{
		Listen:   []sip.Listener{{Network: sip.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}},
		Identity: "sip:mcptt@example.org",
		Users:    []server.User{{ID: "sip:alice@example.org", Password: "a"}, {ID: "sip:bob@example.org", Password: "b"}},
	}))
	defer func() { _ = s.Shutdown(ctx) }()

	talker := make(chan string, 1)
	bob := must(ua.Start(ua.Config{User: "sip:bob@example.org", Password: "b", Server: s.Listeners()[0].Addr, OnEvent: func(e ua.Event) {
		if e.Type == ua.FloorTaken {
			talker <- e.Message.Talker
		}
	}}))
	defer func() { _ = bob.Close(ctx) }()
	if err := bob.Register(ctx); err != nil {
		panic(err)
	}

	alice := must(ua.Start(ua.Config{User: "sip:alice@example.org", Password: "a", Server: s.Listeners()[0].Addr}))
	defer func() { _ = alice.Close(ctx) }()
	must(alice.Call(ua.Dial{Kind: session.Private, Target: "sip:bob@example.org"}))
	fmt.Println("Bob hears", <-talker)
	// Output: Bob hears sip:alice@example.org
}
