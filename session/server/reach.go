package server

import (
	"slices"

	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// target is one INVITE's worth of a user: a device that registered directly, or an IMPU, which the core forks.
type target struct {
	device
	uri    string
	routes []string
	flow   sip.Flow
	manual bool
	// phone is set if it registered without the MCPTT feature tag, and bare once it has refused a multipart body.
	phone, bare bool
	// onDemand is set once its pre-established session has failed the call.
	onDemand bool
	// unprotected is set once it has refused protected media.
	unprotected bool
}

// device tells one of a user's clients from another, as far as that is known.
type device struct {
	sender
	clientID, contact string
	source            sip.Flow
}

// same reports whether both may be one client. A request through the core that has no answer
// yet stands for all the devices of its IMPU.
func (d device) same(other device) bool {
	switch {
	case !d.user.is(other.user) || d.core != other.core:
		return false
	case d.clientID != "" && d.clientID == other.clientID:
		return true
	case d.core:
		return d.impu == other.impu && (d.contact == "" || other.contact == "" || d.contact == other.contact)
	}
	return d.source.Remote == other.source.Remote || d.contact == other.contact && !d.source.NAT
}

// clientIn returns the client ID under which the record knows the device. An INVITE need not have one.
func (d device) clientIn(r store.Record) string {
	if d.clientID != "" && slices.ContainsFunc(r.Clients, func(c store.Client) bool { return c.ID == d.clientID }) {
		return d.clientID
	}
	for _, known := range r.Devices {
		if known.Contact == d.contact || !known.Core && known.Flow.Remote == d.source.Remote || d.clientID == "" && len(r.Devices) == 1 {
			return known.ClientID
		}
	}
	return d.clientID
}

func (d device) affiliated(r store.Record, g *group) bool { return affiliated(r, d.clientIn(r), g) }

// records returns what the registry holds for a user.
func (s *Server) records(u *user) []store.Record {
	return slices.DeleteFunc(s.registry.candidates(u), func(r store.Record) bool { return r.IMPU != u.key && !u.is(s.userOf(r)) })
}

// targets returns the ways to a user. With a group, only affiliated clients count.
func (s *Server) targets(u *user, g *group) []target {
	var targets []target
	records := s.records(u)
	for _, r := range records {
		targets = append(targets, s.targetsIn(r, u, g)...)
	}
	if len(records) == 0 && g == nil && s.dir().cfg.EntryPoint != "" && u.is(s.dir().bound(u.impus[0])) {
		return s.viaCore(u, u.impus[0], store.Device{}, false) // the core may know a user whom it has not reported
	}
	return targets
}

func (s *Server) targetsIn(r store.Record, u *user, g *group) []target {
	var targets, core []target
	bound := u.is(s.userOf(r))
	for _, d := range r.Devices {
		switch manual := answersManually(r, d.ClientID); {
		case g != nil && !affiliated(r, d.ClientID, g):
		case d.Core && bound:
			core = s.viaCore(u, r.IMPU, d, manual) // the latest registration has the current S-CSCF
		case !d.Core && r.IMPU == u.key && u.secret() != sip.Secret{}:
			flow := s.loadFlow(d.Flow, len(d.Routes) == 0)
			targets = append(targets, target{
				device: device{sender{u, r.IMPU, false}, d.ClientID, d.Contact, flow}, uri: d.Contact, routes: d.Routes, flow: flow, manual: manual, phone: !d.MCPTT,
			})
		}
	}
	if len(r.Devices) == 0 && bound && slices.ContainsFunc(r.Clients, func(c store.Client) bool { return c.Core }) && (g == nil || affiliated(r, "", g)) {
		core = s.viaCore(u, r.IMPU, store.Device{}, answersManually(r, ""))
	}
	return append(targets, core...)
}

// viaCore routes to the entry point, or else to the device's S-CSCF (TS 24.229 5.7.3).
func (s *Server) viaCore(u *user, impu string, d store.Device, manual bool) []target {
	t := target{device: device{sender: sender{u, impu, true}}, uri: impu, routes: d.Routes, manual: manual}
	if s.dir().cfg.EntryPoint != "" {
		t.routes, t.flow = []string{looseRoute(s.dir().cfg.EntryPoint)}, s.endpoint.Toward(s.dir().cfg.EntryPoint, sip.Flow{})
	} else if d.Core {
		t.flow = s.loadFlow(d.Flow, false)
	}
	if !t.flow.Remote.IsValid() {
		return nil
	}
	return []target{t}
}

// onChange lets subscribers and running calls follow the registry.
func (s *Server) onChange(ch change) {
	var users []*user
	for _, u := range []*user{s.userOf(ch.before), s.userOf(ch.after), s.dir().users[ch.after.IMPU]} {
		if u != nil && !slices.ContainsFunc(users, u.is) {
			users = append(users, u)
		}
	}
	for _, u := range users {
		s.presence.changed(u, ch.requestID)
		s.reportRegistration(u, ch)
		for _, g := range u.groups {
			s.repeatAlerts(u, g, ch)
			if c := s.callOf(g); c != nil {
				c.loop.Do(func() { c.follow(u, ch) })
			}
		}
	}
}

// affiliateImplicitly adds a group to a client's list, as joining a chat call does (TS 24.379 9.2.2.2.12).
func (s *Server) affiliateImplicitly(d device, g *group) {
	apply := func(r *store.Record) error {
		for _, c := range published(*r, d.clientIn(*r)) {
			if entry, err := client(r, c.ID); err == nil && entry.Listed && !slices.Contains(entry.Groups, g.key) {
				entry.Groups = append(slices.Clip(entry.Groups), g.key)
			}
		}
		return nil
	}
	if err := s.registry.submit(update{impu: d.impu, apply: apply, done: func(store.Record, error) {}}); err != nil {
		s.log.Warn("cannot record an affiliation", "user", d.user.ID, "group", g.ID, "error", err)
	}
}
