package ua

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/monp"
	"github.com/talkburst/talkburst/sip"
)

// OffNetwork makes a UA talk to its group over IP multicast, with no server (TS 24.379 10.2).
type OffNetwork struct {
	// Address is the group's multicast address, with the port for call control.
	Address netip.AddrPort
	Group   string
	Timers  offnetwork.Timers
}

// ErrOffNetwork is returned for what needs a server.
var ErrOffNetwork = errors.New("that needs a server, and the UA is off-network")

func (o *OffNetwork) check(user string) error {
	if !o.Address.Addr().IsMulticast() || o.Address.Port() == 0 {
		return fmt.Errorf("%v is not a multicast address with a port, such as 239.255.0.1:%d", o.Address, monp.Port)
	}
	if len(user) > 255 || len(o.Group) > 255 {
		return errors.New("an identity can be at most 255 octets long")
	}
	_, err := parseIdentity("the group", o.Group)
	return errors.Join(err, o.Timers.Validate())
}

// The timers of annex B.3, and the refresh interval.
const (
	probeWait     = 150 * time.Millisecond // TFG1
	probeInterval = 40 * time.Millisecond  // TFG3
	probeResponse = time.Second / 12
	refresh       = 10 * time.Second
	offNetHops    = 255
)

// radio is off-network call control (10.2.2). It lasts as long as the UA, so that it hears of calls that others start.
type radio struct {
	ua      *UA
	cfg     OffNetwork
	local   netip.Addr // invalid if the routing table is to choose
	sender  *media.Multicast
	control *media.Multicast

	call *Call
	// state is the announcement of that call, once it is established.
	state monp.Message
	// left is the call that the user has left, or could not join. Its announcements are ignored.
	left        floor.Optional[uint16]
	timer, wait loop.Timer // TFG2 or TFG3, and TFG1
	answering   bool
}

func (u *UA) startRadio() (err error) {
	r := &radio{ua: u, cfg: *u.cfg.OffNetwork, local: u.cfg.Listen.Addr()}
	if r.sender, err = u.ports.NewSender(r.local, r.cfg.Address, offNetHops); err != nil {
		return err
	}
	u.loop.Sync(func() {
		u.radio, u.flow.Local = r, r.sender.Addr
		r.control, err = r.join(session.MONP, r.cfg.Address, func(from netip.AddrPort, data []byte) {
			if m, err := monp.Parse(data); err == nil {
				u.loop.Sync(func() { r.receive(m) })
			}
		})
	})
	if err != nil {
		r.close()
	}
	return err
}

func (r *radio) join(protocol session.Protocol, group netip.AddrPort, handle func(netip.AddrPort, []byte)) (*media.Multicast, error) {
	return r.ua.ports.Join(protocol, r.local, group, r.sender, handle)
}

func (r *radio) close() {
	r.sender.Close()
	r.control.Close()
}

func (r *radio) send(m monp.Message) {
	m.Group = r.cfg.Group
	if data, err := m.Marshal(); err == nil { // no element is long
		r.sender.Send(session.MONP, r.cfg.Address, data)
	}
}

func (r *radio) newCall(p phase) *Call {
	c := r.ua.newCall(Details{Kind: session.OffNetwork, Target: r.cfg.Group}, p)
	r.call, r.left, c.floorSSRC = c, floor.Optional[uint16]{}, c.talk.ssrc
	r.ua.enrol(c)
	return c
}

// dial looks for the group's call, and starts one if there is none (10.2.2.4.2.1, 10.2.2.4.3.1).
func (r *radio) dial(d Dial) (*Call, error) {
	switch {
	case d.Kind == session.Private || d.Kind == session.Broadcast || sip.Identity(d.Target) != sip.Identity(r.cfg.Group):
		return nil, fmt.Errorf("off-network, the only call is a group call in %s", r.cfg.Group)
	case r.call != nil:
		return nil, fmt.Errorf("%w with %s", ErrBusy, r.cfg.Group)
	}
	c := r.newCall(dialling)
	c.declared = d.Urgency
	r.probe()
	r.wait.Set(r.ua.loop, probeWait, func() {
		now := r.ua.loop.Now()
		r.enter(monp.Message{
			Type: monp.Announcement, CallID: uint16(rand.UintN(1 << 16)), CallType: callTypes[d.Urgency], Refresh: refresh, Confirm: true,
			Started: now.Truncate(time.Second), Changed: now.Truncate(time.Second), User: r.ua.cfg.User, ChangedBy: r.ua.cfg.User, SDP: r.describe(),
		}, true, d.Kind == session.Prearranged)
	})
	return c, nil
}

func (r *radio) probe() {
	r.send(monp.Message{Type: monp.Probe})
	r.timer.Set(r.ua.loop, probeInterval, r.probe)
}

// describe draws the media ports from the group's name, so that radios that start a call at once
// agree on them, and groups that share an address almost never do.
func (r *radio) describe() string {
	const first, slots = 10000, 2500
	at := func(offset uint32) netip.AddrPort {
		slot := crc32.ChecksumIEEE(fmt.Append(nil, sip.Identity(r.cfg.Group), r.cfg.Address.Port())) % slots
		if first+4*slot == uint32(r.cfg.Address.Port())&^3 {
			slot++
		}
		return netip.AddrPortFrom(r.cfg.Address.Addr(), uint16(first+4*slot+offset))
	}
	d := sdp.Description{Audio: sdp.Audio{Addr: at(0), Formats: r.ua.cfg.formats()[:1]}, Floor: sdp.Floor{Addr: at(2)}}
	d.Floor.Params.Queueing = r.ua.floorOffer().Queueing & sdp.QueueingPublished
	return string(new(negotiate.Origin).Marshal(d))
}

