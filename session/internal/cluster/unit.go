package cluster

import (
	"errors"
	"maps"
	"slices"
	"sync/atomic"
)

// ErrElsewhere says that another node owns a unit.
var ErrElsewhere = errors.New("another node owns it")

type phase uint8

const (
	claiming  phase = iota // nobody had it
	restoring              // another node has had it
	owned
	handing
	dropping // nothing holds it any more
	gone
)

// Unit is what has one owner: a group with its call and its emergencies, or a private call. It stays
// with its node for as long as something holds it. None of its methods waits for etcd.
type Unit struct {
	Name string

	n       *Node
	stopped atomic.Bool

	// The rest needs n.mu.
	owner   owner
	claimed int64 // a revision at which it had that owner
	phase   phase
	holds   int
	waiting []func(*Unit, error)
	unsaved map[string][]byte // nil deletes
	working bool
}

// newUnit needs n.mu.
func (n *Node) newUnit(name string, p phase, moves int) *Unit {
	u := &Unit{Name: name, n: n, owner: owner{n.cfg.Node, n.run, moves}, phase: p, unsaved: map[string][]byte{}}
	n.units[name] = u
	return u
}

// Hold makes this node the owner if nobody is, and then calls then, which must see to a Release.
// It calls it at once if the node is the owner already.
func (n *Node) Hold(name string, then func(*Unit, error)) {
	n.mu.Lock()
	u := n.units[name]
	if u == nil {
		u = n.newUnit(name, claiming, 0)
	}
	if u.phase != owned {
		u.waiting = append(u.waiting, then)
		u.wake()
		n.mu.Unlock()
		return
	}
	u.holds++
	n.mu.Unlock()
	then(u, nil)
}

// Keep adds a hold to one that the caller has.
func (u *Unit) Keep() {
	u.n.mu.Lock()
	defer u.n.mu.Unlock()
	u.holds++
}

// Release ends a hold. With the last, the unit and its state are deleted.
func (u *Unit) Release() {
	u.n.mu.Lock()
	defer u.n.mu.Unlock()
	if u.holds--; u.holds == 0 {
		u.wake()
	}
}

// Valid reports whether this node may act for the unit at this moment.
func (u *Unit) Valid() bool { return !u.stopped.Load() && u.n.Valid() }

// Moves counts the unit's earlier owners.
func (u *Unit) Moves() int { return u.owner.Moves }

// Put saves an entry in the background, or deletes it if value is nil. Of several for one name, the last counts.
func (u *Unit) Put(name string, value []byte) {
	u.n.mu.Lock()
	defer u.n.mu.Unlock()
	if u.phase == restoring || u.phase == owned {
		u.unsaved[name] = value
		u.wake()
	}
}

// Owned reports false while the unit is still on its way here, and once it is on its way out.
func (u *Unit) Owned() bool {
	u.n.mu.Lock()
	defer u.n.mu.Unlock()
	return u.phase == owned
}

// HandOver ends the validity of a unit that is Owned, saves what is unsaved, and makes another node the owner.
func (u *Unit) HandOver() {
	u.n.mu.Lock()
	defer u.n.mu.Unlock()
	if u.phase == owned && u.holds > 0 {
		u.phase = handing
		u.stopped.Store(true)
		u.wake()
	}
}

// Units returns all that the node has, or is about to.
func (n *Node) Units() []*Unit {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.units))
}

// wake needs n.mu.
func (u *Unit) wake() {
	if !u.working && u.phase != gone && u.n.ctx.Err() == nil {
		u.working = true
		u.n.workers.Go(u.work)
	}
}

// lose needs n.mu.
func (u *Unit) lose() {
	if u.phase == dropping {
		u.end(nil)
	} else if u.phase != gone && u.n.ctx.Err() == nil {
		u.end(ErrElsewhere)
		u.n.workers.Go(func() { u.n.handler.Lose(u) })
	}
}

// end needs n.mu.
func (u *Unit) end(err error) {
	if u.phase != gone {
		u.phase, u.unsaved = gone, nil
		u.stopped.Store(true)
		delete(u.n.units, u.Name)
		u.dismiss(err)
	}
}

// dismiss gives err to those who wait, or without one lets them try again. It needs n.mu.
func (u *Unit) dismiss(err error) {
	waiting := u.waiting
	if u.waiting = nil; waiting == nil || u.n.ctx.Err() != nil {
		return
	}
	u.n.workers.Go(func() {
		for _, then := range waiting {
			if err != nil {
				then(nil, err)
			} else {
				u.n.Hold(u.Name, then)
			}
		}
	})
}
