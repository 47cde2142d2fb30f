//go:build linux

package interop

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const (
	clients    = "10.78.0.0/16" // the generator's addresses
	adminToken = "a-token-for-the-tests"
)

// cluster is three nodes and etcd, each on its own host. The balancer and the clients share a fifth.
type cluster struct {
	t              *testing.T
	front          *host
	nodes          []*node
	etcd           *etcd
	balancer       program
	load           program
	loadFlags      []string
	calls, members int
	paused         bool   // a node has been stopped, and may have sent one last batch
	sharedYAML     string // the users and the groups
}

type node struct {
	program
	name string
	host *host
}

// newCluster starts etcd and the balancer.
func newCluster(t *testing.T, startEtcd func(*host) *etcd) *cluster {
	t.Helper()
	needs(t, "etcd", "kamailio", "nft")
	hosts := newLAN(t, 5)
	c := &cluster{t: t, front: hosts[0], etcd: startEtcd(hosts[1]), calls: 6, members: 3}
	if *long {
		c.calls, c.members = *longCalls, 10
	}
	c.loadFlags = []string{rig.Talkburst(), "load", "--server", c.front.ip, "--members", strconv.Itoa(c.members), "--groups"}
	// The last group is for calls that are no part of the load.
	c.sharedYAML = c.front.start(append(c.loadFlags, strconv.Itoa(c.calls+1), "--print-config")...).finish()
	c.front.run("ip route add local " + clients + " dev lo")
	var addresses []string
	for i, h := range hosts[2:] {
		h.run("ip route add " + clients + " via " + c.front.ip)
		c.nodes, addresses = append(c.nodes, &node{name: string(rune('a' + i)), host: h}), append(addresses, h.ip)
	}
	c.balancer = c.front.start(balancerCommand(t, c.front.ip, addresses...)...)
	return c
}

func balancerCommand(t *testing.T, ip string, nodes ...string) []string {
	t.Helper()
	config, err := filepath.Abs("testdata/balancer.cfg")
	check(t, err)
	var list string
	for _, ip := range nodes {
		list += "1 sip:" + ip + ":5060 9\n"
	}
	dir := t.TempDir()
	return []string{
		"kamailio", "-DD", "-E", "-m", "256", "-x", "tlsf", "-X", "tlsf", "-Y", dir, "-w", dir, "-f", config,
		"-l", "udp:" + ip + ":5060", "-l", "tcp:" + ip + ":5060", "-A", fmt.Sprintf("NODES=%q", write(t, dir, "nodes.list", list)),
	}
}

// awaitInService waits until the balancer's last word on a node is that it is up.
func awaitInService(t *testing.T, balancer program, ip string) {
	t.Helper()
	eventually(t, "the balancer to use "+ip, func() bool {
		log := balancer.Output()
		return strings.LastIndex(log, "node up: sip:"+ip+":") > strings.LastIndex(log, "node down: sip:"+ip+":")
	})
}

func (c *cluster) config(n *node, access string) string {
	return strings.ReplaceAll(c.sharedYAML, c.front.ip, n.host.ip) +
		fmt.Sprintf("admin: {listen: \"127.0.0.1:8080\", token: %s}\ncluster: {node: %s, %s}\n", adminToken, n.name, access)
}

func (c *cluster) start(nodes ...*node) {
	c.t.Helper()
	for _, n := range nodes {
		n.program = n.host.serve(c.config(n, c.etcd.access))
	}
	for _, n := range nodes {
		awaitInService(c.t, c.balancer, n.host.ip)
	}
}

// startTalking starts the nodes and the load, and returns the node with the most calls. In the long form it has them all.
func (c *cluster) startTalking() (busiest *node, calls int) {
	c.t.Helper()
	early := len(c.nodes)
	if *long && !*spread {
		early = 1
	}
	c.start(c.nodes[:early]...)
	c.load = c.front.start(append(c.loadFlags, strconv.Itoa(c.calls),
		"--failover", "--retry", retry.String(), "--burst", "1s", "--duration", "10m", "--rate", "200", "--local", clients, "--json")...)
	c.load.await("calling", "measuring")
	c.start(c.nodes[early:]...)
	c.talksOn(0)
	if busiest, calls = c.busiest(); (calls == c.calls) != (early == 1) {
		c.t.Fatalf("%d nodes were there for %d calls, and %s has %d", early, c.calls, busiest.name, calls)
	}
	return busiest, calls
}

func (c *cluster) busiest() (busiest *node, calls int) {
	c.t.Helper()
	owned := c.owners(c.nodes[0])
	for _, n := range c.nodes {
		if owned[n.name] > calls {
			busiest, calls = n, owned[n.name]
		}
	}
	if busiest == nil {
		c.t.Fatalf("no node has a call: %v", owned)
	}
	return busiest, calls
}

