package server

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

type legState uint8

const (
	invited legState = iota // the server's INVITE has no usable answer yet
	ready                   // its SDP is known, and it waits for the call to start
	joined
	left // release step 1 is done
)

// signalling is how a leg is set up, changed and released: by a SIP session of its own, or on a pre-established one.
type signalling interface {
	Ring()
	Accept(sip.Headers, sip.Content) bool
	Describe(sdp []byte)
	Reoffer(sdp []byte, headers sip.Headers, info *sip.Info)
	Inform(sip.Info)
	End(why error)
}

// leg is one client in a call: its dialog, its SDP and its media. It is the handler of both.
type leg struct {
	call *call
	device
	id         floorserver.ID
	state      legState
	session    signalling
	media      *media.Leg
	protection *protect.Link // nil for clear media
	ssrc       uint32
	private    bool
	// replaced is set when the same client has come again, so that its leaving ends nothing.
	replaced  bool
	dialled   bool // it counts among its user's calls
	floorRate *rate.Limiter
	// saved is set while a cluster has its state, and moving until the client has answered the re-INVITE that moves it here.
	// away is set until there is any sign that it has moved. Floor messages would reach it from two servers before that.
	saved, moving, away bool
	staysBehind         atomic.Bool // its call has moved on, and it is only being released
	callID              string      // of the dialog that is traced
	// asked is when its open floor request came, and answered when that was granted. queued is set once it has had to wait.
	asked, answered time.Time
	queued          bool
	// link is set if the other end is a server. plain is set if it may be a phone that knows nothing of MCPTT.
	link  *link
	plain bool
	// told is the state of the call as the client knows it, and declared what floor control knows of its user.
	told, declared floor.Urgency
	listening      bool // by multicast
	mapped         int  // how often it was sent MapGroup

	origin negotiate.Origin
	remote sdp.Description
	format sdp.Format      // the call's speech format, as the client describes it
	params sdp.FloorParams // what is in force

	// A leg that called in holds its INVITE until it is answered.
	in       *sip.Incoming
	implicit bool
	warning  sip.Warning
	partly   bool // not all that its INVITE declared was granted
	// A leg that was invited was offered these formats, and may be asked once to change.
	offered   []sdp.Format
	reoffered bool
	noAnswer  loop.Timer
	failure   *sip.Refusal // why its answer was of no use
	// retry invites the client again in another way, if that is what its refusal calls for.
	retry func(status int) bool
}

// newLeg returns a leg without media or signalling.
func (c *call) newLeg(d device, remote sdp.Description) *leg {
	c.lastID++
	l := &leg{call: c, device: d, id: c.lastID, remote: remote, private: d.user.Privacy, ssrc: remote.Audio.SSRC}
	for l.ssrc == 0 || c.ssrcs[l.ssrc] {
		l.ssrc = negotiate.NewSSRC()
	}
	return l
}

// peerOf returns what is known of where a device's media comes from.
func (s *Server) peerOf(d device, remote sdp.Description, protection *protect.Link) media.Peer {
	peer := media.Peer{Protection: protection}
	if ip := remote.Audio.Addr.Addr(); ip.IsValid() {
		peer.IPs = append(peer.IPs, ip)
	}
	if ip := d.source.Remote.Addr().WithZone(""); !d.core && s.maySendTo(ip) {
		peer.IPs, peer.NAT = append(peer.IPs, ip), d.source.NAT
	}
	return peer
}

var errNoPort = sip.Refuse(503, "the server has no media port free", sip.H("Retry-After", "5"))

func (l *leg) openMedia(multiplex bool) error {
	c, peer := l.call, l.call.s.peerOf(l.device, l.remote, l.protection)
	peer.Trunk, peer.Multiplex = l.link != nil, multiplex
	local, err := c.s.mediaAddress(l.source, l.remote.Audio.Addr.Addr())
	if err != nil {
		return err
	}
	if l.media, err = c.relay.Add(local, peer, l.ssrc, l); err != nil {
		c.s.noisy.Error("cannot open media ports", "call", c.id, "user", l.user.ID, "error", err)
		return errNoPort
	}
	return nil
}

// mediaAddress returns the server's address for a client, whose own media address may be unknown yet.
func (s *Server) mediaAddress(flow sip.Flow, remote netip.Addr) (netip.Addr, error) {
	if flow.Node != "" {
		flow = s.endpoint.Revive(flow)
	}
	if !remote.IsValid() || flow.NAT {
		remote = flow.Local.Addr()
	}
	candidates := []netip.Addr{s.dir().cfg.MediaAddress, flow.Local.Addr()}
	for _, l := range s.endpoint.Listeners() {
		candidates = append(candidates, l.Addr.Addr())
	}
	for _, ip := range candidates {
		if ip.IsValid() && !ip.IsUnspecified() && ip.Is4() == remote.Is4() {
			return ip, nil
		}
	}
	return netip.Addr{}, sip.Refuse(488, "the server has no media address in the IP family of "+remote.String())
}

// enrol makes a leg that has its session part of the call.
func (c *call) enrol(l *leg) {
	c.legs[l.id], c.byUser[l.user.key], c.ssrcs[l.ssrc] = l, append(c.byUser[l.user.key], l), true
	c.inState[l.state]++
}

func (l *leg) enter(s legState) {
	l.call.inState[l.state]--
	l.call.inState[s]++
	l.state = s
}

