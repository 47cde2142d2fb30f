//go:build linux

package interop

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const floodedServer = `sip: {listen: ["udp://127.0.0.1:5060", "tcp://127.0.0.1:5060"], identity: sip:mcptt@example.org}
media: {ports: 20000-20099}
floor: {stop_talking: 10m, inactivity: 10m}
users: [{id: sip:alice@example.org, password: secret}, {id: sip:bob@example.org, password: secret}]
groups: [{id: sip:fire@example.org, members: [sip:alice@example.org, sip:bob@example.org]}]`

// serveWithin starts a server under a limit of prlimit's.
func serveWithin(t *testing.T, limit, config string) program {
	t.Helper()
	needs(t, "prlimit")
	server := start(t, "prlimit", limit, rig.Talkburst(), "serve", "-v", "--config", write(t, t.TempDir(), "server.yaml", config))
	server.await("msg=ready")
	return server
}

func request(method, headers, body string) []byte {
	id := rand.Text()
	return fmt.Appendf(nil, "%s sip:mcptt@example.org SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:9;rport;branch=z9hG4bK%s\r\nFrom: <sip:%[2]s@example.org>;tag=1\r\n"+
		"To: <sip:%[2]s@example.org>\r\nCall-ID: %[2]s\r\nCSeq: 1 %[1]s\r\n%[3]sContent-Length: %d\r\n\r\n%s", method, id, headers, len(body), body)
}

// exchange sends from a new address, and returns the answer if it is to wait for one.
func exchange(t *testing.T, network string, n, port int, data []byte, wait bool) (net.Conn, string) {
	t.Helper()
	ip, dialer := net.IPv4(127, 9, byte(n>>8), byte(n)), net.Dialer{}
	if dialer.LocalAddr = (&net.UDPAddr{IP: ip}); network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: ip}
	}
	conn, err := dialer.Dial(network, "127.0.0.1:"+strconv.Itoa(port))
	check(t, err)
	_ = conn.SetDeadline(time.Now().Add(rig.Patience))
	_, _ = conn.Write(data) // the server may have closed the connection
	answer := make([]byte, 2000)
	size := 0
	if wait {
		size, err = conn.Read(answer)
		check(t, err)
	}
	return conn, string(answer[:size])
}

func TestGarbageUnderAMemoryCap(t *testing.T) {
	server := serveWithin(t, "--data=2000000000", floodedServer)
	alice, bob := exampleUA(t, "alice"), exampleUA(t, "bob")
	alice.do("call group fire", "floor_granted")
	bob.await("floor_taken")

	// Kept for the 32 s of a transaction, these would take over a gigabyte.
	long := "Via: SIP/2.0/UDP 127.0.0.1:9;x=" + strings.Repeat("x", 50000) + "\r\n"
	for n := range 20000 {
		noise := []byte(strings.Repeat(rand.Text(), 40))
		for port, data := range map[int][]byte{5060: noise, 20000: append([]byte{0x80, 0}, noise...), 20002: append([]byte{0x80, 0xcc}, noise...)} {
			conn, _ := exchange(t, "udp", n, port, data, false)
			check(t, conn.Close())
		}
		conn, _ := exchange(t, "udp", n, 5060, request([]string{"OPTIONS", "REGISTER", "INVITE", "BYE", "ODD"}[n%5], long, ""), true)
		check(t, conn.Close())
	}
	for n := range 3000 {
		conn, _ := exchange(t, "tcp", n, 5060, request("INVITE", long, "")[:50000], false)
		t.Cleanup(func() { _ = conn.Close() })
	}
	conn, answer := exchange(t, "tcp", 0, 5060, request("INVITE", "", strings.Repeat("x", 70000))[:1000], true)
	check(t, conn.Close())
	wantAll(t, answer, "SIP/2.0 413")

	bob.do("press", "floor_queued")
	alice.do("release")
	bob.await("floor_granted")
	exampleUA(t, "alice", "--transport", "tcp").finish()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", server.PID()))
	check(t, err)
	peak, _ := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]))
	if t.Logf("%d MB at most, and a log of %d KB", peak>>10, len(server.Output())>>10); peak>>10 > 300 || len(server.Output()) > 200<<10 || openSockets(t, server) > 1100 {
		t.Errorf("that is too much, or %d sockets are", openSockets(t, server))
	}
}

func TestRunningOutOfFiles(t *testing.T) {
	config := strings.TrimSuffix(floodedServer, "]")
	for n := range 20 {
		config += fmt.Sprintf(", {id: sip:g%d@example.org, kind: chat, members: [sip:alice@example.org]}", n)
	}
	server := serveWithin(t, "--nofile=30", config+"]")
	before := openSockets(t, server)
	for range 2 {
		alice, outcome := exampleUA(t, "alice", "--max-calls=20"), ""
		for n := 0; !strings.Contains(outcome, "call_failed"); n++ {
			alice.do(fmt.Sprint("call chat g", n))
			outcome = alice.await(`call_(established|failed).*`)
		}
		wantAll(t, outcome, `"status":503`, "no media port")
		alice.finish()
		eventually(t, "every port to be closed", func() bool { return openSockets(t, server) == before })
	}
	server.await("too many open files")
}
