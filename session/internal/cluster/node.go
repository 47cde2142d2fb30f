// Package cluster lets several servers share records and own calls, through etcd.
//
// etcd decides who is a member, by leases, and who owns what, by transactions. Under the prefix
// "/talkburst/NAME/" it holds:
//
//	meta                   the format version and a secret
//	live/nodes/NODE        a member, for as long as its lease lasts
//	live/owners/UNIT       who owns a group or a private call
//	live/records/IMPU      registrations and affiliations
//	state/UNIT/ENTRY       what the owner has saved
//
// Every node watches live/, and reads state/ only when it takes a unit over.
package cluster

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/talkburst/talkburst/session/internal/store"
)

// version is the format of all that is in etcd, and of the messages between nodes.
const version = 1

const (
	// pace is how often the lease is renewed, and what has failed is tried again.
	pace           = 250 * time.Millisecond
	requestTimeout = 2 * time.Second
	startTimeout   = 5 * time.Second

	nodesKey, ownersKey, recordsKey, stateKey = "live/nodes/", "live/owners/", "live/records/", "state/"
)

// ErrUnreachable is the failure of whatever needs etcd while that does not answer.
var ErrUnreachable = errors.New("the cluster's store is unreachable")

// Config configures a Node. Only TLS and the credentials may be left out.
type Config struct {
	Cluster, Node      string
	Endpoints          []string
	TLS                *tls.Config
	Username, Password string
	Listen             netip.AddrPort
	Lease              time.Duration
	Logger             *slog.Logger
}

// Handler is the server's side. Its methods are called from several goroutines.
type Handler interface {
	// Records gets those that other nodes have changed. If all is not 0, they are all that there were at that revision.
	Records(records []store.Record, all int64)
	// Restore gets a unit that has come to this node. It must Keep the unit if it is to stay.
	Restore(u *Unit, saved map[string][]byte)
	// Lose says that another node has the unit, whose Valid is false already.
	Lose(*Unit)
	// MembersChanged says that a node has come, has gone or has begun to leave.
	MembersChanged()
	// Receive gets what a peer has given to Send, in order. Answer gets what it has given to Ask.
	Receive(from string, body []byte)
	Answer(body []byte) []byte
}

// Node is this server's part in a cluster.
type Node struct {
	cfg     Config
	log     *slog.Logger
	prefix  string
	client  *etcd.Client
	handler Handler
	peers   *peers
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	// run tells this process from others that have had the node's name.
	run    string
	secret string
	began  time.Time
	// These count from began, on the monotonic clock. The node may act as an owner until validTil, and etcd last renewed its lease at renewed.
	validTil, renewed atomic.Int64
	lapsed            atomic.Bool // it has been invalid since that was last logged

	applying sync.Mutex // keeps a load and the watch apart

	mu       sync.Mutex
	rewatch  func()        // restarts the watch from the view
	changed  chan struct{} // closed and replaced with each change of the view
	view     view
	lease    etcd.LeaseID
	joined   int64 // the revision at which its own key was made
	leaving  bool
	units    map[string]*Unit
	promised map[string]time.Time // by run: until when that node's units are not to be taken
}

type meta struct {
	Version int    `json:"version"`
	Secret  string `json:"secret"`
}

// Open connects to etcd. The node is no member until Join.
func Open(cfg Config) (n *Node, err error) {
	n = &Node{
		cfg: cfg, log: cfg.Logger, prefix: "/talkburst/" + cfg.Cluster + "/", run: strings.ToLower(rand.Text()[:8]), began: time.Now(),
		changed: make(chan struct{}), units: map[string]*Unit{}, promised: map[string]time.Time{},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	// A node has only its lease's time to find etcd again, so it does not back off for long.
	reconnect := grpc.WithConnectParams(grpc.ConnectParams{
		Backoff: backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: pace}, MinConnectTimeout: time.Second,
	})
	n.client, err = etcd.New(etcd.Config{
		Endpoints: cfg.Endpoints, TLS: cfg.TLS, Username: cfg.Username, Password: cfg.Password, Logger: zap.NewNop(),
		DialTimeout: startTimeout, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: requestTimeout, DialOptions: []grpc.DialOption{reconnect},
	})
	if err == nil {
		if err = n.readMeta(); err != nil {
			_ = n.client.Close()
		}
	}
	if err != nil {
		n.cancel()
		return nil, fmt.Errorf("cannot use etcd at %s: %w", strings.Join(cfg.Endpoints, ", "), n.explain(err))
	}
	return n, nil
}

func (n *Node) readMeta() error {
	ctx, cancel := context.WithTimeout(n.ctx, startTimeout)
	defer cancel()
	key := n.prefix + "meta"
	r, err := n.client.Txn(ctx).If(absent(key)).Then(etcd.OpPut(key, encode(meta{version, rand.Text() + rand.Text()})), etcd.OpGet(key)).Else(etcd.OpGet(key)).Commit()
	if err != nil {
		return err
	}
	var m meta
	err = json.Unmarshal(r.Responses[len(r.Responses)-1].GetResponseRange().Kvs[0].Value, &m)
	switch n.secret = m.Secret; {
	case m.Version > version:
		return fmt.Errorf("it has format version %d, and this release reads up to %d; it was left untouched: use a newer Talkburst", m.Version, version)
	case err != nil || m.Version != version || m.Secret == "":
		return fmt.Errorf("its key %s is not Talkburst's; it was left untouched: give the cluster another name", key)
	}
	return nil
}

func absent(key string) etcd.Cmp { return etcd.Compare(etcd.CreateRevision(key), "=", 0) }

func encode[T any](value T) string {
	text, _ := json.Marshal(value) // these types have nothing that could fail
	return string(text)
}

// commit runs a transaction within the usual time.
func (n *Node) commit(conditions []etcd.Cmp, ops ...etcd.Op) (*etcd.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(n.ctx, requestTimeout)
	defer cancel()
	return n.client.Txn(ctx).If(conditions...).Then(ops...).Commit()
}

// Join makes the node a member. It waits for the lease of an earlier process with its name to end.
func (n *Node) Join(h Handler) (err error) {
	n.handler = h
	if n.peers, err = listen(n); err != nil {
		return err
	}
	for deadline := time.Now().Add(2*n.cfg.Lease + startTimeout); ; {
		if err = n.join(); err == nil {
			break
		}
		if time.Now().After(deadline) || !n.pause() {
			return fmt.Errorf("cannot join the cluster: %w", err)
		}
	}
	n.workers.Go(n.watch)
	n.workers.Go(n.keepLease)
	n.workers.Go(n.keepFence)
	return nil
}

// pause waits for a moment, and reports whether the node is still open.
func (n *Node) pause() bool {
	select {
	case <-time.After(pace):
		return true
	case <-n.ctx.Done():
		return false
	}
}

// Name returns the node's name.
func (n *Node) Name() string { return n.cfg.Node }

// Run returns a short text that no other process has.
func (n *Node) Run() string { return n.run }

// Secret returns a text that all nodes know.
func (n *Node) Secret() string { return n.secret }

// Close ends the membership. Whatever the node still owns is for the others to take.
func (n *Node) Close() {
	n.validTil.Store(0)
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	if n.peers != nil {
		n.peers.close()
	}
	n.workers.Wait()
	if n.validTil.Store(0); n.lease != 0 && n.Reachable() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		_, _ = n.client.Revoke(ctx, n.lease) // otherwise it runs out
		cancel()
	}
	_ = n.client.Close()
}