func (s *Server) sessionConfig(h sip.SessionHandler, d device) sip.SessionConfig {
	return sip.SessionConfig{Handler: h, Expires: cmp.Or(s.dir().cfg.SessionExpires, 30*time.Minute), Server: true, Guard: s.guard(d)}
}

func (l *leg) sessionConfig() sip.SessionConfig {
	cfg := l.call.s.sessionConfig(l, l.device)
	if unit := l.call.unit; unit != nil {
		cfg.May, cfg.Changed = func() bool { return unit.Valid() || l.staysBehind.Load() }, l.touch
	}
	return cfg
}

// member returns the leg's rights. In a private call they are the user's own.
func (l *leg) member() Member {
	switch g := l.call.group; {
	case l.link != nil:
		return Member{Priority: math.MaxUint8, Emergency: true}
	case g != nil:
		return g.members[l.user.key]
	}
	return l.user.privateRights()
}

// willing returns the floor parameters that the server would agree to (TS 24.380 14.3).
func (l *leg) willing() sdp.FloorParams {
	settings := l.call.settings()
	p := sdp.FloorParams{Priority: uint8(min(int(l.member().Priority), cmp.Or(settings.Levels, math.MaxUint8))), FloorSSRC: l.media.FloorSSRC()}
	if g := l.call.group; !settings.CutIn && (g == nil || !g.NoQueueing) || l.link != nil {
		p.Queueing = l.user.dialect.Queueing
	}
	return p
}

func (c *call) settings() *floorserver.Settings {
	if c.group != nil {
		return &c.group.Floor
	}
	return &c.s.dir().cfg.Floor
}

// callFormat returns the first of the call's formats that the client's is compatible with.
func (l *leg) callFormat() sdp.Format {
	return l.call.formats[max(0, slices.IndexFunc(l.call.formats, l.format.Compatible))]
}

// ownFormat returns the format as the server has described it to this client. An answer repeats the offer's.
func (l *leg) ownFormat() sdp.Format {
	if i := slices.IndexFunc(l.offered, l.format.Compatible); i >= 0 {
		return l.offered[i]
	}
	return l.format
}

// describe returns the server's SDP. Once the client's is known, it has the same lines as that.
func (l *leg) describe(params sdp.FloorParams, formats ...sdp.Format) []byte {
	d := sdp.Description{Audio: sdp.Audio{Formats: formats}}
	if d.Audio.Addr, d.Floor.Addr = l.media.Local(); l.call.floor == nil {
		d.Floor = sdp.Floor{}
	}
	if d.Floor.Params = params; l.remote.Audio.Formats != nil {
		d = l.remote.Answer(d.Audio, d.Floor)
	}
	return l.origin.Marshal(l.protection.Describe(d))
}

// adopt takes the client's description, if the call can use it. Otherwise nothing changes.
func (l *leg) adopt(remote sdp.Description) error {
	format, err := negotiate.Pick(remote.Audio, l.call.formats...)
	if err == nil {
		err = l.protection.Adopt(remote)
	}
	if err != nil {
		return err
	}
	l.remote, l.format, l.params = remote, format, l.willing().Within(remote.Floor.Params)
	if l.state == joined {
		l.call.floor.emit(l.call.connect(l))
	}
	return nil
}

// Offered answers a re-INVITE or UPDATE. It may move the media, and declare or cancel an emergency.
func (l *leg) Offered(in *sip.Incoming, body sip.Content) (_ sip.Headers, _ sip.Content, err error) {
	offer := l.remote
	if offer.Floor.Params.ImplicitRequest = false; body.SDP != nil {
		if offer, err = l.call.s.parseSDP(body.SDP); err != nil {
			return nil, sip.Content{}, err
		}
	}
	if local, _ := l.media.Local(); local.Addr().Is4() != offer.Audio.Addr.Addr().Is4() && !l.source.NAT {
		return nil, sip.Content{}, sip.Refuse(488, "the media cannot move to another IP family")
	}
	a, err := l.amend(in, body, offer)
	answer := sip.Content{Info: a.info}
	if params := l.params; body.SDP != nil && err == nil {
		params.ImplicitRequest = a.implicit
		if answer.SDP = l.describe(params, l.format); a.implicit { // a refresh must not repeat that
			l.call.loop.Do(func() { l.session.Describe(l.describe(l.params, l.format)) })
		}
	}
	return a.headers, answer, err
}

// Informed ignores what a client says outside a re-INVITE.
func (*leg) Informed(sip.Info) {}

func (l *leg) release(why error) {
	if s, ok := l.session.(*sip.Session); ok && l.call.moved && l.saved {
		s.Abandon()
		return
	}
	l.staysBehind.Store(l.call.moved)
	l.session.End(why)
}

// Closing is release step 1.
func (l *leg) Closing(e sip.Ending) {
	was := l.state
	l.enter(left)
	l.touch()
	if l.in = nil; l.dialled {
		l.call.s.countCall(l.user, -1)
	}
	l.noAnswer.Stop()
	l.media.Silence()
	l.call.channel.set(l, false)
	if e.Refusal != nil && l.retry != nil && l.retry(e.Refusal.Status) {
		l.replaced = true
	}
	e.Refusal = cmp.Or(e.Refusal, l.failure)
	l.call.onLeft(l, was, e)
}

// Closed is release step 2.
func (l *leg) Closed() {
	c := l.call
	if c.legs[l.id] == nil {
		return
	}
	l.media.Close()
	c.s.monitor.untrace(l.callID)
	c.floor.remove(l)
	delete(c.legs, l.id)
	delete(c.ssrcs, l.ssrc)
	c.inState[left]--
	c.free()
}
