package server

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

type legState uint8

const (
	invited legState = iota // the server's INVITE has no usable answer yet
	ready                   // its SDP is known, and it waits for the call to start
	joined
	left // release step 1 is done
)

// leg is one client in a call: its dialog, its SDP and its media. It is the handler of both.
type leg struct {
	call *call
	device
	id      floorserver.ID
	state   legState
	session *sip.Session
	media   *media.Leg
	ssrc    uint32
	private bool
	// replaced is set when the same client has come again, so that its leaving ends nothing.
	replaced bool

	origin negotiate.Origin
	remote sdp.Description
	format sdp.Format      // the call's speech format, as the client describes it
	params sdp.FloorParams // what is in force

	// A leg that called in holds its INVITE until it is answered.
	in       *sip.Incoming
	implicit bool
	warning  sip.Warning
	// A leg that was invited was offered these formats, and may be asked once to change.
	offered   []sdp.Format
	reoffered bool
	noAnswer  loop.Timer
	failure   *sip.Refusal // why its answer was of no use
	// retryBare invites a plain phone again with only the SDP, if that is what its refusal calls for. baresip says 500.
	retryBare func(status int) bool
}

func (c *call) newLeg(d device, remote sdp.Description) (*leg, error) {
	c.lastID++
	l := &leg{call: c, device: d, id: c.lastID, remote: remote, private: d.user.Privacy, ssrc: remote.Audio.SSRC}
	for l.ssrc == 0 || c.ssrcs[l.ssrc] {
		l.ssrc = negotiate.NewSSRC()
	}
	var peer media.Peer
	if ip := remote.Audio.Addr.Addr(); ip.IsValid() {
		peer.IPs = append(peer.IPs, ip)
	}
	if !d.core {
		peer.IPs, peer.NAT = append(peer.IPs, d.source.Remote.Addr().WithZone("")), d.source.NAT
	}
	local, err := c.s.mediaAddress(d.source, remote.Audio.Addr.Addr())
	if err != nil {
		return nil, err
	}
	if l.media, err = c.relay.Add(local, peer, l.ssrc, l); err != nil {
		c.log.Error("cannot open media ports", "user", d.user.ID, "error", err)
		return nil, sip.Refuse(503, "the server has no media port free", sip.H("Retry-After", "5"))
	}
	return l, nil
}

// mediaAddress returns the server's address for a client, whose own media address may be unknown yet.
func (s *Server) mediaAddress(flow sip.Flow, remote netip.Addr) (netip.Addr, error) {
	if !remote.IsValid() || flow.NAT {
		remote = flow.Local.Addr()
	}
	candidates := []netip.Addr{s.cfg.MediaAddress, flow.Local.Addr()}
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
	c.legs[l.id], c.byUser[l.user], c.ssrcs[l.ssrc] = l, append(c.byUser[l.user], l), true
	c.inState[l.state]++
}

func (l *leg) enter(s legState) {
	l.call.inState[l.state]--
	l.call.inState[s]++
	l.state = s
}

func (l *leg) sessionConfig() sip.SessionConfig {
	return sip.SessionConfig{Handler: l, Expires: cmp.Or(l.call.s.cfg.SessionExpires, 30*time.Minute), Server: true}
}

// member returns the leg's rights. In a private call they are the user's own.
func (l *leg) member() Member {
	if g := l.call.group; g != nil {
		return g.members[l.user]
	}
	return Member{Priority: l.user.Priority}
}

// willing returns the floor parameters that the server would agree to.
func (l *leg) willing() sdp.FloorParams {
	p := sdp.FloorParams{Priority: l.member().Priority}
	if g := l.call.group; g == nil || !g.NoQueueing {
		p.Queueing = l.user.dialect.Queueing
	}
	return p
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
	return l.origin.Marshal(d)
}

// adopt takes the client's description, if the call can use it. Otherwise nothing changes.
func (l *leg) adopt(remote sdp.Description) error {
	format, err := negotiate.Pick(remote.Audio, l.call.formats...)
	if err != nil {
		return err
	}
	l.remote, l.format, l.params = remote, format, l.willing().Within(remote.Floor.Params)
	if l.state == joined {
		l.call.floor.emit(l.call.connect(l))
	}
	return nil
}

// Offered answers a re-INVITE or UPDATE. It may move the media; it is never a floor request.
func (l *leg) Offered(text []byte) ([]byte, error) {
	offer, err := negotiate.Parse(text)
	if err != nil {
		return nil, err
	}
	if local, _ := l.media.Local(); local.Addr().Is4() != offer.Audio.Addr.Addr().Is4() && !l.source.NAT {
		return nil, sip.Refuse(488, "the media cannot move to another IP family")
	}
	if err := l.adopt(offer); err != nil {
		return nil, err
	}
	return l.describe(l.params, l.format), nil
}

func (l *leg) release(why error) { l.session.End(why) }

// Closing is release step 1.
func (l *leg) Closing(e sip.Ending) {
	was := l.state
	l.enter(left)
	l.in = nil
	l.noAnswer.Stop()
	l.media.Silence()
	if e.Refusal != nil && l.retryBare != nil && l.retryBare(e.Refusal.Status) {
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
	c.floor.remove(l)
	delete(c.legs, l.id)
	delete(c.ssrcs, l.ssrc)
	c.inState[left]--
	c.free()
}

func mediaOf(legs []*leg) []*media.Leg {
	all := make([]*media.Leg, len(legs))
	for i, l := range legs {
		all[i] = l.media
	}
	return all
}