// enter makes an announcement the call's: the user's own, or one that it joins or merges into.
func (r *radio) enter(m monp.Message, own, talk bool) {
	c := r.call
	r.wait.Stop()
	if r.state = m; own { // the announcement goes ahead of the first floor message
		r.announce()
	} else {
		r.schedule()
	}
	if err := c.tune(m, talk); err != nil {
		c.ending = Event{Type: map[bool]EventType{false: CallFailed, true: CallReleased}[c.phase == established], Status: 488, Reason: reasonOf(err)}
		r.leave()
		return
	}
	if !own && m.Confirm {
		r.send(monp.Message{Type: monp.Accept, CallID: m.CallID, CallType: m.CallType, User: r.ua.cfg.User})
	}
}

func reasonOf(err error) string { return sip.RefusalOf(err).Text }

// announce is 10.2.2.4.4.1.
func (r *radio) announce() {
	m := r.state
	m.Answers = r.answering
	r.send(m)
	r.schedule()
}

// schedule restarts TFG2. Whoever's runs out first announces the call for all.
func (r *radio) schedule() {
	interval := max(r.state.Refresh, time.Second)
	r.answering = false
	r.timer.Set(r.ua.loop, interval*2/3+rand.N(interval*2/3), r.announce)
}

func (r *radio) announceSoon(answering bool) {
	if due := r.ua.loop.Now().Add(rand.N(probeResponse)); r.timer.Due().After(due) && !r.answering {
		r.timer.At(r.ua.loop, due, r.announce)
	}
	r.answering = r.answering || answering
}

func (r *radio) receive(m monp.Message) {
	running := r.call != nil && r.call.phase == established
	switch {
	case sip.Identity(m.Group) != sip.Identity(r.cfg.Group) || r.ua.closing:
	case m.Type == monp.Probe && running: // 10.2.2.4.2.3
		r.announceSoon(true)
	case m.Type == monp.Accept && running:
		r.call.introduce()
	case m.Type != monp.Announcement || r.left == floor.Some(m.CallID):
	case r.call == nil: // 10.2.2.4.3.3
		r.newCall(ringing)
		r.enter(m, false, false)
	case !running: // 10.2.2.4.3.2
		r.enter(m, false, false)
	case m.CallID == r.state.CallID && m.User == r.state.User:
		r.follow(m)
	case prevails(m, r.state):
		r.enter(m, false, false)
	default: // the other call's radios should hear of this one
		r.announceSoon(false)
	}
}

// prevails decides between two calls of one group: the more urgent, then the older, then the lower identifier (10.2.2.4.6.1).
func prevails(a, b monp.Message) bool {
	return cmp.Or(cmp.Compare(urgencyOf(b), urgencyOf(a)), a.Started.Compare(b.Started), cmp.Compare(a.CallID, b.CallID), cmp.Compare(a.User, b.User)) < 0
}

var callTypes = [...]monp.CallType{floor.Normal: monp.Basic, floor.ImminentPeril: monp.ImminentPeril, floor.Emergency: monp.Emergency}

func urgencyOf(m monp.Message) floor.Urgency {
	return floor.Urgency(max(0, slices.Index(callTypes[:], m.CallType)))
}

// follow takes over a later change of the call's type, and corrects an announcement that is behind.
func (r *radio) follow(m monp.Message) {
	switch order := cmp.Or(m.Changed.Compare(r.state.Changed), cmp.Compare(urgencyOf(m), urgencyOf(r.state))); {
	case order < 0:
		r.announceSoon(false)
		return
	case order > 0:
		r.state.CallType, r.state.Changed, r.state.ChangedBy = m.CallType, m.Changed, m.ChangedBy
		r.call.details.Urgency = urgencyOf(m)
		r.call.announceUrgency(m.ChangedBy)
	}
	if m.Answers || !r.answering {
		r.schedule()
	}
}

// declare changes the call's type. No server can refuse that.
func (r *radio) declare(u floor.Urgency) {
	c, now := r.call, r.ua.loop.Now().Truncate(time.Second)
	if r.state.Changed = r.state.Changed.Add(time.Second); now.After(r.state.Changed) {
		r.state.Changed = now
	}
	r.state.CallType, r.state.ChangedBy, c.declared, c.details.Urgency = callTypes[u], r.ua.cfg.User, u, u
	r.announce()
	r.timer.Set(r.ua.loop, 2*probeInterval, r.announce) // once more, in case it was lost
	c.announceUrgency(r.ua.cfg.User)
}

// leave sends nothing but the Floor Release of a talker, or of one who waits (10.2.2.4.5.1).
func (r *radio) leave() {
	c := r.call
	if r.timer.Stop(); c.machine != nil {
		for _, m := range c.machine.Release(r.ua.loop.Now()).Send {
			c.sendFloor(m)
		}
	}
	if r.wait.Stop(); r.state.Type != 0 {
		r.left = floor.Some(r.state.CallID)
	}
	r.call, r.state, r.answering = nil, monp.Message{}, false
	c.drop(sip.Ending{Cause: sip.EndedLocally})
}
