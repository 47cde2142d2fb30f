package server

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// request is an INVITE that has passed every check that needs no call.
type request struct {
	in *sip.Incoming
	device
	offer sdp.Description
	kind  session.Kind
	// One of group and callee is set. rejoin is set if the INVITE names a session.
	group  *group
	callee *user
	rejoin *call
	// unaffiliated is set for a chat call, which affiliates whoever joins it.
	unaffiliated bool
}

// invite checks an INVITE in the order of TS 24.379 10.1.1.3.1.1 and 10.1.1.4.2, and hands it to its call.
func (s *Server) invite(in *sip.Incoming) error {
	who, err := s.identifyUser(in)
	if err != nil {
		return err
	}
	content, err := in.Content()
	if err != nil {
		return err
	}
	contact, err := in.Headers.Address("Contact")
	if err != nil {
		return sip.Refuse(400, err.Error())
	}
	info := *cmp.Or(content.Info, new(sip.Info))
	r := &request{in: in, device: device{who, info.ClientID, contact.URI, in.Flow}}
	if r.offer, err = negotiate.Parse(content.SDP); err != nil {
		return err
	}
	if err := s.address(r, info, content.Recipients); err != nil {
		return err
	}
	if r.group != nil {
		err = s.checkGroup(r, info)
	} else {
		err = r.checkPrivate()
	}
	if err != nil {
		return err
	}
	return s.route(r)
}

// address works out whom the INVITE is for. The bodies decide; a plain SIP tool has only the Request-URI.
func (s *Server) address(r *request, info sip.Info, recipients []string) error {
	if isSessionIdentity(r.in.URI) {
		if r.rejoin = s.callAt(r.in.URI); r.rejoin == nil || r.rejoin.group == nil {
			return sip.WarnNoSuchCall
		}
		r.group = r.rejoin.group
		return nil
	}
	named := s.dir.resolve(cmp.Or(info.RequestURI, r.in.URI))
	switch info.SessionType {
	case sip.Prearranged, sip.Chat:
		if r.group = s.dir.groups[named]; r.group == nil {
			return sip.WarnNoSuchGroup
		}
		return nil
	case sip.Private:
	case "":
		if r.group = s.dir.groups[named]; r.group != nil {
			return nil
		}
	default:
		return sip.Refuse(403, fmt.Sprintf("100 function not allowed due to unsupported session-type %.40s", info.SessionType))
	}
	if len(recipients) == 1 {
		named = s.dir.resolve(recipients[0])
	} else if len(recipients) > 1 || info.SessionType == sip.Private && s.dir.users[s.dir.resolve(r.in.URI)] == nil || named == s.dir.psi.Identity() {
		return sip.WarnNoCalledParty
	}
	if r.callee = cmp.Or(s.dir.users[named], s.dir.impus[named]); r.callee == nil {
		return sip.Refuse(404, "there is no user or group "+named)
	}
	return nil
}

func (s *Server) checkGroup(r *request, info sip.Info) error {
	g := r.group
	_, member := g.members[r.user]
	r.kind, r.unaffiliated = g.Kind, !r.affiliated(s.registry.find(r.impu), g)
	switch {
	case !member:
		return sip.WarnNotMember
	case info.SessionType == sip.Chat && g.Kind != session.Chat:
		return sip.WarnGroupIsPrearranged
	case info.SessionType == sip.Prearranged && g.Kind == session.Chat:
		return sip.WarnGroupIsChat
	case r.unaffiliated && g.Kind != session.Chat:
		return sip.WarnNotAffiliated
	case info.Broadcast && g.Kind != session.Chat:
		r.kind = session.Broadcast
	}
	return nil
}

func (r *request) checkPrivate() error {
	if r.kind = session.Private; r.forcesAnswer() && !r.user.MayForceAnswer {
		return sip.WarnMayNotForce
	}
	return nil
}

func (r *request) forcesAnswer() bool { return r.in.Headers.Has("Priv-Answer-Mode", "Auto") }

func (r *request) wantsPrivacy() bool {
	for value := range strings.FieldsFuncSeq(r.in.Headers.Get("Privacy"), func(c rune) bool { return c == ';' || c == ',' || c == ' ' }) {
		if strings.EqualFold(value, "id") || strings.EqualFold(value, "user") {
			return true
		}
	}
	return false
}

// route hands a request to the group's call, or to a new one. When two members start a call at
// once, both thus reach the same loop, and the later one joins.
func (s *Server) route(r *request) error {
	s.mu.Lock()
	if s.stopping {
		s.mu.Unlock()
		return errStopping
	}
	c := cmp.Or(r.rejoin, s.byGroup[r.group])
	if c == nil {
		c = newCall(s, r.group)
		if s.calls[c.id] = c; r.group != nil {
			s.byGroup[r.group] = c
		}
	}
	s.mu.Unlock()
	c.loop.Do(func() {
		if err := c.admit(r); err != nil {
			s.refuse(r.in, err)
		}
	})
	return nil
}

func (s *Server) callOf(g *group) *call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byGroup[g]
}

// callAt returns the call that has the URI as its session identity, or nil.
func (s *Server) callAt(uri string) *call {
	u, _ := sip.ParseURI(uri)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls[u.User]
}

const sessionPrefix = "mcptt-session-"

func isSessionIdentity(uri string) bool {
	u, _ := sip.ParseURI(uri)
	return strings.HasPrefix(u.User, sessionPrefix)
}
