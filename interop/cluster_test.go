//go:build linux

package interop

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

var (
	long      = flag.Bool("cluster.long", false, "run TestCluster at full size, one case at a time")
	longCalls = flag.Int("cluster.calls", 100, "the calls of 10 members in the long form")
	spread    = flag.Bool("cluster.spread", false, "in the long form, spread the calls over the nodes, rather than make them all on the one that fails")
	retry     = flag.Duration("cluster.retry", 50*time.Millisecond, "the clients' T101, which is the resolution of the gaps")
)

// TestCluster does each harm to a cluster under load. The gaps are logged, and never judged.
func TestCluster(t *testing.T) {
	var mu sync.Mutex
	var rows []string
	t.Cleanup(func() {
		t.Logf("the longest gap of each call, in ms, with T101 at %v:\n%-20s %5s %5s %4s %7s %4s %9s %6s %6s %6s %6s  %s\n%s", *retry,
			"case", "calls", "moved", "lost", "doubled", "lone", "in flight", "p50", "p99", "max", "target", "generator late, load", strings.Join(rows, "\n"))
	})
	for _, each := range []struct {
		name, target string
		etcd         func(*host) *etcd
		// harm returns how many calls must have moved.
		harm     func(*cluster) int
		onlyLong bool // it is there for its figures
	}{
		{"undisturbed", "", plainEtcd, func(c *cluster) int { c.startTalking(); return 0 }, true},
		{"kill", "5000", plainEtcd, func(c *cluster) int { return c.kill(c.startTalking()) }, false},
		{"rolling_restart", "500", plainEtcd, rollingRestart, false},
		{"pause", "", plainEtcd, pause, false},
		{"partition", "", plainEtcd, func(c *cluster) int { return partition(c, true) }, false},
		{"cut_off_from_etcd", "", plainEtcd, func(c *cluster) int { return partition(c, false) }, false},
		{"etcd_outage", "", plainEtcd, func(c *cluster) int { etcdOutage(c); return 0 }, true},
		{"etcd_outage_and_kill", "5000", plainEtcd, func(c *cluster) int { etcdOutage(c); return c.kill(c.busiest()) }, false},
		{"kill_behind_TLS", "5000", guardedEtcd, killBehindTLS, false},
	} {
		if each.onlyLong && !*long {
			continue
		}
		t.Run(each.name, func(t *testing.T) {
			if !*long {
				t.Parallel()
			}
			c := newCluster(t, each.etcd)
			o := c.judge(each.harm(c))
			average, err := os.ReadFile("/proc/loadavg")
			check(t, err)
			mu.Lock()
			defer mu.Unlock()
			f := o.Failover
			rows = append(rows, fmt.Sprintf("%-20s %5d %5d %4d %7d %4d %9d %6.0f %6.0f %6.0f %6s  %.0f ms at p99, %s", each.name, o.Calls, f.Moved, f.Lost,
				f.Doubled, f.Lone, f.InFlight, f.Gap.P50, f.Gap.P99, f.Gap.Max, each.target, o.Generator.Lateness.P99, strings.Fields(string(average))[0]))
		})
	}
}

// replace does harm to a node, and waits until the others have its calls and all talk again.
func (c *cluster) replace(victim *node, calls int, harm func()) {
	c.t.Helper()
	survivors := c.others(victim)
	before := logged("call taken over", survivors...)
	harm()
	awaitLogged(c.t, "call taken over", before+calls, survivors...)
	c.talksOn(calls)
	if owned := c.owners(survivors[0]); owned[victim.name] > 0 {
		c.t.Errorf("%s still has calls: %v", victim.name, owned)
	}
}

func (c *cluster) kill(victim *node, calls int) (moved int) {
	c.t.Helper()
	c.replace(victim, calls, func() { victim.Stop(syscall.SIGKILL) })
	return calls
}

