package server

import (
	"crypto/rand"
	"slices"
	"strings"
	"sync"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

const standbyPrefix = "mcptt-standby-"

// standby is a pre-established session (TS 24.379 clause 8): a dialog and its media, on which one
// call after another rides. It has a loop of its own. That may wait for a call's loop, so a call
// only ever posts to it.
type standby struct {
	s  *Server
	id string
	device
	callID     string
	format     sdp.Format
	bearer     *media.Bearer
	protection *protect.Link
	loop       *loop.Loop
	session    *sip.Session
	origin     negotiate.Origin

	mu     sync.Mutex
	remote sdp.Description
	ride   *ride // until its release step 1
	open   bool
}

// preEstablish takes the INVITE that sets up a pre-established session. The first format of its offer serves for all calls.
func (s *Server) preEstablish(r *request) (err error) {
	if s.fleet != nil {
		return sip.Refuse(403, "100 function not allowed due to a cluster having no pre-established sessions")
	}
	if !r.offer.Floor.Enabled() {
		return sip.Refuse(488, "a pre-established session needs a floor control stream")
	}
	local, err := s.mediaAddress(r.source, r.offer.Audio.Addr.Addr())
	if err != nil {
		return err
	}
	sb := &standby{
		s: s, id: standbyPrefix + strings.ToLower(rand.Text()[:16]), device: r.device, callID: r.in.CallID,
		format: r.offer.Audio.Formats[0], loop: loop.New(s.clock),
	}
	if sb.protection, err = protect.Answer(r.terms(), r.offer); err != nil {
		return err
	}
	if s.ports.Scarce() {
		return errNoPort
	}
	if sb.bearer, err = s.ports.NewBearer(local, s.peerOf(r.device, r.offer, sb.protection)); err != nil {
		s.noisy.Error("cannot open media ports", "user", r.user.ID, "error", err)
		return errNoPort
	}
	sb.loop.Sync(func() {
		if sb.session, err = r.in.Session(sb.loop, "<"+r.source.Contact(sb.id)+">"+sip.FeatureTags+";isfocus", s.sessionConfig(sb, sb.device)); err != nil {
			sb.bearer.Close()
			return
		}
		sb.open = true
		sb.move(r.offer)
		if !s.enlist(sb) {
			sb.bearer.Close()
			sb.session.End(errStopping)
			return
		}
		sb.session.Accept(nil, sip.Content{SDP: sb.describe(r.offer.Floor.Params.ImplicitRequest)})
	})
	return err
}

// enlist makes a session usable, in place of any that the same client has.
func (s *Server) enlist(sb *standby) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping {
		return false
	}
	for i, old := range s.standbysOf[sb.user.key] {
		if old.same(sb.device) || i == 0 && len(s.standbysOf[sb.user.key]) >= mostDevices {
			old.loop.Post(func() { old.session.End(nil) })
		}
	}
	s.standbys[sb.id], s.standbysOf[sb.user.key] = sb, append(s.standbysOf[sb.user.key], sb)
	return true
}

// standbyOf returns the latest pre-established session of a client, or nil.
func (s *Server) standbyOf(d device) *standby {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sb := range slices.Backward(s.standbysOf[d.user.key]) {
		if sb.same(d) {
			return sb
		}
	}
	return nil
}

// describe answers with the highest priority that the user has anywhere. Each call caps it anew.
func (sb *standby) describe(implicit bool) []byte {
	params := sdp.FloorParams{Queueing: sb.user.dialect.Queueing, Priority: sb.user.Priority, ImplicitRequest: implicit}
	for _, g := range sb.user.groups {
		params.Priority = max(params.Priority, g.members[sb.user.key].Priority)
	}
	remote := sb.description()
	audio := sdp.Audio{Addr: sb.bearer.Audio.Addr, Formats: remote.Audio.Formats}
	return sb.origin.Marshal(sb.protection.Describe(remote.Answer(audio, sdp.Floor{Addr: sb.bearer.Floor.Addr, Params: params.Within(remote.Floor.Params)})))
}

// description returns the client's, as a call is to see it: with one format, and no grant in an answer.
func (sb *standby) description() sdp.Description {
	sb.mu.Lock()
	defer sb.mu.Unlock()
	return sb.remote
}

