package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"syscall"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"
)

// member is the value of a node's key.
type member struct {
	Run         string `json:"run"`
	Address     string `json:"address"`
	Fingerprint string `json:"fingerprint"`
	Leaving     bool   `json:"leaving,omitempty"`

	joined int64
}

func (n *Node) now() int64 { return int64(time.Since(n.began)) }

// Valid reports whether no other node can have taken this one's units. It costs one reading of the clock.
func (n *Node) Valid() bool { return n.now() < n.validTil.Load() }

// Reachable reports whether etcd has answered within the time of a lease.
func (n *Node) Reachable() bool { return n.now()-n.renewed.Load() < int64(n.cfg.Lease) }

func (n *Node) overdue() bool { return n.now()-n.renewed.Load() > int64(n.cfg.Lease/3) }

// extend counts from when the request left, and keeps a tenth in hand for clocks that run apart.
func (n *Node) extend(asked int64) {
	if old := n.validTil.Load(); old != 0 && old <= n.now() {
		n.lapsed.Store(true)
	}
	til := asked + int64(n.cfg.Lease*9/10)
	for old := n.validTil.Load(); old < til && !n.validTil.CompareAndSwap(old, til); old = n.validTil.Load() {
	}
}

// entry needs n.mu.
func (n *Node) entry() string {
	return encode(member{Run: n.run, Address: n.peers.address, Fingerprint: n.peers.fingerprint, Leaving: n.leaving})
}

// join takes a new lease. Once the node's key is back nobody can take a unit from it, so what it
// still owns at that revision is its own, and only then does it become valid again.
func (n *Node) join() error {
	ctx, cancel := context.WithTimeout(n.ctx, requestTimeout)
	defer cancel()
	asked, key := n.now(), n.prefix+nodesKey+n.cfg.Node
	lease, err := n.client.Grant(ctx, int64(n.cfg.Lease/time.Second))
	if err != nil {
		return err
	}
	n.mu.Lock()
	entry := n.entry()
	n.mu.Unlock()
	r, err := n.commit([]etcd.Cmp{absent(key)}, etcd.OpPut(key, entry, etcd.WithLease(lease.ID)))
	if err == nil && !r.Succeeded {
		err = fmt.Errorf("another node has the name %s", n.cfg.Node)
	}
	if err == nil {
		// Many records take longer to load than a lease lasts.
		loading, loaded := context.WithCancel(n.ctx)
		if _, err = n.client.KeepAlive(loading, lease.ID); err == nil {
			err = n.load()
		}
		loaded()
	}
	if err != nil {
		_, _ = n.client.Revoke(ctx, lease.ID) // otherwise it runs out
		return err
	}
	n.mu.Lock()
	n.lease, n.joined = lease.ID, r.Header.Revision
	n.peers.follow(nil) // a connection from the time of a partition may be backing off
	n.peers.follow(n.view.members)
	n.mu.Unlock()
	n.renewed.Store(asked)
	n.extend(asked)
	n.reconcile()
	return nil
}

func (n *Node) keepLease() {
	for reachable := true; n.pause(); {
		err := n.renew()
		if errors.Is(err, rpctypes.ErrLeaseNotFound) {
			err = n.join()
		}
		switch {
		case n.ctx.Err() != nil:
		case err == nil && !reachable:
			n.log.Info("etcd is back")
			reachable = true
		case err != nil && reachable && !n.Reachable():
			n.log.Error("etcd is unreachable", "error", err)
			reachable = false
		}
	}
}

func (n *Node) renew() error {
	ctx, cancel := context.WithTimeout(n.ctx, n.cfg.Lease/3)
	defer cancel()
	n.mu.Lock()
	lease, listed := n.lease, n.view.members[n.cfg.Node].Run == n.run
	n.mu.Unlock()
	if !listed { // its key has gone, whether or not with the lease
		return rpctypes.ErrLeaseNotFound
	}
	asked := n.now()
	// A leader that has lost its quorum renews leases until it notices. A read that goes through the quorum rules that out.
	_, err := n.client.KeepAliveOnce(ctx, lease)
	if err == nil {
		_, err = n.client.Get(ctx, n.prefix+"meta", etcd.WithCountOnly())
	}
	if err == nil {
		n.renewed.Store(asked)
		n.extend(asked)
	}
	return err
}

// keepFence keeps the node valid through an outage of etcd that all nodes share.
func (n *Node) keepFence() {
	confirmed := map[string]bool{}
	for valid := true; n.pause(); {
		if n.overdue() {
			n.askForTime(confirmed)
		} else {
			clear(confirmed)
			n.reconcile()
		}
		now := n.Valid()
		if lapsed := n.lapsed.Swap(false); valid && (lapsed || !now) && n.ctx.Err() == nil {
			n.log.Error("fenced: other nodes may take this one's calls, so it sends nothing in them")
			valid = false
		}
		if !valid && now {
			n.log.Info("unfenced")
			valid = true
		}
	}
}

// plea asks a peer to leave this node's units alone for the time of one lease.
type plea struct {
	Node   string        `json:"node"`
	Run    string        `json:"run"`
	Joined int64         `json:"joined"`
	Lease  time.Duration `json:"lease_ns"`
}

// askForTime extends the node's validity if every peer promises. A peer that has promised in this
// outage, and now refuses connections, has stopped. One that is silent may have etcd, and so the calls.
func (n *Node) askForTime(confirmed map[string]bool) {
	n.mu.Lock()
	members, body := maps.Clone(n.view.members), encode(plea{n.cfg.Node, n.run, n.joined, n.cfg.Lease})
	n.mu.Unlock()
	asked, agreed := n.now(), members[n.cfg.Node].Run == n.run
	delete(members, n.cfg.Node)
	ctx, cancel := context.WithTimeout(n.ctx, n.cfg.Lease/6)
	defer cancel()
	var mu sync.Mutex
	var asking sync.WaitGroup
	for name := range members {
		asking.Go(func() {
			answer, err := n.peers.ask(ctx, name, kindPlea, []byte(body))
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				confirmed[name] = string(answer) == "true"
			}
			agreed = agreed && confirmed[name] && (err == nil || errors.Is(err, syscall.ECONNREFUSED))
		})
	}
	if asking.Wait(); agreed {
		n.extend(asked)
	}
}

// promise is given only by a node that lacks etcd too, and has never seen the asker's key gone.
func (n *Node) promise(p plea) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.view.members[p.Node]
	if !n.overdue() || m.Run != p.Run || m.joined != p.Joined {
		return false
	}
	n.promised[p.Run] = time.Now().Add(p.Lease)
	return true
}

// Leave tells the others to give this node nothing new, and reports whether there is one to hand units to.
func (n *Node) Leave() bool {
	n.mu.Lock()
	n.leaving = true
	key, entry, lease := n.prefix+nodesKey+n.cfg.Node, n.entry(), n.lease
	n.mu.Unlock()
	if !n.Reachable() {
		return false
	}
	r, err := n.commit([]etcd.Cmp{etcd.Compare(etcd.LeaseValue(key), "=", lease)}, etcd.OpPut(key, entry, etcd.WithLease(lease)))
	return err == nil && r.Succeeded && n.await(r.Header.Revision) && n.Designate("") != n.cfg.Node
}
