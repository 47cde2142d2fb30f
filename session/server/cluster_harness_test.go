package server

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/session/voice"
)

// startEtcd returns the URL of an etcd that lasts as long as the test.
func startEtcd(t *testing.T) string {
	t.Helper()
	if _, err := exec.LookPath("etcd"); err != nil && os.Getenv("CI") == "" {
		t.Skip("it needs etcd: ", err)
	}
	free := func() string { // other tests leave this address alone, so the port stays free
		l, err := net.Listen("tcp", "127.0.0.77:0")
		must(t, err)
		defer func() { must(t, l.Close()) }()
		return "http://" + l.Addr().String()
	}
	client, peer := free(), free()
	for peer == client {
		peer = free()
	}
	cmd := exec.Command("etcd", "--data-dir", t.TempDir(), "--listen-client-urls", client, "--advertise-client-urls", client,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer, "--logger", "zap")
	log, err := cmd.StderrPipe()
	must(t, err)
	must(t, cmd.Start())
	done := make(chan struct{})
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-done
		_ = cmd.Wait()
	})
	lines, said := bufio.NewScanner(log), ""
	for !strings.Contains(said, "serving client traffic") && lines.Scan() {
		said += lines.Text() + "\n"
	}
	go func() {
		_, _ = io.Copy(io.Discard, log)
		close(done)
	}()
	if !strings.Contains(said, "serving client traffic") {
		t.Fatal(said)
	}
	return client
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// nodes is a cluster in this process, on the system's clock.
type nodes struct {
	t         *testing.T
	url, name string
	edits     []func(*Config)
	all       []*lab
	etcd      *etcd.Client
}

func startNodes(t *testing.T, url string, count int, edits ...func(*Config)) *nodes {
	t.Helper()
	n := &nodes{t: t, url: url, name: strings.NewReplacer("/", "-", "_", "-", ",", "").Replace(t.Name()[strings.Index(t.Name(), "/")+1:]), edits: edits}
	n.name = n.name[:min(len(n.name), 60)]
	var err error
	n.etcd, err = etcd.New(etcd.Config{Endpoints: []string{url}})
	must(t, err)
	t.Cleanup(func() { _ = n.etcd.Close() })
	for range count {
		n.add()
	}
	return n
}

func (n *nodes) config(cfg *Config) {
	cfg.Cluster, cfg.Clock = &Cluster{Node: fmt.Sprint("n", len(n.all)), Name: n.name, Etcd: []string{n.url}, Lease: 30 * time.Second}, nil
	cfg.Events = func(Event) {}
	cfg.Logger = slog.New(slog.NewTextHandler(n.t.Output(), nil)).With("at", cfg.Cluster.Node)
	for _, edit := range n.edits {
		edit(cfg)
	}
}

func (n *nodes) add() *lab {
	n.t.Helper()
	l := start(n.t, n.config)
	n.all = append(n.all, l)
	for _, other := range n.all {
		n.until("the nodes know each other", func() bool { return other.Ready() != nil || other.fleet.node.Staying(l.fleet.name()) })
	}
	return l
}

// until polls, since what other nodes and etcd have got to makes no event here.
func (n *nodes) until(what string, reached func() bool) {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), rig.Patience)
	defer cancel()
	for tick := time.Tick(2 * time.Millisecond); !reached(); {
		select {
		case <-tick:
		case <-ctx.Done():
			n.t.Fatal("it never came about that ", what)
		}
	}
}

// stored returns the keys and values under a prefix, a line each.
func (n *nodes) stored(prefix string) (text string) {
	n.t.Helper()
	base := "/talkburst/" + n.name + "/"
	r, err := n.etcd.Get(n.t.Context(), base+prefix, etcd.WithPrefix())
	must(n.t, err)
	for _, kv := range r.Kvs {
		text += strings.TrimPrefix(string(kv.Key), base) + " " + string(kv.Value) + "\n"
	}
	return text
}

func (n *nodes) awaitSaved(piece string, count int) {
	n.t.Helper()
	n.until(fmt.Sprint(count, " of ", piece, " were saved"), func() bool { return strings.Count(n.stored("state/"), piece) == count })
}

// owner returns the node that has the only call, and the others that are running.
func (n *nodes) owner() (owner *lab, others []*lab) {
	n.t.Helper()
	for _, l := range n.all {
		switch {
		case l.Ready() != nil:
		case len(l.ownCalls()) > 0:
			owner = l
		default:
			others = append(others, l)
		}
	}
	if owner == nil {
		n.t.Fatal("no node has a call")
	}
	return owner, others
}

// crash ends a node's lease at once, with no word to clients or peers.
func (l *lab) crash() {
	l.fleet.close()
	l.kill()
}

// radio is a real client.
type radio struct {
	*ua.UA
	t      *testing.T
	events chan ua.Event
	heard  chan struct{}
}

func (l *lab) radio(t *testing.T, name string, edits ...func(*ua.Config)) *radio {
	t.Helper()
	r := &radio{t: t, events: make(chan ua.Event, 1000), heard: make(chan struct{}, 1)}
	cfg := ua.Config{User: id(name), Password: "secret", Server: l.Listeners()[0].Addr, OnEvent: func(e ua.Event) { r.events <- e }}
	cfg.Speaker = func(voice.Packet) {
		select {
		case r.heard <- struct{}{}:
		default:
		}
	}
	for _, edit := range edits {
		edit(&cfg)
	}
	var err error
	r.UA, err = ua.Start(cfg)
	must(t, err)
	t.Cleanup(func() {
		gone, cancel := context.WithCancel(context.Background())
		cancel()
		_ = r.Close(gone)
	})
	must(t, r.Register(t.Context()))
	return r
}

// await passes other events over, but for the end of the call.
func (r *radio) await(want ua.EventType) ua.Event {
	r.t.Helper()
	for timeout := time.After(rig.Patience); ; {
		select {
		case e := <-r.events:
			if e.Type == want {
				return e
			} else if slices.Contains([]ua.EventType{ua.CallFailed, ua.CallReleased}, e.Type) {
				r.t.Fatalf("waiting for %s: %s %d %s", want, e.Type, e.Status, e.Reason)
			}
		case <-timeout:
			r.t.Fatal("there was no ", want)
		}
	}
}

// hears waits for voice that has come since this call.
func (r *radio) hears() {
	r.t.Helper()
	for range 3 {
		select {
		case <-r.heard:
		case <-time.After(rig.Patience):
			r.t.Fatal("no voice came")
		}
	}
}

func (r *radio) call(d ua.Dial) *ua.Call {
	r.t.Helper()
	c, err := r.Call(d)
	must(r.t, err)
	r.await(ua.CallEstablished)
	return c
}

// talk takes the floor, is heard, and releases it.
func (r *radio) talk(listeners ...*radio) {
	r.t.Helper()
	must(r.t, r.Current().Press(0))
	r.await(ua.FloorGranted)
	for _, l := range listeners {
		l.await(ua.FloorTaken)
		l.hears()
	}
	must(r.t, r.Current().Release())
	for _, l := range append(listeners, r) {
		l.await(ua.FloorIdle)
	}
}

func addClient(name string, done chan<- error) update {
	apply := func(r *store.Record) error {
		_, err := client(r, name)
		return err
	}
	return update{impu: id("bob"), apply: apply, done: func(_ store.Record, err error) { done <- err }}
}
