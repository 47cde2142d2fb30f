package server

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

const (
	linkBeat    = 500 * time.Millisecond
	linkSilence = 3 * time.Second // after this a link is dead
	linkAnswer  = 5 * time.Second
)

// link is a leg between a temporary group's call and a constituent group's. Its user stands for the group at the other end.
type link struct {
	// upstream is set at the constituent's end.
	upstream bool
	peer     string             // the key of the server at the other end
	reports  []sip.FloorRequest // until they are passed to the floor machine

	heard time.Time
	beats bool // the other end sends keep-alives, so it need not be probed
	timer loop.Timer
}

func (l *leg) withinServer() bool {
	return l.link != nil && l.link.peer == l.call.s.dir().psi.Identity()
}

// linkUser has the peer's key. A link within this server is protected only if it has to be.
func linkUser(group string, p *peer, protected bool) *user {
	u := User{ID: group}
	if protected || !p.self {
		u.Key = p.Key
	}
	return &user{User: u, key: sip.Identity(group), dialect: negotiate.DialectOf(false)}
}

// inviteFromPeer takes the INVITE by which a temporary group calls one of this server's groups (TS 24.379 10.1.1.5).
func (s *Server) inviteFromPeer(r *request, p *peer) error {
	g := s.dir().groups[sip.Identity(cmp.Or(r.info.RequestURI, r.uri))]
	switch temporary := sip.Identity(r.info.CallingGroup); {
	case g == nil || g.constituents != nil:
		return sip.WarnNoSuchGroup
	case g.Protection == EndToEnd:
		return sip.Refuse(488, "a group whose voice is protected end to end cannot be patched")
	case !p.self && !names(p.MayPatch, g.key):
		return sip.Refuse(403, "100 function not allowed due to "+p.ID+" having no right to patch "+g.ID)
	case temporary == "" || !p.self && (s.dir().users[temporary] != nil || s.dir().groups[temporary] != nil):
		return sip.Refuse(400, "mcptt-calling-group-id must name the temporary group")
	case !r.offer.Floor.Enabled():
		return sip.Refuse(488, "a temporary group needs floor control")
	}
	r.user, r.link, r.group, r.kind = linkUser(r.info.CallingGroup, p, r.offer.Audio.Crypto.Present()), &link{upstream: true, peer: sip.Identity(p.ID)}, g, g.Kind
	if r.info.Broadcast && g.Kind != session.Chat {
		r.kind = session.Broadcast
	}
	return s.route(r)
}

// admitLink merges a running call. A second link from the same temporary group shows that the first is dead.
func (c *call) admitLink(r *request) error {
	old := c.floor.upstream
	switch {
	case old != nil && old.user.key != r.user.key:
		return sip.WarnRegrouped
	case c.phase == starting || c.kind == session.Broadcast:
		return sip.Refuse(480, "the group's call cannot be merged just now", sip.H("Retry-After", "1"))
	}
	if _, err := negotiate.Pick(r.offer.Audio, c.formats...); err != nil {
		return err
	}
	if old != nil {
		old.replaced = true
		old.release(nil)
	}
	l, err := c.addCaller(r)
	if err == nil {
		c.onReady(l)
	}
	return err
}

func (c *call) inviteConstituent(to constituent) error {
	if to.host = c.s.dir().peers[sip.Identity(to.host.ID)]; to.host == nil {
		return errors.New("its server is no longer a peer")
	}
	address := to.host.Address
	if to.host.self {
		address = c.s.ownAddress()
	}
	flow, err := c.s.endpoint.FlowTo(address.Network, address.Addr)
	if err != nil {
		return err
	}
	l := c.newLeg(device{sender: sender{user: linkUser(to.id, to.host, c.group.Protection != Optional)}, source: flow}, sdp.Description{})
	l.link = &link{peer: sip.Identity(to.host.ID)}
	terms := l.terms()
	terms.Required = terms.Required || terms.TLS && !to.host.self
	if l.protection, err = protect.Offer(terms); err != nil {
		return err
	}
	if err := l.openMedia(false); err != nil {
		return err
	}
	x := c.s.endpoint.Open(c.loop, sip.Dialog{Local: c.s.dir().cfg.Identity, Remote: to.host.ID, Target: to.host.ID, Contact: c.contact(flow), Flow: flow})
	x.Credentials = &sip.Credentials{Username: c.s.dir().peers[c.s.dir().psi.Identity()].username, Password: to.host.Password}
	info, headers := c.invitation(l)
	l.dial(x, headers, info, linkAnswer)
	return nil
}