// pause stops a node for longer than its lease. It wakes with voice and floor requests waiting in its sockets.
func pause(c *cluster) (moved int) {
	victim, calls := c.startTalking()
	c.replace(victim, calls, func() { victim.signal(syscall.SIGSTOP) })
	victim.signal(syscall.SIGCONT)
	c.paused = true
	c.rejoins(victim, calls)
	return calls
}

// partition cuts a node off from etcd, and from its peers too if told to. It still reaches the balancer and the clients.
func partition(c *cluster, fromPeers bool) (moved int) {
	victim, calls := c.startTalking()
	far := []*host{c.etcd.host}
	if fromPeers {
		for _, n := range c.others(victim) {
			far = append(far, n.host)
		}
	}
	var heal func()
	c.replace(victim, calls, func() { heal = victim.host.cutOff(far...) })
	awaitLogged(c.t, "fenced", 1, victim)
	c.talksOn(calls) // its clients have left it, so it has nothing to say before its T1 runs out
	heal()
	awaitLogged(c.t, "unfenced", 1, victim)
	c.rejoins(victim, calls)
	return calls
}

// rejoins waits until a node that has come back has let its old calls go, and serves again.
func (c *cluster) rejoins(n *node, calls int) {
	c.t.Helper()
	awaitLogged(c.t, "call lost to another node", calls, n)
	awaitLogged(c.t, `node joined" node=`+n.name, 4, c.others(n)...) // each has seen it join twice
	awaitInService(c.t, c.balancer, n.host.ip)
	c.owners(n)
}

func rollingRestart(c *cluster) (moved int) {
	c.startTalking()
	for _, n := range c.nodes {
		calls := c.owners(n)[n.name]
		n.signal(syscall.SIGTERM)
		if n.finish(); logged("call handed over", n) < calls {
			c.t.Errorf("%s had %d calls, and has handed over %d", n.name, calls, logged("call handed over", n))
		}
		c.start(n)
	}
	return c.calls
}

// etcdOutage stops etcd for longer than the lease.
func etcdOutage(c *cluster) {
	c.startTalking()
	user, group := fmt.Sprintf("u%d@example.org", c.calls*c.members+1), fmt.Sprintf("g%d", c.calls+1)
	dir := c.t.TempDir()
	caller := c.front.ua(user, c.front.ip, "--pcap", filepath.Join(dir, "INVITE"))

	c.etcd.Stop(syscall.SIGKILL)
	for _, n := range c.nodes {
		awaitLogged(c.t, "etcd is unreachable", 1, n)
	}
	c.talksOn(0) // each takes 2 s at least, and the lease is 3 s
	c.talksOn(0)
	caller.do("call group "+group, `call_failed.*"status":503`)
	// This one goes straight to a node, so that the answer cannot be the balancer's own.
	newcomer := c.front.start(rig.Talkburst(), "ua", "--user", "sip:"+user, "--password", "secret", "--server", c.nodes[1].host.ip, "--pcap", filepath.Join(dir, "REGISTER"))
	newcomer.await("cannot register.*503")
	newcomer.Stop(syscall.SIGTERM)

	c.etcd.start()
	for _, n := range c.nodes {
		awaitLogged(c.t, "etcd is back", 1, n)
	}
	caller.finish()
	for _, method := range []string{"INVITE", "REGISTER"} {
		wantRetryAfter(c.t, filepath.Join(dir, method), method)
	}
	c.talksOn(0)
}

func wantRetryAfter(t *testing.T, capture, method string) {
	t.Helper()
	traffic, err := os.ReadFile(capture)
	check(t, err)
	refusals := regexp.MustCompile(`SIP/2.0 503 .*\n(.+\r\n)+`).FindAllString(string(traffic), -1)
	if !slices.ContainsFunc(refusals, func(r string) bool {
		return strings.Contains(r, " "+method+"\r\n") && strings.Contains(r, "\nRetry-After: ")
	}) {
		t.Errorf("no %s has got 503 with Retry-After: %q", method, refusals)
	}
}