func (c *cluster) others(than *node) (nodes []*node) {
	for _, n := range c.nodes {
		if n != than {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

var progressPattern = regexp.MustCompile(`(?m)^measuring .*; (\d+) calls moved, (\d+) silent$`)

// talksOn waits until that many calls have moved, and every call has then talked throughout three of the generator's reports.
func (c *cluster) talksOn(moved int) {
	c.t.Helper()
	const span = 3
	before := len(progressPattern.FindAllString(c.load.Output(), -1))
	eventually(c.t, fmt.Sprintf("all calls to talk, and %d to have moved", moved), func() bool {
		reports := progressPattern.FindAllStringSubmatch(c.load.Output(), -1)[before:]
		for _, report := range reports[max(0, len(reports)-span):] {
			if count, _ := strconv.Atoi(report[1]); count < moved || report[2] != "0" {
				return false
			}
		}
		return len(reports) >= span
	})
}

// logged counts the lines that the nodes have logged with a message.
func logged(message string, nodes ...*node) (count int) {
	pattern := regexp.MustCompile(`(?m)msg="?` + message + `([": ]|$)`)
	for _, n := range nodes {
		count += len(pattern.FindAllString(n.Output(), -1))
	}
	return count
}

func awaitLogged(t *testing.T, message string, count int, nodes ...*node) {
	t.Helper()
	eventually(t, fmt.Sprintf("%q to be logged %d times", message, count), func() bool { return logged(message, nodes...) >= count })
}

// owners asks one node how many calls each has. One that has just come back may not reach its peers at once.
func (c *cluster) owners(ask *node) (owned map[string]int) {
	c.t.Helper()
	eventually(c.t, ask.name+" to list every call", func() bool {
		calls := c.callsAt(ask)
		owned = map[string]int{}
		groups := map[string]bool{}
		for _, call := range calls {
			if groups[call.Group] {
				c.t.Fatalf("%s has two calls: %v", call.Group, calls)
			}
			owned[call.Node]++
			groups[call.Group] = true
		}
		return len(calls) == c.calls
	})
	return owned
}

type listedCall struct{ Node, Group string }

func (c *cluster) callsAt(ask *node) []listedCall {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.t.Context(), http.MethodGet, "http://127.0.0.1:8080/api/v1/calls", nil)
	check(c.t, err)
	request.Header.Set("Authorization", "Bearer "+adminToken)
	response, err := (&http.Client{Timeout: rig.Patience, Transport: ask.host.transport()}).Do(request)
	check(c.t, err)
	var body struct{ Calls []listedCall }
	check(c.t, errors.Join(json.NewDecoder(response.Body).Decode(&body), response.Body.Close()))
	return body.Calls
}

// transport makes HTTP connections from inside the host's namespace.
func (h *host) transport() *http.Transport {
	return &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", h.holder.PID()))
		if err != nil {
			return nil, err
		}
		own, err := os.Open("/proc/thread-self/ns/net")
		if err == nil {
			// The thread must return to its namespace and live on, since its end would signal the programs that it has started.
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			if err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err == nil {
				conn, err = new(net.Dialer).DialContext(ctx, network, address)
			}
			err = errors.Join(err, unix.Setns(int(own.Fd()), unix.CLONE_NEWNET), own.Close())
		}
		return conn, errors.Join(err, namespace.Close())
	}}
}

// cutOff makes the host drop all packets to and from the others, until heal.
func (h *host) cutOff(others ...*host) (heal func()) {
	h.t.Helper()
	const rules = "table ip cut {\n\tchain input { type filter hook input priority 0; ip saddr %s drop; }\n}\n"
	for _, other := range others { // each receiver drops them, so that no sender gets an error
		h.run("nft -f " + write(h.t, h.t.TempDir(), "rules", fmt.Sprintf(rules, other.ip)))
		other.run("nft -f " + write(h.t, h.t.TempDir(), "rules", fmt.Sprintf(rules, h.ip)))
	}
	return func() {
		for _, each := range append(others, h) {
			each.run("nft delete table ip cut")
		}
	}
}

func (p program) signal(s syscall.Signal) {
	p.t.Helper()
	check(p.t, syscall.Kill(p.PID(), s))
}

// outcome is the part of the generator's JSON that is judged.
type outcome struct {
	Calls        int
	CallsFailed  int `json:"calls_failed"`
	JoinsMissed  int `json:"joins_missed"`
	ExtraTalkers int `json:"extra_talkers"`
	Failover     struct {
		Moved    int `json:"calls_moved"`
		Lost     int `json:"calls_lost"`
		Doubled  int `json:"listeners_doubled"`
		Lone     int `json:"lone_stale_packets"`
		InFlight int `json:"packets_in_flight"`
		Gap      struct {
			P50 float64 `json:"p50_ms"`
			P99 float64 `json:"p99_ms"`
			Max float64 `json:"max_ms"`
		} `json:"longest_gap"`
	}
	Generator struct {
		Lateness struct {
			P99 float64 `json:"p99_ms"`
		} `json:"timer_lateness"`
	}
}

// judge ends the load, which must have moved that many calls at least, lost none and doubled nobody.
func (c *cluster) judge(moved int) (o outcome) {
	c.t.Helper()
	c.talksOn(moved)
	c.load.signal(syscall.SIGINT)
	result := c.load.await(`(?m)^\{"users".*\}$`)
	check(c.t, json.Unmarshal([]byte(result), &o))
	if f := o.Failover; o.Calls != c.calls || f.Moved < moved || f.Lost+f.Doubled+o.ExtraTalkers+o.CallsFailed+o.JoinsMissed > 0 {
		c.t.Errorf("want %d calls, of which %d moved, with none lost and none doubled: %s", c.calls, moved, result)
	}
	if o.Failover.Lone > 0 && !c.paused {
		c.t.Errorf("no node was paused, yet one has sent %d packets in calls that were another's", o.Failover.Lone)
	}
	return o
}
