//go:build linux

package interop

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

// host is a network namespace with one link, eth0, whose other end is a port of a bridge in another namespace.
type host struct {
	t      *testing.T
	holder program
	// ip is 10.77.0.N, and ip6 is fd77::N. port is its end at the switch.
	ip, ip6, port string
	bridge        *host
}

func newNamespace(t *testing.T) *host {
	t.Helper()
	h := &host{t: t, holder: start(t, "unshare", "--net", "sh", "-c", "ip link set lo up && echo made && exec cat")}
	h.holder.await("made")
	return h
}

// newLAN returns hosts on the bridge br0. There is also a br1, to part some of them from the others.
func newLAN(t *testing.T, count int) (hosts []*host) {
	t.Helper()
	needs(t, "unshare", "nsenter", "bridge")
	bridge := newNamespace(t)
	bridge.run("ip link add br0 up type bridge mcast_snooping 0", "ip link add br1 up type bridge mcast_snooping 0")
	for n := 1; n <= count; n++ {
		h := newNamespace(t)
		h.ip, h.ip6, h.port, h.bridge = fmt.Sprint("10.77.0.", n), fmt.Sprint("fd77::", n), fmt.Sprint("port", n), bridge
		bridge.run(fmt.Sprintf("ip link add %s type veth peer name eth0 netns %d", h.port, h.holder.PID()), "ip link set "+h.port+" master br0 up")
		h.run("ip address add "+h.ip+"/24 dev eth0", "ip address add "+h.ip6+"/64 dev eth0 nodad", "ip link set eth0 up")
		hosts = append(hosts, h)
	}
	for _, h := range hosts { // the kernel takes up a new link's carrier a moment later
		h.start("sh", "-c", "until ip link show eth0 | grep -q 'state UP'; do sleep 0.02; done; echo up").await("up")
		bridge.start("sh", "-c", "until bridge link show dev "+h.port+" | grep -q forwarding; do sleep 0.02; done; echo up").await("up")
	}
	return hosts
}

func (h *host) enter(args ...string) []string {
	return append([]string{"--target", strconv.Itoa(h.holder.PID()), "--net"}, args...)
}

func (h *host) run(commands ...string) {
	h.t.Helper()
	for _, command := range commands {
		if out, err := exec.Command("nsenter", h.enter(strings.Fields(command)...)...).CombinedOutput(); err != nil {
			h.t.Fatalf("%s: %v: %s", command, err, out)
		}
	}
}

func (h *host) start(args ...string) program {
	h.t.Helper()
	return start(h.t, "nsenter", h.enter(args...)...)
}

// moveTo plugs the host into a bridge.
func (h *host) moveTo(bridge string) {
	h.t.Helper()
	h.bridge.run("ip link set " + h.port + " master " + bridge)
}

func (h *host) serve(config string, args ...string) program {
	h.t.Helper()
	server := h.start(append([]string{rig.Talkburst(), "serve", "--config", write(h.t, h.t.TempDir(), "server.yaml", config)}, args...)...)
	server.await("msg=ready")
	return server
}

func (h *host) ua(user, server string, args ...string) program {
	h.t.Helper()
	ua := h.start(append([]string{rig.Talkburst(), "ua", "--json", "--user", "sip:" + user, "--password", "secret", "--server", server}, args...)...)
	ua.await(`"registered"`)
	return ua
}
