package server

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

const unitLength = 16

var (
	errNoEtcd = unavailable(cluster.ErrUnreachable.Error(), "5")
	errFenced = unavailable("this node is cut off from its cluster", "5")
)

// fleet is the server's side of a cluster. A nil one is a single node.
type fleet struct {
	s         *Server
	node      *cluster.Node
	leaving   atomic.Bool
	handing   atomic.Bool // the others know that it is leaving
	following sync.WaitGroup
	moving    atomic.Int64               // the legs that it has handed over, and that have not arrived yet
	passed    *lru.Cache[string, string] // by Call-ID: the node that an INVITE went to, for its CANCEL
	held      atomic.Int64               // the octets of the requests that wait for a unit to move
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

func (f *fleet) close() {
	if f != nil {
		f.node.Close()
	}
}
