package server

import (
	"slices"
	"strings"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// declaredIn returns what a client's indicators declare.
func declaredIn(info sip.Info) floor.Urgency { return negotiate.Urgency(&info, floor.Normal) }

func (s *Server) resourcePriority(u floor.Urgency) sip.Header {
	return sip.H("Resource-Priority", negotiate.ResourcePriority(s.dir().cfg.ResourcePriority, u))
}

// notAllowed is a 403 whose body gives the state as it remains (TS 24.379 6.3.3.1.14).
func notAllowed(why string, state sip.Info) error {
	return &sip.Refusal{Status: 403, Text: "100 function not allowed due to " + why, Info: &state}
}

// checkDeclaration refuses a state or a Resource-Priority that the user has no right to (6.3.3.1.13, 10.1.1.4.2).
func (s *Server) checkDeclaration(rights Member, headers sip.Headers, info sip.Info, a *alarm) error {
	switch {
	case info.Emergency == sip.True && info.ImminentPeril == sip.True:
		return sip.WarnContradiction
	case info.Emergency == sip.True && !rights.may(MayDeclareEmergency):
		return notAllowed("the user having no right to declare an emergency", sip.Info{Emergency: sip.False, Alert: sip.False})
	case info.ImminentPeril == sip.True && !rights.may(MayDeclarePeril):
		return notAllowed("the user having no right to declare imminent peril", sip.Info{ImminentPeril: sip.False})
	}
	values := headers.List("Resource-Priority")
	for u := floor.Emergency; len(values) > 0 && u > max(declaredIn(info), a.state("").urgency); u-- {
		if slices.ContainsFunc(values, func(v string) bool { return strings.EqualFold(v, s.resourcePriority(u).Value) }) {
			return notAllowed("a Resource-Priority that the call's state does not call for", sip.Info{Emergency: sip.False})
		}
	}
	return nil
}

// declarer is a user who changes the state of a group or of a private call.
type declarer struct {
	user   *user
	name   string // as others are told
	rights Member
	group  *group
	alarm  *alarm
	// call is nil for a MESSAGE.
	call *call
}

// cancel takes back the user's own declaration. That never ends another's; a dispatcher's word
// ends them all, unless one of those users is talking.
func (s *Server) cancel(by declarer, info sip.Info) error {
	before, dispatcher := by.alarm.state(""), floorserver.Dispatcher(by.rights.Type)
	remains := *negotiate.Declare(new(sip.Info), floor.Normal, before.urgency)
	switch {
	case before.urgency == floor.Normal || negotiate.Urgency(&info, before.urgency) >= before.urgency || declaredIn(info) != floor.Normal:
		return nil
	case !dispatcher && by.alarm.of(by.user.key) != before.urgency:
		return notAllowed("only a dispatcher being allowed to cancel what another has declared", remains)
	case dispatcher && by.call != nil && by.call.emergencyTalker(by.user):
		return notAllowed("a user in an emergency being the talker", remains)
	}
	by.alarm.remove(func(d declaration) bool { return d.key == by.user.key || dispatcher && !d.linked })
	s.changed(by, before, declaration{key: by.user.key, name: by.name, who: by.user.ID})
	return nil
}

// declare carries out what checkDeclaration has passed, and reports whether a part was left undone.
func (s *Server) declare(by declarer, body sip.Content) (partly bool) {
	before, d := by.alarm.state(""), declaration{key: by.user.key, name: by.name, who: by.user.ID, urgency: declaredIn(*body.Info)}
	// One client says alert-ind false in every INVITE, so that counts only along with the end of an emergency.
	if body.Info.Alert == sip.True || body.Info.Alert == sip.False && body.Info.Emergency == sip.False {
		partly = by.group == nil && body.Info.Alert == sip.True || by.group != nil && s.alert(by, body) != nil
	}
	switch {
	case d.urgency == floor.Normal:
	case d.urgency < before.urgency || d.urgency == floor.ImminentPeril && by.group == nil: // a private call knows no imminent peril
		return true
	case by.alarm.set(d):
		s.changed(by, before, d)
	}
	return partly
}

func (s *Server) changed(by declarer, before, news declaration) {
	s.log.Warn("urgency declared", "user", by.user.ID, "group", by.group.index(), "declares", news.urgency, "state", by.alarm.state("").urgency)
	s.announceUrgency(by.group, before, news, by.call)
}

// announceUrgency brings the call into line with the alarm, and tells the members who are not in it
// (6.3.3.1.11). That a further user has an emergency is news to all. c is needed only for a private call.
func (s *Server) announceUrgency(g *group, before, news declaration, c *call) {
	if g == nil {
		s.report(Event{Type: UrgencyChanged, Call: c.id, User: news.who, Urgency: c.alarm.state("").urgency})
		c.loop.Do(c.followUrgency)
		c.loop.Do(c.touch)
		return
	}
	a := s.alarmOf(g)
	s.report(Event{Type: UrgencyChanged, Group: g.ID, User: news.who, Urgency: a.state("").urgency})
	s.runTNG2(g, a)
	s.saveAlarm(g)
	after := a.state("").urgency
	tell := func(knows func(*user) bool) {
		if after == before.urgency && news.urgency != floor.Emergency {
			return
		}
		info := *negotiate.Declare(&sip.Info{CallingUser: news.name}, before.urgency, after)
		s.tellMembers(g, func(u *user) bool { return u.key == news.key || after != before.urgency && knows(u) }, sip.Content{Info: &info})
	}
	if c = s.callOf(g); c == nil {
		tell(func(*user) bool { return false })
		return
	}
	c.loop.Do(func() {
		c.followUrgency()
		tell(func(u *user) bool { return len(c.byUser[u.key]) > 0 })
	})
}
