package server

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// request is an INVITE, or a REFER that stands for one, that has passed every check that needs no call.
type request struct {
	in *sip.Incoming
	device
	uri     string
	headers sip.Headers
	content sip.Content
	info    sip.Info
	offer   sdp.Description
	kind    session.Kind
	// One of group and callee is set. rejoin is set if the INVITE names a session.
	group  *group
	callee *user
	rejoin *call
	// unaffiliated is set for a chat call or an urgent one, which affiliates whoever joins it.
	unaffiliated bool
	// standby is set for a REFER, and link for the INVITE of a temporary group's controlling function.
	standby *standby
	link    *link
}

// invite takes an INVITE that begins a dialog.
func (s *Server) invite(in *sip.Incoming) (err error) {
	p, who := s.dir().peers[sip.Identity(in.From.URI)], sender{}
	if p != nil {
		err = s.verify(in, p.ID, sip.Secret{Password: p.Password}, p.username)
	} else {
		who, err = s.identifyUser(in)
	}
	if err != nil {
		return err
	}
	r := &request{in: in, device: device{sender: who, source: in.Flow}, uri: in.URI}
	if err := r.read(in.Message); err != nil {
		return err
	}
	contact, err := in.Headers.Address("Contact")
	if r.contact = contact.URI; err != nil {
		return sip.Refuse(400, err.Error())
	}
	switch r.offer, err = s.parseSDP(r.content.SDP); {
	case err != nil:
		return err
	case p != nil:
		return s.inviteFromPeer(r, p)
	case s.dir().resolve(in.URI) == sip.Identity(negotiate.PreEstablishedPSI(s.dir().cfg.Identity)):
		return s.preEstablish(r)
	}
	return s.place(r)
}

func (r *request) read(m sip.Message) (err error) {
	r.content, err = m.Content()
	r.headers, r.info = m.Headers, *cmp.Or(r.content.Info, new(sip.Info))
	r.clientID = cmp.Or(r.info.ClientID, r.clientID)
	return err
}

// place checks a request in the order of TS 24.379 10.1.1.3.1.1 and 10.1.1.4.2, and hands it to its call.
func (s *Server) place(r *request) error {
	err := s.address(r, r.info, r.content.Recipients)
	switch {
	case err != nil:
	case r.group != nil:
		err = s.checkGroup(r, r.info)
	default:
		err = s.checkPrivate(r)
	}
	if err = cmp.Or(err, s.checkRoom(r)); err != nil {
		return err
	}
	return s.route(r)
}

// address works out whom the INVITE is for. The bodies decide; a plain SIP tool has only the Request-URI.
func (s *Server) address(r *request, info sip.Info, recipients []string) error {
	if isSessionIdentity(r.uri) {
		if r.rejoin = s.callAt(r.uri); r.rejoin != nil {
			r.group = s.dir().groups[r.rejoin.groupKey]
		}
		if r.group == nil {
			return sip.WarnNoSuchCall
		}
		return nil
	}
	named := s.dir().resolve(cmp.Or(info.RequestURI, r.uri))
	switch info.SessionType {
	case sip.Prearranged, sip.Chat:
		if r.group = s.dir().groups[named]; r.group == nil {
			return sip.WarnNoSuchGroup
		}
		return nil
	case sip.Private:
	case "":
		if r.group = s.dir().groups[named]; r.group != nil {
			return nil
		}
	default:
		return sip.Refuse(403, fmt.Sprintf("100 function not allowed due to unsupported session-type %.40s", info.SessionType))
	}
	if len(recipients) == 1 {
		named = s.dir().resolve(recipients[0])
	} else if len(recipients) > 1 || info.SessionType == sip.Private && s.dir().users[s.dir().resolve(r.uri)] == nil || named == s.dir().psi.Identity() {
		return sip.WarnNoCalledParty
	}
	if r.callee = cmp.Or(s.dir().users[named], s.dir().impus[named]); r.callee == nil {
		return sip.Refuse(404, "there is no user or group "+named)
	}
	return nil
}

func (s *Server) checkGroup(r *request, info sip.Info) error {
	g := r.group
	rights, member := g.members[r.user.key]
	r.kind, r.unaffiliated = g.Kind, g.constituents == nil && !r.affiliated(s.registry.find(r.impu), g)
	switch refusal := s.checkDeclaration(rights, r.headers, info, s.alarmOf(g)); {
	case !member:
		return sip.WarnNotMember
	case info.SessionType == sip.Chat && g.Kind != session.Chat:
		return sip.WarnGroupIsPrearranged
	case info.SessionType == sip.Prearranged && g.Kind == session.Chat:
		return sip.WarnGroupIsChat
	case refusal != nil:
		return refusal
	case r.unaffiliated && g.Kind != session.Chat && declaredIn(info) == floor.Normal:
		return sip.WarnNotAffiliated
	case info.Broadcast && g.Kind != session.Chat:
		r.kind = session.Broadcast
	}
	return nil
}

func (s *Server) checkPrivate(r *request) error {
	if r.kind = session.Private; r.forcesAnswer() && !r.user.MayForceAnswer {
		return sip.WarnMayNotForce
	}
	return s.checkDeclaration(r.user.privateRights(), r.headers, r.info, new(alarm))
}

func (r *request) forcesAnswer() bool { return r.headers.Has("Priv-Answer-Mode", "Auto") }

func (r *request) wantsPrivacy() bool {
	for value := range strings.FieldsFuncSeq(r.headers.Get("Privacy"), func(c rune) bool { return c == ';' || c == ',' || c == ' ' }) {
		if strings.EqualFold(value, "id") || strings.EqualFold(value, "user") {
			return true
		}
	}
	return false
}

// route hands a request to the group's call, or to a new one. When two members start a call at
// once, both thus reach the same loop, and the later one joins.
func (s *Server) route(r *request) error {
	return s.owning(r.group, r.in, func(unit *cluster.Unit) error {
		c, err := s.callFor(r.group, r.rejoin, unit)
		if err == nil {
			c.loop.Do(func() {
				if err := c.admit(r); err != nil {
					s.refuse(r.in, err)
				}
			})
		}
		return err
	})
}

// callFor returns the known call, or else the group's, or else a new one.
func (s *Server) callFor(g *group, known *call, unit *cluster.Unit) (*call, error) {
	a := s.alarmOf(g)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping {
		return nil, errStopping
	}
	c := cmp.Or(known, s.byGroup[g.index()])
	if c == nil {
		c = newCall(s, newSessionID(unit), g, a, unit)
		s.enlistCall(c)
	}
	return c, nil
}

// enlistCall needs s.mu.
func (s *Server) enlistCall(c *call) {
	if s.calls[c.id] = c; c.group != nil {
		s.byGroup[c.groupKey] = c
	}
}

func (s *Server) callOf(g *group) *call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byGroup[g.key]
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
