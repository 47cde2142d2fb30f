package server

import (
	"cmp"
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// name is what other users are told of the leg's.
func (l *leg) name() string {
	if l.private {
		return anonymous
	}
	return l.user.ID
}

func (l *leg) declarer() declarer {
	return declarer{user: l.user, name: l.name(), rights: l.member(), group: l.call.group, alarm: l.call.alarm, call: l.call}
}

// declareAtSetUp takes the indicators of a first INVITE, which never lower the state.
func (l *leg) declareAtSetUp(body sip.Content) (partly bool) {
	if l.link != nil {
		l.declareForLink(body.Info)
		return false
	}
	return body.Info != nil && (declaredIn(*body.Info) > floor.Normal || body.Info.Alert == sip.True) && l.call.s.declare(l.declarer(), body)
}

// declareForLink takes over the state that the other end has of its own accord.
func (l *leg) declareForLink(info *sip.Info) {
	if info != nil {
		l.setForLink(negotiate.Urgency(info, l.call.alarm.of(l.user.key)), info.CallingUser)
	}
}

func (l *leg) setForLink(u floor.Urgency, by string) {
	before, d := l.call.alarm.state(""), declaration{key: l.user.key, name: by, who: by, urgency: u, linked: true}
	if l.call.alarm.set(d) {
		l.call.s.announceUrgency(l.call.group, before, d, nil)
	}
}

// amendment is what the answer to a re-INVITE needs besides the media.
type amendment struct {
	headers  sip.Headers
	info     *sip.Info
	implicit bool
}

// amend carries out a re-INVITE (TS 24.379 10.1.1.4.7, 10.1.1.4.8). After an error nothing has changed.
func (l *leg) amend(in *sip.Incoming, body sip.Content, offer sdp.Description) (a amendment, err error) {
	c, info := l.call, cmp.Or(body.Info, new(sip.Info))
	if _, err := negotiate.Pick(offer.Audio, c.formats...); err != nil {
		return a, err
	}
	if l.link != nil {
		l.declareForLink(body.Info)
		return a, l.adopt(offer)
	}
	if body.Info != nil { // a refresh may still have the Resource-Priority of a state that has just ended
		if err := c.s.checkDeclaration(l.member(), in.Headers, *info, c.alarm); err != nil {
			return a, err
		}
		if err := c.s.cancel(l.declarer(), *info); err != nil {
			return a, err
		}
		if c.s.declare(l.declarer(), body) {
			a.headers = sip.Headers{in.WarningHeader(sip.WarnInfoPending.Error())}
			c.loop.Do(func() { l.session.Inform(l.trueState()) })
		}
		a.info = new(l.trueState())
		l.told = c.alarm.state("").urgency
	}
	if err = l.adopt(offer); err == nil && declaredIn(*info) > floor.Normal && offer.Floor.Params.ImplicitRequest && c.floor != nil {
		a.implicit = true
		c.floor.handle(func(now time.Time) floorserver.Output { return c.floor.machine.Request(now, l.id) })
	}
	return a, err
}

// trueState gives every indicator as it stands (6.3.3.1.18).
func (l *leg) trueState() sip.Info {
	top := l.call.alarm.state("")
	return sip.Info{
		Emergency: sip.FlagOf(top.urgency == floor.Emergency), ImminentPeril: sip.FlagOf(top.urgency == floor.ImminentPeril),
		Alert: sip.FlagOf(l.call.alarm.alerted(l.user.key)), CallingUser: top.name,
	}
}

// stateInfo returns the indicators that bring the client up to date, or nil if it is, and counts them
// as told. A link is not told what it has declared itself, or neither end could ever cancel it.
func (l *leg) stateInfo() *sip.Info {
	var except string
	if l.link != nil {
		except = l.user.key
	}
	top := l.call.alarm.state(except)
	if top.urgency == l.told || l.plain && l.state != invited && !l.remote.Floor.Enabled() {
		return nil
	}
	info := negotiate.Declare(&sip.Info{CallingUser: top.name}, l.told, top.urgency)
	if l.told = top.urgency; l.told == floor.Emergency { // 6.3.3.1.7
		info.Alert = sip.FlagOf(l.call.alarm.alerted(top.key))
	}
	return info
}

// tellUrgency sends a re-INVITE if the state has changed (6.3.3.1.6, 6.3.3.1.15). That may take the
// place of one that still waits, so a fall cancels both states.
func (c *call) tellUrgency(l *leg) {
	info := l.stateInfo()
	if info == nil {
		return
	}
	if l.told != floor.Emergency {
		info.Emergency, info.ImminentPeril = sip.False, sip.FlagOf(l.told == floor.ImminentPeril)
	}
	if c.group != nil {
		info.CallingGroup = c.group.ID
	}
	l.session.Reoffer(nil, sip.Headers{c.s.resourcePriority(l.told)}, info)
}

// followUrgency brings the floor, the timer and each participant into line with the alarm.
func (c *call) followUrgency() {
	if !c.live() {
		return
	}
	before := c.urgency
	if c.urgency = c.alarm.state("").urgency; (before == floor.Emergency) != (c.urgency == floor.Emergency) {
		c.startLimit()
	}
	c.floor.followUrgency()
	for _, l := range c.sortedLegs() {
		if l.state != joined {
			continue
		}
		if l.link == nil && l.declared != c.alarm.of(l.user.key) {
			c.floor.emit(c.floor.join(l))
		}
		c.tellUrgency(l)
	}
	if c.kind == session.Chat && c.urgency > before { // 10.1.2.4.1.2
		c.inviteMembers(func(u *user) bool { return len(c.byUser[u.key]) > 0 })
	}
}

// emergencyTalker reports whether a user other than this one talks in an emergency.
func (c *call) emergencyTalker(except *user) bool {
	for _, t := range c.floor.talkers {
		if l := c.legs[t.ID]; !l.user.is(except) && l.link == nil && l.declared == floor.Emergency {
			return true
		}
	}
	return false
}
