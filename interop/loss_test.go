//go:build linux

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

func openSockets(t *testing.T, p program) (count int) {
	t.Helper()
	files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.PID()))
	check(t, err)
	for _, file := range files {
		if target, _ := os.Readlink(file); strings.HasPrefix(target, "socket:") {
			count++
		}
	}
	return count
}

// A quarter of the packets are dropped at random, but never the next one between the same ports, which
// makes a fifth in all. So the repeats of SIP and floor control suffice, and the test does not fail by chance.
const lossy = `table inet loss {
	set spared { type inet_service . inet_service; flags dynamic; }
	chain input {
		type filter hook input priority 0;
		udp sport . udp dport @spared delete @spared { udp sport . udp dport } counter accept
		meta l4proto udp numgen random mod 4 == 0 add @spared { udp sport . udp dport } counter drop
		meta l4proto udp counter
	}
}`

func TestCallsWithAFifthOfThePacketsLost(t *testing.T) {
	t.Parallel()
	needs(t, "unshare", "nsenter", "nft")
	h, key := newNamespace(t), write(t, t.TempDir(), "key", strings.Repeat("5a", 16))
	server := h.start(rig.Talkburst(), "serve", "-v", "--config", write(t, t.TempDir(), "server.yaml", `sip: {listen: "udp://127.0.0.1:5060", identity: sip:mcptt@x.example}
floor: {end_of_media: 2s}
users: [{id: sip:alice@x.example, password: secret}, {id: sip:bob@x.example, password: secret, key_file: `+key+`}]
groups: [{id: sip:crew@x.example, members: [sip:alice@x.example, sip:bob@x.example]}]`))
	server.await("msg=ready")
	h.run("nft -f " + write(t, t.TempDir(), "rules", lossy))
	alice, bob := h.ua("alice@x.example", "127.0.0.1", "--attempts=10"), h.ua("bob@x.example", "127.0.0.1", "--attempts=10", "--key-file", key)
	before := [...]int{openSockets(t, server), openSockets(t, alice), openSockets(t, bob)}
	for _, call := range []string{"group crew", "private bob", "group crew", "private bob"} {
		alice.do("call "+call, "floor_granted")
		bob.await("call_established")
		bob.do("wait 300ms\npress", "floor_queued")
		alice.do("release")
		bob.await("floor_granted")
		bob.do("wait 300ms\nhangup", "call_released")
		alice.await("call_released")
		server.await("call freed")
		for i, p := range []program{server, alice, bob} {
			eventually(t, "every port to be closed", func() bool { return openSockets(t, p) == before[i] })
		}
	}
	if counters := h.start("nft", "list", "table", "inet", "loss").finish(); strings.Contains(counters, "packets 0 bytes 0 drop") {
		t.Errorf("nothing was lost:\n%s", counters)
	}
	alice.finish()
	bob.finish()
	server.Stop(syscall.SIGTERM)
}
