package server

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/sip"
)

// A message may wait for a unit to move, or be passed on, until its hops are spent. Then it is dropped.
const (
	mostHops, hopsToPass = 400, 60
	holdInterval         = 25 * time.Millisecond // one hop
	mostHeld             = 8 << 20               // octets
)

// passed is a SIP message between two nodes.
type passed struct {
	// Emit is set if the receiver is to send it. Otherwise a socket of Node has read it.
	Emit      bool           `json:"emit,omitempty"`
	Node      string         `json:"node"`
	Network   sip.Network    `json:"network"`
	Local     netip.AddrPort `json:"local"`
	Remote    netip.AddrPort `json:"remote"`
	Redial    netip.AddrPort `json:"redial,omitzero"`
	Certified bool           `json:"certified,omitempty"`
	Hops      int            `json:"hops,omitempty"`
	Data      []byte         `json:"data"`
}

func (f *fleet) pass(to string, emit bool, a sip.Arrival) error {
	flow := a.Flow
	return f.node.Send(to, encode(passed{emit, cmp.Or(flow.Node, f.name()), flow.Network, flow.Local, flow.Remote, flow.Redial, flow.Certified, a.Hops, a.Data}))
}

// Mark names this process in its tags and branches.
func (f *fleet) Mark() string { return f.node.Run() }

// Send has a message sent from another node's socket.
func (f *fleet) Send(flow sip.Flow, data []byte) error {
	return f.pass(flow.Node, true, sip.Arrival{Flow: flow, Data: data})
}

// Receive takes a SIP message from another node.
func (f *fleet) Receive(from string, body []byte) {
	var p passed
	if err := json.Unmarshal(body, &p); err != nil {
		f.s.noisy.Warn("a node has sent something unreadable", "node", from, "error", err)
		return
	}
	flow := sip.Flow{Network: p.Network, Local: p.Local, Remote: p.Remote, Redial: p.Redial, Certified: p.Certified, Node: p.Node}
	if p.Node == f.name() {
		flow.Node = ""
	}
	if p.Emit {
		f.s.endpoint.Emit(flow, p.Data)
	} else {
		f.s.endpoint.Deliver(sip.Arrival{Flow: flow, Data: p.Data, Hops: p.Hops})
	}
}

// Divert passes a message to the node that has its transaction, its call or its group. That node
// checks who has sent it. The rest goes by its user, so that a challenge and its answer meet.
func (f *fleet) Divert(a sip.Arrival, mark string, r *sip.Request) bool {
	s, now := f.s, f.s.clock.Now()
	counted := r != nil && r.To.Tag() == "" && a.Hops == 0 && !within(s.dir().cfg.Trusted, a.Flow.Remote.Addr())
	if counted && s.quotas.sources.Spent(now, a.Flow.Remote) || r != nil && r.To.Tag() == "" && !f.node.Valid() {
		return false // it is refused here
	}
	node, moving := f.destination(mark, r)
	switch {
	case a.Hops >= mostHops:
	case moving:
		f.holdBack(a)
	case node == "" || node == f.name():
		return false
	default:
		if counted {
			s.quotas.sources.Take(now, a.Flow.Remote)
		}
		if r != nil && r.Method == "INVITE" && len(r.CallID) <= 256 {
			f.passed.Add(strings.Clone(r.CallID), node)
		}
		a.Hops += hopsToPass
		_ = f.pass(node, false, a) // it is lost as a datagram may be
	}
	return true
}

func (f *fleet) holdBack(a sip.Arrival) {
	size := int64(len(a.Data))
	if f.held.Add(size) > mostHeld {
		f.held.Add(-size)
		return
	}
	a.Data, a.Hops = slices.Clone(a.Data), a.Hops+1
	time.AfterFunc(holdInterval, func() {
		f.held.Add(-size)
		f.s.endpoint.Deliver(a)
	})
}

func (f *fleet) destination(mark string, r *sip.Request) (node string, moving bool) {
	if r == nil {
		return f.node.Running(mark), false
	}
	if r.Method == "CANCEL" {
		node, _ = f.passed.Get(r.CallID)
		return node, false
	}
	dir, uri := f.s.dir(), r.URI
	var g *group
	if r.To.Tag() == "" && (r.Method == "INVITE" || r.Method == "MESSAGE") && !isSessionIdentity(uri) {
		g, uri = dir.subjectOf(r)
	}
	session, _ := sip.ParseURI(uri)
	unit := unitIn(session.User)
	if g != nil {
		unit = unitOf(g)
	}
	switch node, moving = f.node.Locate(unit); {
	case node != "":
		return node, moving
	case r.To.Tag() != "":
		return f.node.Running(mark), false
	case g != nil:
		return f.node.Designate(unit), false
	case r.Method == "OPTIONS":
		return "", false
	case r.Method == "REGISTER":
		return f.node.Designate(dir.resolve(r.To.URI)), false
	}
	return f.node.Designate(dir.resolve(r.From.URI)), false
}

// subjectOf returns the group that a request is about, or else the URI that it is for.
func (d *directory) subjectOf(r *sip.Request) (*group, string) {
	body, _ := r.Content() // whoever gets it refuses it
	named := r.URI
	switch {
	case body.Listening != nil:
		return nil, body.Listening.Session
	case body.Regroup != nil:
		named = body.Regroup.Group
	case body.Info != nil && body.Info.SessionType != sip.Private:
		named = cmp.Or(body.Info.RequestURI, named)
	}
	return d.groups[d.resolve(named)], r.URI
}

// rehome moves a dialog to this node's own socket. A client behind NAT could not be reached from there, and keeps its media.
func (l *leg) rehome() {
	c := l.call
	s, ok := l.session.(*sip.Session)
	if !ok || l.state != joined {
		return
	}
	if flow := s.Dialog().Flow; flow.Node != "" && !flow.NAT && !c.s.fleet.node.Staying(flow.Node) {
		flow = c.s.endpoint.Revive(flow)
		s.Reroute(flow, c.contact(flow))
		s.Reoffer(nil, nil, nil)
	}
}
