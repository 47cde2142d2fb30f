package server

import (
	"cmp"
	"slices"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/sip"
)

// message takes a MESSAGE: a regroup request, a listening report, an alert, or the end of a group's emergency.
func (s *Server) message(in *sip.Incoming) error {
	who, err := s.identifyUser(in)
	if err != nil {
		return err
	}
	body, err := in.Content()
	info := cmp.Or(body.Info, new(sip.Info))
	from := device{sender: who, clientID: info.ClientID, source: in.Flow}
	switch {
	case err != nil:
		return err
	case body.Regroup != nil:
		return s.regroup(in, who, *body.Regroup)
	case body.Listening != nil:
		return s.listeningReport(in, from, *body.Listening)
	case info.Alert == sip.Absent && info.Emergency != sip.False && info.ImminentPeril != sip.False:
		return sip.Refuse(403, "100 function not allowed due to the MESSAGE holding no alert, cancellation, regroup request or listening report")
	}
	g := s.dir().groups[s.dir().resolve(info.RequestURI)]
	switch {
	case g == nil:
		return sip.WarnNoSuchGroup
	case !g.has(who.user):
		return sip.WarnNotAffiliated
	case g.constituents != nil && info.Alert != sip.Absent:
		return sip.Refuse(403, "100 function not allowed due to alerts going to the user's own group, not to a temporary one")
	}
	by := declarer{user: who.user, name: who.user.ID, rights: g.members[who.user.key], group: g, alarm: s.alarmOf(g)}
	if who.user.Privacy {
		by.name = anonymous
	}
	return s.owning(g, in, func(*cluster.Unit) error { return s.passMessage(in, from, by, body) })
}

// passMessage handles a MESSAGE on the loop of the group's call, if there is one.
func (s *Server) passMessage(in *sip.Incoming, from device, by declarer, body sip.Content) error {
	if by.call = s.callOf(by.group); by.call == nil {
		return s.groupMessage(in, from, by, body)
	}
	by.call.loop.Do(func() {
		if by.call.phase != running {
			by.call = nil
		}
		if err := s.groupMessage(in, from, by, body); err != nil {
			s.refuse(in, err)
		}
	})
	return nil
}

// groupMessage is TS 24.379 12.1.3.1 to 12.1.3.3.
func (s *Server) groupMessage(in *sip.Incoming, from device, by declarer, body sip.Content) error {
	if body.Info.Alert != sip.Absent {
		if err := s.alert(by, body); err != nil {
			return err
		}
	}
	if err := s.cancel(by, *body.Info); err != nil {
		return err
	}
	state := by.alarm.state("").urgency
	in.Respond(sip.Response{Status: 200, Message: sip.Content{Info: &sip.Info{
		Emergency: sip.FlagOf(state == floor.Emergency), ImminentPeril: sip.FlagOf(state == floor.ImminentPeril),
	}}.Message()})
	if body.Info.Alert == sip.Absent {
		return nil
	}
	if body.Info.Alert == sip.True && !from.affiliated(s.registry.find(from.impu), by.group) {
		s.affiliateImplicitly(from, by.group)
	}
	receipt := sip.Info{Alert: body.Info.Alert, AlertReceived: true, ClientID: from.clientID}
	s.tell(slices.DeleteFunc(s.targets(by.user, nil), func(t target) bool { return !t.same(from) }), by.group, sip.Content{Info: &receipt})
	return nil
}

// alert raises the user's emergency alert, or cancels its own or, for a dispatcher, another's.
// An alert always names its user, since help could not come otherwise.
func (s *Server) alert(by declarer, body sip.Content) error {
	raise, whose := body.Info.Alert == sip.True, by.user
	if !raise && body.Info.OriginatedBy != "" {
		whose = s.dir().users[s.dir().resolve(body.Info.OriginatedBy)]
	}
	switch {
	case raise && !by.rights.may(MayAlert):
		return notAllowed("the user having no right to raise an alert", sip.Info{Alert: sip.False})
	case !whose.is(by.user) && !floorserver.Dispatcher(by.rights.Type):
		return notAllowed("only a dispatcher being allowed to cancel another's alert", sip.Info{Alert: sip.True})
	case whose == nil || !raise && !by.alarm.alerted(whose.key):
		return nil
	}
	by.alarm.setAlert(alert{whose, body.Location}, raise)
	s.saveAlarm(by.group)
	s.log.Warn("emergency alert", "group", by.group.ID, "user", whose.ID, "raised", raise, "by", by.user.ID)
	s.report(Event{Type: map[bool]EventType{true: AlertRaised, false: AlertCancelled}[raise], Group: by.group.ID, User: whose.ID, Urgency: by.alarm.state("").urgency})
	info := sip.Info{Alert: body.Info.Alert, CallingUser: by.user.ID}
	if !whose.is(by.user) {
		info.OriginatedBy = whose.ID
	}
	s.tellMembers(by.group, by.user.is, sip.Content{Info: &info, Location: body.Location})
	return nil
}

// repeatAlerts sends the alerts that are open to a client that has newly affiliated (12.1.3.4).
func (s *Server) repeatAlerts(u *user, g *group, ch change) {
	for _, al := range s.alarmOf(g).openAlerts() {
		before := s.targetsIn(ch.before, u, g)
		s.tell(slices.DeleteFunc(s.targetsIn(ch.after, u, g), func(t target) bool {
			return u.is(al.user) || slices.ContainsFunc(before, func(old target) bool { return old.same(t.device) })
		}), g, sip.Content{Info: &sip.Info{Alert: sip.True, CallingUser: al.user.ID}, Location: al.location})
	}
}

func (s *Server) tellMembers(g *group, except func(*user) bool, body sip.Content) {
	s.tell(s.members(g, except), g, body)
}

// tell sends a MESSAGE about a group to each target.
func (s *Server) tell(targets []target, g *group, body sip.Content) {
	if s.fleet != nil && !s.fleet.node.Valid() { // the group may be another node's, and in another state
		return
	}
	owner := s.presence.loop
	owner.Do(func() {
		for _, t := range targets {
			own, headers := body, s.service()
			own.Info = new(*body.Info)
			if own.Info.RequestURI, own.Info.CallingGroup = t.user.ID, g.ID; t.core {
				headers = append(headers, s.newChargingVector())
			}
			s.endpoint.Open(owner, t.dialog(g.ID)).Request("MESSAGE", own.Message(headers...), func(r *sip.Response) {
				if !r.OK() {
					s.log.Warn("a member was not told", "group", g.ID, "user", t.user.ID, "cause", r.Refusal())
				}
			})
		}
	})
}
