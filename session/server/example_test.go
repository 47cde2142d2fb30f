package server_test

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

func ExampleStart() {
	s, err := server.Start(server.Config{
		Listen:   []sip.Listener{{Network: sip.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}},
		Identity: "sip:mcptt@example.org",
		Users:    []server.User{{ID: "sip:alice@example.org", Password: "secret"}, {ID: "sip:bob@example.org", Password: "secret"}},
		Groups: []server.Group{{
			ID:      "sip:fire@example.org",
			Members: []server.Member{{User: "sip:alice@example.org", Priority: 9}, {User: "sip:bob@example.org"}},
		}},
	})
	if err != nil {
		panic(err)
	}
	fmt.Println("listening on", s.Listeners()[0].Addr.Addr())
	fmt.Println("stopped:", s.Shutdown(context.Background()) == nil)
	// Output:
	// listening on 127.0.0.1
	// stopped: true
}
