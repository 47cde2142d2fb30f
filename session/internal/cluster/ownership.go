package cluster

import (
	"maps"
	"strings"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
)

// These keep a transaction within etcd's default limits of 128 operations and 1.5 MB.
const mostOps, mostOctets = 120, 1 << 20

// work makes the unit's requests to etcd, one at a time.
func (u *Unit) work() {
	for n := u.n; ; {
		n.mu.Lock()
		var step func() error
		switch {
		case n.ctx.Err() != nil || u.phase == gone:
		case u.phase == claiming:
			step = u.claim
		case u.phase == restoring:
			step = u.restore
		case u.phase == dropping || u.phase == owned && u.holds == 0:
			u.phase, step = dropping, u.drop
		case u.phase == handing || len(u.unsaved) > 0:
			step = u.save
		}
		u.working = step != nil
		if n.mu.Unlock(); step == nil {
			return
		}
		if err := step(); err != nil {
			n.log.Debug("a request to etcd has failed", "unit", u.Name, "error", err)
			n.pause()
		}
	}
}

func (u *Unit) key() string   { return u.n.prefix + ownersKey + u.Name }
func (u *Unit) state() string { return u.n.prefix + stateKey + u.Name + "/" }

func holds(key string, o owner) etcd.Cmp { return etcd.Compare(etcd.Value(key), "=", encode(o)) }

// listed is true while a member's key is the one that it made when it joined.
func (n *Node) listed(node string, joined int64) etcd.Cmp {
	return etcd.Compare(etcd.CreateRevision(n.prefix+nodesKey+node), "=", joined)
}

// claim never tries again, since a request waits for it. If it did go through, reconcile finds the unit and drops it.
func (u *Unit) claim() error {
	n := u.n
	n.mu.Lock()
	joined := n.joined
	n.mu.Unlock()
	var r *etcd.TxnResponse
	err := ErrUnreachable
	if n.Reachable() {
		r, err = n.commit([]etcd.Cmp{absent(u.key()), n.listed(n.cfg.Node, joined)}, etcd.OpPut(u.key(), encode(u.owner)))
	}
	switch {
	case err == nil && r.Succeeded && n.await(r.Header.Revision):
		u.settle(r.Header.Revision)
		return nil
	case err == nil && !r.Succeeded && n.awaitView(func() bool { return n.view.owners[u.Name] != owner{} }):
		err = ErrElsewhere
	default:
		err = ErrUnreachable
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	u.end(err)
	return nil
}

// settle makes the unit owned, and serves those who have waited.
func (u *Unit) settle(revision int64) {
	u.n.mu.Lock()
	if u.claimed = revision; u.phase == claiming || u.phase == restoring {
		u.phase = owned
	}
	if u.n.view.owners[u.Name] != u.owner {
		u.lose()
	}
	var waiting []func(*Unit, error)
	if u.phase == owned {
		waiting, u.waiting, u.holds = u.waiting, nil, u.holds+len(u.waiting)
	}
	u.n.mu.Unlock()
	for _, then := range waiting {
		then(u, nil)
	}
}

// reconcile begins to restore what has been handed to this node, and what a node that is gone has left to it.
func (n *Node) reconcile() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.Valid() || n.overdue() {
		return
	}
	maps.DeleteFunc(n.promised, func(_ string, til time.Time) bool { return time.Now().After(til) })
	for name, o := range n.view.owners {
		_, spared := n.promised[o.Run]
		switch {
		case n.units[name] != nil:
		case o.Run == n.run:
			n.newUnit(name, restoring, o.Moves).wake()
		case !n.view.alive(o) && !spared && !n.leaving && n.designate(name) == n.cfg.Node:
			n.newUnit(name, restoring, o.Moves+1).wake()
		}
	}
}

// restore takes the unit and reads its state in one transaction, which fails if the last owner has come back.
func (u *Unit) restore() error {
	n := u.n
	n.mu.Lock()
	last := n.view.owners[u.Name]
	conditions, ops := []etcd.Cmp{holds(u.key(), u.owner)}, []etcd.Op{etcd.OpGet(u.state(), etcd.WithPrefix())}
	_, spared := n.promised[last.Run]
	orphan := last.Moves+1 == u.owner.Moves && last.Run != "" && !n.view.alive(last) && !spared
	if orphan {
		conditions = []etcd.Cmp{holds(u.key(), last), n.listed(last.Node, n.view.members[last.Node].joined), n.listed(n.cfg.Node, n.joined)}
		ops = append(ops, etcd.OpPut(u.key(), encode(u.owner)))
	}
	seen := n.view.revision
	n.mu.Unlock()
	r, err := n.commit(conditions, ops...)
	if err == nil && r.Succeeded && orphan {
		seen = r.Header.Revision
	}
	if err != nil || !r.Succeeded || !n.await(seen) { // reconcile sees to whatever is still to be done
		n.mu.Lock()
		defer n.mu.Unlock()
		u.end(nil)
		return nil
	}
	saved := map[string][]byte{}
	for _, kv := range r.Responses[0].GetResponseRange().Kvs {
		saved[strings.TrimPrefix(string(kv.Key), u.state())] = kv.Value
	}
	n.handler.Restore(u, saved)
	u.settle(seen)
	return nil
}

// save writes some of what is unsaved. With the last of it goes the change of owner, if there is one.
func (u *Unit) save() error {
	n, batch, octets := u.n, map[string][]byte{}, 0
	var ops []etcd.Op
	n.mu.Lock()
	for name, value := range u.unsaved {
		if octets += len(value); len(ops) == mostOps || octets > mostOctets && len(ops) > 0 {
			break
		}
		if batch[name] = value; value == nil {
			ops = append(ops, etcd.OpDelete(u.state()+name))
		} else {
			ops = append(ops, etcd.OpPut(u.state()+name, string(value)))
		}
		delete(u.unsaved, name)
	}
	last := u.phase == handing && len(u.unsaved) == 0
	if last { // if that node is gone or leaving by then, the unit moves on from there
		next := n.designate(u.Name)
		ops = append(ops, etcd.OpPut(u.key(), encode(owner{next, n.view.members[next].Run, u.owner.Moves + 1})))
	}
	n.mu.Unlock()

	r, err := n.commit([]etcd.Cmp{holds(u.key(), u.owner)}, ops...)
	if err == nil && r.Succeeded && last {
		n.await(r.Header.Revision)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case u.phase == gone:
	case err != nil:
		maps.Copy(batch, u.unsaved)
		u.unsaved = batch
	case !r.Succeeded || last:
		u.lose()
	}
	return err
}

// drop goes on until it succeeds, or the state of a call that has ended would be restored.
func (u *Unit) drop() error {
	n := u.n
	r, err := n.commit([]etcd.Cmp{holds(u.key(), u.owner)}, etcd.OpDelete(u.key()), etcd.OpDelete(u.state(), etcd.WithPrefix()))
	if err == nil && r.Succeeded {
		n.await(r.Header.Revision)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err == nil {
		u.end(nil)
	} else {
		u.dismiss(ErrUnreachable)
	}
	return err
}
