package server

import (
	"cmp"
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"

	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// sender is who a request has been proved to come from.
type sender struct {
	// user is nil for a subscriber of the core who is not, or not yet, an MCPTT user.
	user *user
	// impu is the key of the sender's record in the registry.
	impu string
	core bool
}

func (s *Server) trusts(in *sip.Incoming) bool {
	certified := s.dir().cfg.TLS == nil || s.dir().cfg.TLS.ClientCAs == nil || in.Flow.Certified
	return certified && within(s.dir().cfg.Trusted, in.Source.Addr())
}

func within(networks []netip.Prefix, ip netip.Addr) bool {
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(ip.WithZone("")) })
}

// identify believes the core's word for a sender, and makes anyone else prove it by digest.
func (s *Server) identify(in *sip.Incoming) (sender, error) {
	identities := asserted(in)
	if len(identities) == 0 || !s.trusts(in) {
		return s.authenticate(in, in.From.URI)
	}
	if slices.Contains(identities, s.dir().psi.Identity()) {
		return sender{}, sip.Refuse(482, "the core has sent the server's own request back: trigger on originating requests only")
	}
	unbound := sender{impu: identities[0], core: true}
	for _, impu := range identities {
		record := s.registry.find(impu)
		if u := s.userOf(record); u != nil {
			return sender{u, record.IMPU, true}, s.charge(in, u)
		}
		if !record.Empty() {
			unbound.impu = record.IMPU
		}
	}
	return unbound, nil
}

// identifyUser is identify for requests that only MCPTT users may make.
func (s *Server) identifyUser(in *sip.Incoming) (sender, error) {
	who, err := s.identify(in)
	if err == nil && who.user == nil {
		err = sip.WarnUserUnknown
	}
	return who, err
}

func (s *Server) authenticate(in *sip.Incoming, claimed string) (sender, error) {
	key := s.dir().resolve(claimed)
	u := s.dir().users[key]
	if u == nil {
		u = new(user) // challenged like any other, and then refused
	}
	err := s.verify(in, strings.Clone(key[:min(len(key), 255)]), u.secret(), u.names...)
	if err == nil {
		err = s.charge(in, u)
	}
	return sender{user: u, impu: u.key}, err
}

// guard lets a dialog's requests come from a new address only if they prove to be the same sender's.
func (s *Server) guard(d device) func(*sip.Incoming) error {
	u, core, ip := d.user, d.core, d.source.Remote.Addr()
	return func(in *sip.Incoming) error {
		if core && s.trusts(in) || u.names == nil && in.Source.Addr() == ip { // only a peer's link has no name
			return nil
		}
		now := cmp.Or(s.dir().users[u.key], new(user))
		return s.verify(in, u.key, now.secret(), now.names...)
	}
}

// asserted returns the identities that the core gives for the originator. The served user comes
// first: it is the registered identity, whereas another application server may have changed
// P-Asserted-Identity (RFC 5502). In the terminating case it is not the originator at all.
func asserted(in *sip.Incoming) []string {
	var identities []string
	if served, err := in.Headers.Address("P-Served-User"); err == nil && strings.EqualFold(served.Params.Get("sescase"), "orig") {
		identities = append(identities, sip.Identity(served.URI))
	}
	return append(identities, identitiesIn(in.Headers, "P-Asserted-Identity")...)
}

func identitiesIn(headers sip.Headers, name string) []string {
	var identities []string
	for _, value := range headers.List(name) {
		if a, err := sip.ParseAddress(value); err == nil {
			identities = append(identities, sip.Identity(a.URI))
		}
	}
	return identities
}

// userOf returns the MCPTT user that a record of the core belongs to, or nil.
func (s *Server) userOf(r store.Record) *user {
	if r.Authorised != "" {
		return s.dir().users[r.Authorised]
	}
	for _, impu := range append([]string{r.IMPU}, r.Associated...) {
		if u := s.dir().bound(impu); u != nil {
			return u
		}
	}
	return nil
}

// authorise checks the access token in a request, if there is one and a key set to check it
// with (TS 24.379 7.3.2, 7.3.3). It returns the MCPTT ID to bind the sender's IMPU to, or "".
func (s *Server) authorise(who sender, info *sip.Info) (string, error) {
	if s.dir().tokens == nil || info == nil || info.AccessToken == "" {
		return "", nil
	}
	id, err := s.dir().tokens.verify(s.clock.Now(), info.AccessToken)
	u := s.dir().users[sip.Identity(id)]
	switch {
	case err != nil:
		s.noisy.Info("access token refused", "impu", who.impu, "cause", err)
	case u == nil || !who.core && u != who.user:
		s.noisy.Info("access token refused", "impu", who.impu, "cause", "its mcptt_id is not this user", "mcptt_id", id)
	default:
		return u.key, nil
	}
	return "", sip.WarnAuthorisationFailed
}

// echoCharging puts the core's charging identifiers in every response (TS 24.229 5.7.2).
func (s *Server) echoCharging(in *sip.Incoming) {
	vector := sip.Params(in.Headers.Get("P-Charging-Vector"))
	if icid := vector.Get("icid-value"); icid != "" && s.trusts(in) {
		value := "icid-value=" + token(icid)
		if origin := vector.Get("orig-ioi"); origin != "" {
			value += ";orig-ioi=" + token(origin)
		}
		in.Always(sip.H("P-Charging-Vector", value+";term-ioi="+s.dir().psi.Host))
	}
}

func (s *Server) newChargingVector() sip.Header {
	return sip.H("P-Charging-Vector", "icid-value="+rand.Text()+";orig-ioi="+s.dir().psi.Host)
}

// token quotes a parameter value if it needs that.
func token(value string) string {
	if strings.ContainsAny(value, " ;,=:/@") {
		return `"` + value + `"`
	}
	return value
}
