//go:build linux

package interop

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const signalled = `sip: {listen: udp://127.0.0.1:5060, identity: sip:mcptt@example.org}
admin: {listen: 127.0.0.1:8080}
users: [{id: sip:alice@example.org, password: secret}, {id: sip:bob@example.org, password: secret}, {id: sip:carol@example.org, password: secret}]
groups: [{id: sip:fire@example.org, members: [sip:alice@example.org, sip:bob@example.org, sip:carol@example.org]}]
`

func statusOf(t *testing.T, url string) int {
	t.Helper()
	response, err := http.Get(url)
	check(t, err)
	check(t, response.Body.Close())
	return response.StatusCode
}

func TestSIGHUPReloadsAndSIGTERMLetsTheTalkerFinish(t *testing.T) {
	needs(t)
	dir := t.TempDir()
	server := start(t, rig.Talkburst(), "serve", "--log-json", "--config", write(t, dir, "a.yaml", signalled))
	server.await(`"msg":"ready"`)
	alice, bob, carol := exampleUA(t, "alice"), exampleUA(t, "bob"), exampleUA(t, "carol")
	alice.do("call group fire", "floor_granted")
	server.await(`"msg":"call started","call":"mcptt-session-\w+","group":"sip:fire@example.org".*"user":"sip:alice@example.org"`)
	bob.await("floor_taken")
	carol.await("floor_taken")

	write(t, dir, "a.yaml", signalled+"oops: 1")
	check(t, syscall.Kill(server.PID(), syscall.SIGHUP))
	server.await("the reload is refused.*line 5")
	write(t, dir, "a.yaml", strings.Replace(signalled, ", sip:carol@example.org]", "]", 1))
	check(t, syscall.Kill(server.PID(), syscall.SIGHUP))
	carol.await("call_released")

	check(t, syscall.Kill(server.PID(), syscall.SIGTERM))
	server.await(`"msg":"stopping"`)
	bob.do("press", "floor_queued")
	carol.do("call private bob", `call_failed.*"status":503`)
	if alive, ready := statusOf(t, "http://127.0.0.1:8080/healthz"), statusOf(t, "http://127.0.0.1:8080/readyz"); alive != 200 || ready != 503 {
		t.Errorf("while it stops, /healthz gives %d and /readyz %d", alive, ready)
	}
	alice.do("release", "call_released")
	bob.await("call_released")
	if server.finish(); strings.Contains(bob.Output(), "floor_granted") {
		t.Error("a burst began while the server was stopping")
	}
	for _, ua := range []program{alice, bob, carol} {
		ua.Stop(syscall.SIGKILL)
	}
}

func TestSIGTERMCutsALongBurstOff(t *testing.T) {
	needs(t)
	server := start(t, rig.Talkburst(), "serve", "--config", write(t, t.TempDir(), "a.yaml", signalled+"calls: {drain_timeout: 300ms}"))
	server.await("msg=ready")
	alice, bob := exampleUA(t, "alice"), exampleUA(t, "bob")
	alice.do("call group fire", "floor_granted")
	check(t, syscall.Kill(server.PID(), syscall.SIGTERM))
	for _, ua := range []program{alice, bob} {
		ua.await("call_released")
	}
	server.finish()
	alice.Stop(syscall.SIGKILL)
	bob.Stop(syscall.SIGKILL)
}