// narrow checks a later description of the client's. Whether calls begin with a request stays as it was set up.
func (sb *standby) narrow(text []byte) (sdp.Description, error) {
	d, err := sb.s.parseSDP(text)
	if err == nil && (!d.Floor.Enabled() || d.Audio.Addr.Addr().Is4() != sb.bearer.Audio.Addr.Addr().Is4() && !sb.source.NAT) {
		err = sip.Refuse(488, "a pre-established session keeps its floor control stream and its IP family")
	}
	if err == nil {
		_, err = negotiate.Pick(d.Audio, sb.format)
	}
	if err == nil {
		err = sb.protection.Adopt(d)
	}
	return d, err
}

func (sb *standby) move(d sdp.Description) {
	format, _ := d.Audio.Match(sb.format)
	d.Audio.Formats, d.Floor.Params.Granted, d.Floor.Params.FloorSSRC = []sdp.Format{format}, false, 0
	sb.bearer.Connect(d)
	sb.mu.Lock()
	defer sb.mu.Unlock()
	sb.remote = d
}

func (sb *standby) current() *ride {
	sb.mu.Lock()
	defer sb.mu.Unlock()
	return sb.ride
}

// swap gives the session to a call, or takes it from one, and reports whether it could.
func (sb *standby) swap(from, to *ride) bool {
	sb.mu.Lock()
	defer sb.mu.Unlock()
	if sb.ride != from || !sb.open && to != nil {
		return false
	}
	sb.ride = to
	return true
}

// Offered moves the session's media, and hands a declaration to the call that rides on it.
func (sb *standby) Offered(in *sip.Incoming, body sip.Content) (sip.Headers, sip.Content, error) {
	before := sb.description()
	offer, err := before, error(nil)
	if offer.Floor.Params.ImplicitRequest = false; body.SDP != nil {
		if offer, err = sb.narrow(body.SDP); err != nil {
			return nil, sip.Content{}, err
		}
	}
	kept := offer
	if body.Info != nil {
		kept.Floor.Params.ImplicitRequest = before.Floor.Params.ImplicitRequest
	}
	sb.move(kept)
	var a amendment
	if body.Info != nil {
		err = sip.Refuse(403, "no call is using the pre-established session")
	}
	if r := sb.current(); r != nil {
		r.leg.call.loop.Sync(func() {
			if r.leg.state == joined {
				a, err = r.leg.amend(in, body, offer)
			}
		})
	}
	answer := sip.Content{Info: a.info}
	if err != nil {
		sb.move(before)
	} else if body.SDP != nil {
		answer.SDP = sb.describe(a.implicit || body.Info == nil)
	}
	return a.headers, answer, err
}

// Answered follows the client's media.
func (sb *standby) Answered(a sip.Answer) {
	d, err := sb.narrow(a.SDP)
	if err != nil {
		return
	}
	d.Floor.Params = sb.description().Floor.Params
	sb.move(d)
	if r := sb.current(); r != nil {
		r.onLoop(func() { _ = r.leg.adopt(sb.description()) }) // the format is the same
	}
}

// The server never invites to a pre-established session.
func (*standby) Progress(*sip.Response)            {}
func (*standby) Established(*sip.Response, []byte) {}
func (*standby) Informed(sip.Info)                 {}

// Closing is release step 1, also for the call that rides on the session.
func (sb *standby) Closing(e sip.Ending) {
	s := sb.s
	s.mu.Lock()
	if s.standbysOf[sb.user.key] = slices.DeleteFunc(s.standbysOf[sb.user.key], func(other *standby) bool { return other == sb }); len(s.standbysOf[sb.user.key]) == 0 {
		delete(s.standbysOf, sb.user.key)
	}
	s.mu.Unlock()
	sb.mu.Lock()
	r := sb.ride
	sb.open = false
	sb.mu.Unlock()
	if r != nil {
		r.onLoop(func() { r.finish(sip.Ending{Cause: e.Cause, Refusal: &sip.Refusal{Status: 480}}) })
	}
}

// Closed is release step 2.
func (sb *standby) Closed() {
	sb.bearer.Close()
	sb.s.mu.Lock()
	defer sb.s.mu.Unlock()
	if sb.s.standbys[sb.id] != nil {
		delete(sb.s.standbys, sb.id)
		sb.s.noteFreed()
	}
}

func (sb *standby) abort() {
	sb.loop.Halt()
	sb.Closed()
}