// ownAddress returns an address at which the server reaches itself.
func (s *Server) ownAddress() sip.Listener {
	listeners := s.endpoint.Listeners()
	l := listeners[max(0, slices.IndexFunc(listeners, func(l sip.Listener) bool { return l.Network != sip.TLS }))]
	switch ip := l.Addr.Addr(); {
	case ip == netip.IPv4Unspecified():
		l.Addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), l.Addr.Port())
	case ip.IsUnspecified():
		l.Addr = netip.AddrPortFrom(netip.IPv6Loopback(), l.Addr.Port())
	}
	return l
}

// takeReport reads what a constituent group's 200 says of its floor and its state.
func (l *leg) takeReport(r *sip.Response) {
	body, _ := r.Content() // if it cannot be read, nor can the SDP
	l.link.reports = body.FloorRequests
	l.declareForLink(body.Info)
}

// watchLink ends the leg once the other server has gone silent. Each end sends a Floor Ack as a
// keep-alive; one that does not is asked by OPTIONS.
func (l *leg) watchLink() {
	c, k := l.call, l.link
	var beat func()
	beat = func() {
		if c.loop.Now().Sub(k.heard) > linkSilence {
			c.log.Warn("link lost", "to", l.user.ID)
			l.release(nil)
			return
		}
		source := floor.SourceControlling
		if k.upstream {
			source = floor.SourceNonControlling
		}
		keepAlive := floor.Message{Type: floor.Idle}.Acknowledge(source)
		keepAlive.SSRC = c.floor.ssrc
		c.floor.send(floorserver.Send{To: []floorserver.ID{l.id}, Message: keepAlive})
		if s, ok := l.session.(*sip.Session); ok && !k.beats && c.loop.Now().Sub(k.heard) > linkBeat*3/2 {
			s.Probe(func() { k.heard = c.loop.Now() })
		}
		k.timer.Set(c.loop, linkBeat, beat)
	}
	k.heard = c.loop.Now()
	k.timer.Set(c.loop, linkBeat, beat)
}

func (k *link) note(now time.Time, m floor.Message) {
	keepAlive := m.Type == floor.Ack && !m.Track.Present() && m.Acked == floor.Some(floor.Idle)
	k.heard, k.beats = now, k.beats || keepAlive
}

func (c *call) onUnlinked(l *leg, was legState, e sip.Ending) {
	l.link.timer.Stop()
	l.setForLink(floor.Normal, "")
	if !l.link.upstream && c.phase != ended {
		delay := relinkDelay
		if was == joined && c.unit != nil && l.withinServer() {
			delay = relinkAfterMove
		} else if was != joined {
			c.log.Warn("a constituent group has not joined", "constituent", l.user.ID, "cause", cmp.Or(e.Refusal, errNobodyAccepts))
		}
		c.relinkLater(delay)
	}
}

// linked returns the call's links, without going through the legs of a call that has none.
func (c *call) linked() (links []*leg) {
	if c.temporary() || c.floor != nil && c.floor.upstream != nil {
		links = slices.DeleteFunc(c.sortedLegs(), func(l *leg) bool { return l.link == nil })
	}
	return links
}

// heldOpen reports whether the call goes on however few are in it, now that a leg has left.
func (c *call) heldOpen(gone *leg) bool {
	return c.patch.standing || c.floor != nil && c.floor.upstream != nil && c.floor.upstream != gone
}
