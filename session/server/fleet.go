package server

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/json"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

const (
	unitLength = 16
	// leaveInterval paces the search for what a leaving node still has. After the last of that it
	// lingers, to pass on what the balancer has sent it meanwhile.
	leaveInterval, leaveLinger, leaveTimeout = 20 * time.Millisecond, 500 * time.Millisecond, 2 * time.Second
)

var (
	errNoEtcd = unavailable(cluster.ErrUnreachable.Error(), "5")
	errFenced = unavailable("this node is cut off from its cluster", "5")
)

// fleet is the server's side of a cluster. A nil one is a single node.
type fleet struct {
	s       *Server
	node    *cluster.Node
	leaving atomic.Bool
	handing atomic.Bool                // the others know that it is leaving
	passed  *lru.Cache[string, string] // by Call-ID: the node that an INVITE went to, for its CANCEL
	held    atomic.Int64               // the octets of the requests that wait for a unit to move
}

func openFleet(s *Server) (*fleet, error) {
	node, err := openNode(s.dir().cfg, s.log)
	if err != nil {
		return nil, err
	}
	passed, _ := lru.New[string, string](16384) // it fails only without room
	// A temporary group and its constituents may be on different nodes.
	self, key := s.dir().peers[s.dir().psi.Identity()], sha256.Sum256([]byte("media "+node.Secret()))
	self.Password = node.Secret()
	copy(self.Key[:], key[:])
	return &fleet{s: s, node: node, passed: passed}, nil
}

func (f *fleet) name() string {
	if f == nil {
		return ""
	}
	return f.node.Name()
}

func encode[T any](value T) []byte {
	text, _ := json.Marshal(value) // these types have nothing that could fail
	return text
}

// unitOf names the unit of a group, or for nil that of a new private call.
func unitOf(g *group) string {
	if g == nil {
		return strings.ToLower(rand.Text()[:unitLength])
	}
	sum := sha256.Sum256([]byte(g.key))
	return strings.ToLower(base32.StdEncoding.EncodeToString(sum[:unitLength*5/8]))
}

// newSessionID begins with the unit's name, so that any node can tell whom a dialog's requests are for.
func newSessionID(unit *cluster.Unit) string {
	if unit == nil {
		return sessionPrefix + strings.ToLower(rand.Text()[:16])
	}
	return sessionPrefix + unit.Name + strings.ToLower(rand.Text()[:12])
}

func unitIn(sessionID string) string {
	if rest, ok := strings.CutPrefix(sessionID, sessionPrefix); ok && len(rest) > unitLength {
		return rest[:unitLength]
	}
	return ""
}

// hold runs then while this node owns a unit, or passes the reason why it cannot to fail. So goes then's error.
func (f *fleet) hold(name string, then func(*cluster.Unit) error, fail func(error)) {
	run := func(unit *cluster.Unit, err error) {
		switch {
		case errors.Is(err, cluster.ErrUnreachable):
			err = errNoEtcd
		case unit != nil && !unit.Valid():
			err = errFenced
		case err == nil:
			err = then(unit)
		}
		if unit != nil {
			unit.Release()
		}
		if err != nil {
			fail(err)
		}
	}
	if f == nil {
		run(nil, nil)
	} else {
		f.node.Hold(name, run)
	}
}

// owning is hold for a request about a group or a new private call. It passes the request on if another node was quicker.
func (s *Server) owning(g *group, in *sip.Incoming, then func(*cluster.Unit) error) error {
	if s.fleet == nil {
		return then(nil)
	}
	s.fleet.hold(unitOf(g), then, func(err error) {
		if errors.Is(err, cluster.ErrElsewhere) {
			in.Redeliver()
		} else {
			s.refuse(in, err)
		}
	})
	return nil
}

// cannotTake refuses before any digest is checked. A balancer tries the next node with the same
// request, which would otherwise count as a replay there, and be challenged in place of a 503.
func (f *fleet) cannotTake(in *sip.Incoming) error {
	switch {
	case f == nil:
	case !f.node.Valid():
		return errFenced
	case f.node.Reachable() || isSessionIdentity(in.URI):
	case in.Method == "REGISTER" || in.Method == "PUBLISH":
		return errNoEtcd
	case in.Method == "INVITE" || in.Method == "MESSAGE":
		g, uri := f.s.dir().subjectOf(&in.Request)
		if node, _ := f.node.Locate(unitOf(g)); node == "" && !isSessionIdentity(uri) {
			return errNoEtcd
		}
	}
	return nil
}

func (c *call) mayAct() bool { return c.unit == nil || c.unit.Valid() }

// Records takes the registrations that other nodes have written.
func (f *fleet) Records(records []store.Record, all int64) { f.s.registry.adopt(records, all) }

// Lose forgets a unit's call and alarm without a word to the clients, which are another node's now.
func (f *fleet) Lose(unit *cluster.Unit) {
	f.s.dropAlarm(unit)
	calls, _ := f.s.sessions()
	for _, c := range calls {
		if c.unit == unit {
			c.loop.Do(func() { c.moveOut("call lost to another node") })
		}
	}
}

// MembersChanged takes back the dialogs that went through the socket of a node that is going.
func (f *fleet) MembersChanged() {
	calls, _ := f.s.sessions()
	for _, c := range calls {
		c.loop.Post(func() {
			for _, l := range c.legs {
				l.rehome()
			}
		})
	}
}

func (f *fleet) hasSuccessor() bool {
	return f != nil && f.handing.Load() && f.node.Reachable() && f.node.Designate("") != f.name()
}

// leave hands every unit over, each call once its talkers have finished or ctx has ended.
func (f *fleet) leave(ctx context.Context) {
	if f.leaving.Swap(true) || !f.node.Leave() {
		return
	}
	f.handing.Store(true)
	defer f.handing.Store(false)
	var overdue time.Time
	for units := f.node.Units(); len(units) > 0 && f.hasSuccessor(); units = f.node.Units() {
		if ctx.Err() != nil && overdue.IsZero() {
			overdue = time.Now()
		} else if ctx.Err() != nil && time.Since(overdue) > leaveTimeout {
			return
		}
		busy := map[*cluster.Unit]bool{}
		calls, _ := f.s.sessions()
		for _, c := range calls {
			c.loop.Sync(func() {
				if c.phase != ended && ctx.Err() != nil {
					c.leaveNode()
				} else if c.phase != ended {
					c.drain()
				}
				busy[c.unit] = busy[c.unit] || c.phase != ended
			})
		}
		for _, unit := range units {
			if !busy[unit] {
				unit.HandOver()
			}
		}
		time.Sleep(leaveInterval)
	}
	time.Sleep(leaveLinger)
}

// finish gives the calls that have ended a moment to leave etcd, or another node would restore them.
func (f *fleet) finish(ctx context.Context) {
	if f == nil {
		return
	}
	for end := time.Now().Add(leaveLinger); ctx.Err() == nil && len(f.node.Units()) > 0 && time.Now().Before(end); {
		time.Sleep(leaveInterval)
	}
	f.close()
}

func (f *fleet) close() {
	if f != nil {
		f.node.Close()
	}
}
