package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	etcd "go.etcd.io/etcd/client/v3"

	"github.com/talkburst/talkburst/session/internal/store"
)

const page = 2000 // keys in one read

// view is live/ at one revision, without the records.
type view struct {
	revision int64
	members  map[string]member
	owners   map[string]owner
}

// owner is the value of a unit's key. It is compared whole, which fences every write to the unit.
type owner struct {
	Node string `json:"node"`
	Run  string `json:"run"`
	// Moves counts the owners before this one.
	Moves int `json:"moves"`
}

func (v *view) alive(o owner) bool { return v.members[o.Node].Run == o.Run }

// apply takes one key, whose value is nil if it is gone. It returns a record, if that is what the key holds.
func (n *Node) apply(v *view, kv *mvccpb.KeyValue) (r storedRecord, isRecord bool) {
	key, err := strings.TrimPrefix(string(kv.Key), n.prefix), error(nil)
	if name, ok := strings.CutPrefix(key, nodesKey); ok {
		m := member{joined: kv.CreateRevision}
		if delete(v.members, name); kv.Value != nil {
			err = json.Unmarshal(kv.Value, &m)
			v.members[name] = m
		}
	} else if name, ok := strings.CutPrefix(key, ownersKey); ok {
		var o owner
		if delete(v.owners, name); kv.Value != nil {
			err = json.Unmarshal(kv.Value, &o)
			v.owners[name] = o
		}
	} else if impu, ok := strings.CutPrefix(key, recordsKey); ok {
		if isRecord = true; kv.Value != nil {
			err = json.Unmarshal(kv.Value, &r)
		}
		r.IMPU, r.Revision = impu, kv.ModRevision
	}
	if err != nil {
		n.log.Error("a key in etcd is unreadable", "key", string(kv.Key), "error", err)
	}
	return r, isRecord
}

// load reads the view and the records afresh.
func (n *Node) load() error {
	v, records := view{members: map[string]member{}, owners: map[string]owner{}}, []store.Record{}
	from, end := n.prefix+"live/", etcd.GetPrefixRangeEnd(n.prefix+"live/")
	for more := true; more; {
		ctx, cancel := context.WithTimeout(n.ctx, startTimeout)
		r, err := n.client.Get(ctx, from, etcd.WithRange(end), etcd.WithLimit(page), etcd.WithRev(v.revision))
		if cancel(); err != nil {
			return err
		}
		if more = r.More; v.revision == 0 {
			v.revision = r.Header.Revision
		}
		for _, kv := range r.Kvs {
			if record, ok := n.apply(&v, kv); ok {
				records = append(records, record.Record)
			}
			from = string(kv.Key) + "\x00"
		}
	}
	n.applying.Lock()
	defer n.applying.Unlock()
	n.handler.Records(records, v.revision)
	n.update(func() {
		if n.view = v; n.rewatch != nil {
			n.rewatch()
		}
	})
	return nil
}

// update changes the view, and acts on that.
func (n *Node) update(change func()) {
	n.mu.Lock()
	before := maps.Clone(n.view.members)
	change()
	after := maps.Clone(n.view.members)
	for _, u := range n.units {
		if u.claimed != 0 && u.claimed <= n.view.revision && n.view.owners[u.Name] != u.owner {
			u.lose()
		}
	}
	close(n.changed)
	n.changed = make(chan struct{})
	n.mu.Unlock()
	if maps.Equal(before, after) {
		return
	}
	for name, m := range before {
		if after[name].Run != m.Run {
			n.log.Warn("node left", "node", name)
		}
	}
	for name, m := range after {
		if before[name].Run != m.Run {
			n.log.Info("node joined", "node", name)
		}
	}
	n.peers.follow(after)
	n.handler.MembersChanged()
}

func (n *Node) watch() {
	for n.ctx.Err() == nil {
		ctx, cancel := context.WithCancel(etcd.WithRequireLeader(n.ctx))
		n.mu.Lock()
		from := n.view.revision + 1
		n.rewatch = cancel
		n.mu.Unlock()
		compacted := false
		for r := range n.client.Watch(ctx, n.prefix+"live/", etcd.WithPrefix(), etcd.WithRev(from)) {
			if compacted = r.CompactRevision != 0; r.Err() == nil {
				n.follow(ctx, r.Events)
			}
		}
		if ctx.Err() == nil && n.pause() && compacted {
			_ = n.load() // if it fails, so does the next watch
		}
		cancel()
	}
}

func (n *Node) follow(ctx context.Context, events []*etcd.Event) {
	n.applying.Lock()
	defer n.applying.Unlock()
	if ctx.Err() != nil { // a load has overtaken these
		return
	}
	// Records go first, so that whoever awaits a revision has the registrations up to it.
	var records []store.Record
	var others []*mvccpb.KeyValue
	for _, e := range events {
		if !strings.HasPrefix(string(e.Kv.Key), n.prefix+recordsKey) {
			others = append(others, e.Kv)
		} else if r, _ := n.apply(nil, e.Kv); r.Run != n.run {
			records = append(records, r.Record)
		}
	}
	if records != nil {
		n.handler.Records(records, 0)
	}
	if others != nil {
		n.update(func() {
			for _, kv := range others {
				n.apply(&n.view, kv)
			}
			n.view.revision = events[len(events)-1].Kv.ModRevision
		})
		n.reconcile()
	}
}

// await reports whether the view reaches a revision in time.
func (n *Node) await(revision int64) bool {
	return n.awaitView(func() bool { return n.view.revision >= revision })
}

// awaitView calls reached with n.mu held.
func (n *Node) awaitView(reached func() bool) bool {
	for timeout := time.After(requestTimeout); ; {
		n.mu.Lock()
		done, changed := reached(), n.changed
		n.mu.Unlock()
		if done {
			return true
		}
		select {
		case <-changed:
		case <-timeout:
			return false
		case <-n.ctx.Done():
			return false
		}
	}
}

// Designate returns the node that is to take on something new. All nodes give the same answer, and
// it changes for few keys when a node comes or goes (rendezvous hashing).
func (n *Node) Designate(key string) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.designate(key)
}

func (n *Node) designate(key string) string {
	best, highest := n.cfg.Node, uint64(0)
	for name, m := range n.view.members {
		sum := sha256.Sum256([]byte(name + "\x00" + key))
		if score := binary.BigEndian.Uint64(sum[:]); !m.Leaving && score > highest {
			best, highest = name, score
		}
	}
	return best
}

// Locate returns the node that owns a unit, or "" if none does. moving is set while no node can act on it.
func (n *Node) Locate(unit string) (node string, moving bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	o, owned := n.view.owners[unit]
	switch u := n.units[unit]; {
	case u != nil:
		return n.cfg.Node, u.phase == restoring || u.phase == handing
	case !owned:
		return "", false
	}
	return o.Node, o.Run == n.run || !n.view.alive(o)
}

// Running returns the member whose process has that Run, or "".
func (n *Node) Running(run string) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	for name, m := range n.view.members {
		if m.Run == run {
			return name
		}
	}
	return ""
}

// Staying reports whether a node is a member, and has not begun to leave.
func (n *Node) Staying(node string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m, known := n.view.members[node]
	return known && !m.Leaving
}

// Members returns the names of the nodes, in order.
func (n *Node) Members() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Sorted(maps.Keys(n.view.members))
}
