package server

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// directory is a checked Config, indexed by sip.Identity values. It never changes: a reload makes
// another, so users and groups are told apart by their keys, not by their addresses.
type directory struct {
	cfg    Config
	psi    sip.URI
	users  map[string]*user
	impus  map[string]*user // only those that are listed as such
	groups map[string]*group
	peers  map[string]*peer // with the server itself
	hosts  map[string]*peer // by the groups of theirs that may be patched
	tokens *tokenVerifier   // nil without a key set
}

type user struct {
	User
	key     string
	names   []string // the digest user names
	impus   []string
	dialect negotiate.Dialect
	groups  []*group
}

type group struct {
	Group
	key     string
	members map[string]Member
	// order has the required members first, so that a size limit never leaves them out.
	order        []*user
	constituents []constituent
	// adHoc is set for a temporary group that is in no directory, and lasts as long as its call.
	adHoc bool
}

// checker collects mistakes, so that one run reports them all.
type checker struct {
	errs   []error
	taken  map[string]string // what each identity is in use for
	digest []sip.Algorithm
}

func (c *checker) fail(path string, err error) {
	if err != nil {
		c.errs = append(c.errs, &ConfigError{path, err})
	}
}

// claim checks an identity, and that nothing else has it.
func (c *checker) claim(path, text, role string, schemes ...string) sip.URI {
	u, err := sip.ParseURI(text)
	switch other, taken := c.taken[u.Identity()]; {
	case text == "":
		c.fail(path, errors.New("it is missing"))
	case err != nil:
		c.fail(path, err)
	case !slices.Contains(schemes, u.Scheme) || u.User == "":
		c.fail(path, fmt.Errorf("%q is not a URI such as sip:name@example.org", text))
	case len(text) > 255:
		c.fail(path, errors.New("it is longer than the 255 octets that a floor message can carry"))
	case taken:
		c.fail(path, fmt.Errorf("%s is already %s", text, other))
	}
	c.taken[u.Identity()] = role
	return u
}

func newDirectory(cfg Config) (*directory, error) {
	c := &checker{taken: map[string]string{}, digest: cfg.Digest}
	d := &directory{cfg: cfg, users: map[string]*user{}, impus: map[string]*user{}, groups: map[string]*group{}}
	d.psi = c.claim("sip.identity", cfg.Identity, "the server's identity", "sip")
	c.taken[sip.Identity(negotiate.PreEstablishedPSI(cfg.Identity))] = "the identity for pre-established sessions"
	c.checkNetwork(cfg)
	c.checkSecurity(cfg)
	c.checkCluster(cfg.Cluster)
	inherited := cfg.Floor.Validate()
	c.fail("floor", inherited)
	c.checkResourcePriority(cfg.ResourcePriority)
	if cfg.Tokens.KeySet != nil {
		var err error
		d.tokens, err = newTokenVerifier(cfg.Tokens)
		c.fail("tokens.key_set", err)
	}
	if len(cfg.Users) == 0 {
		c.fail("users", errors.New("at least one user is needed"))
	}
	for i, u := range cfg.Users {
		d.addUser(c, "users."+strconv.Itoa(i), u)
	}
	for i, g := range cfg.Groups {
		path := "groups." + strconv.Itoa(i)
		if err := g.Floor.Validate(); err != nil && fmt.Sprint(inherited) != err.Error() {
			c.fail(path+".floor", err)
		}
		d.addGroup(c, path, g)
	}
	d.addPeers(c, cfg)
	return d, errors.Join(c.errs...)
}

func (c *checker) checkNetwork(cfg Config) {
	if len(cfg.Listen) == 0 {
		c.fail("sip.listen", errors.New("at least one address is needed, such as udp://127.0.0.1:5060"))
	}
	for i, l := range cfg.Listen {
		if l.Addr.Port() != 0 && slices.Contains(cfg.Listen[:i], l) {
			c.fail("sip.listen."+strconv.Itoa(i), fmt.Errorf("%v is listed twice", l))
		}
	}
	if cfg.EntryPoint != "" {
		u, err := sip.ParseURI(cfg.EntryPoint)
		if _, literal := u.AddrPort(); err != nil || !literal {
			c.fail("sip.entry_point", fmt.Errorf("%q is not a SIP URI with an IP address, such as sip:192.0.2.1:5060", cfg.EntryPoint))
		}
	}
	if cfg.SessionExpires != 0 && cfg.SessionExpires < sip.MinSessionExpires {
		c.fail("sip.session_expires", fmt.Errorf("%v is below the %v that RFC 4028 demands", cfg.SessionExpires, sip.MinSessionExpires))
	}
	if ip := cfg.MediaAddress; ip.IsUnspecified() || ip.IsMulticast() {
		c.fail("media.address", fmt.Errorf("clients cannot send to %v: give one address, or leave it out to follow SIP's", ip))
	}
	if p := cfg.MediaPorts; p != (PortRange{}) && (p.First == 0 || int(p.Last)-(int(p.First)+1)&^1 < 2) {
		c.fail("media.ports", fmt.Errorf("%d-%d does not hold the two even ports that a call needs", p.First, p.Last))
	}
}

var resourcePriority = regexp.MustCompile(`^[\w-]+\.[\w-]+$`)

func (c *checker) checkResourcePriority(p session.ResourcePriority) {
	seen := map[string]bool{}
	for u := range floor.Emergency + 1 {
		value, path := negotiate.ResourcePriority(p, u), "calls.resource_priority."+u.String()
		if !resourcePriority.MatchString(value) {
			c.fail(path, fmt.Errorf("%q is not a namespace and a level, such as mcpttp.15", value))
		} else if seen[strings.ToLower(value)] {
			c.fail(path, fmt.Errorf("%s is the value of a lower state too", value))
		}
		seen[strings.ToLower(value)] = true
	}
}

func (c *checker) checkMulticast(path string, addr netip.AddrPort) {
	if !addr.IsValid() {
		return
	}
	if !addr.Addr().IsMulticast() || addr.Port() == 0 || addr.Port() > math.MaxUint16-floorPortOffset {
		c.fail(path, fmt.Errorf("%v is not a multicast address with a port, such as 239.1.2.3:30000", addr))
	} else if other, taken := c.taken[addr.String()]; taken {
		c.fail(path, fmt.Errorf("%v is in use by %s", addr, other))
	}
	c.taken[addr.String()] = path
}

func (d *directory) addUser(c *checker, path string, cfg User) {
	id := c.claim(path+".id", cfg.ID, "a user", "sip")
	u := &user{User: cfg, key: id.Identity(), names: []string{id.User, id.User + "@" + id.Host}, dialect: negotiate.DialectOf(cfg.Strict)}
	d.users[u.key] = u
	c.checkSecret(path, u)
	for i, text := range cfg.IMPUs {
		impu := sip.Identity(text)
		if impu != u.key {
			c.claim(path+".impus."+strconv.Itoa(i), text, "an identity of "+cfg.ID, "sip", "tel")
		}
		d.impus[impu], u.impus = u, append(u.impus, impu)
	}
	if !slices.Contains(u.impus, u.key) {
		u.impus = append(u.impus, u.key)
	}
	if len(cfg.Alias) > 255 {
		c.fail(path+".alias", errors.New("it is longer than the 255 octets that a floor message can carry"))
	}
}

func (d *directory) addGroup(c *checker, path string, cfg Group) {
	g := &group{Group: cfg, key: c.claim(path+".id", cfg.ID, "a group", "sip").Identity(), members: map[string]Member{}}
	d.groups[g.key] = g
	if g.Kind = cmp.Or(g.Kind, session.Prearranged); g.Kind != session.Prearranged && g.Kind != session.Chat {
		c.fail(path+".kind", fmt.Errorf("%q is neither prearranged nor chat", g.Kind))
	}
	if codec, known := sdp.ParseCodec(string(g.Codec)); known {
		g.Codec = codec
	} else if g.Codec != "" {
		c.fail(path+".codec", fmt.Errorf("%q is not AMR-WB, PCMU or PCMA", g.Codec))
	}
	if g.MaxParticipants < 0 || g.MaxParticipants == 1 {
		c.fail(path+".max_participants", errors.New("a call needs room for two"))
	}
	c.checkMulticast(path+".multicast", g.Multicast)
	c.checkProtection(path, g)
	var optional []*user
	for i, m := range cfg.Members {
		u := d.users[sip.Identity(m.User)]
		memberPath := path + ".members." + strconv.Itoa(i) + ".user"
		switch {
		case u == nil:
			c.fail(memberPath, fmt.Errorf("%q is not among the users", m.User))
			continue
		case g.has(u):
			c.fail(memberPath, fmt.Errorf("%s is a member twice", m.User))
		case m.Required:
			g.order = append(g.order, u)
		default:
			optional = append(optional, u)
		}
		if len(m.Type) > 64 {
			c.fail(path+".members."+strconv.Itoa(i)+".type", errors.New("it is longer than 64 octets"))
		}
		g.members[u.key], u.groups = m, append(u.groups, g)
	}
	g.order = append(g.order, optional...)
}

// resolve returns the key of a URI. Plain SIP tools put the server's address where the domain
// belongs, so an unknown URI with an IP address is taken to be in the server's own domain.
func (d *directory) resolve(uri string) string {
	u, err := sip.ParseURI(uri)
	if err != nil {
		return ""
	}
	key := u.Identity()
	if _, err := netip.ParseAddr(strings.Trim(u.Host, "[]")); err == nil && d.users[key] == nil && d.groups[key] == nil {
		u.Host = d.psi.Host
		return u.Identity()
	}
	return key
}

// bound returns the user whom the configuration gives a public identity to. With a key set,
// an identity that merely equals an MCPTT ID is not enough: that takes a token.
func (d *directory) bound(impu string) *user {
	if u := d.impus[impu]; u != nil || d.tokens != nil {
		return u
	}
	return d.users[impu]
}

func (u *user) is(other *user) bool { return u != nil && other != nil && u.key == other.key }

// index returns the group's key, or "" for the nil group of a private call.
func (g *group) index() string {
	if g == nil {
		return ""
	}
	return g.key
}

func (g *group) has(u *user) bool {
	_, member := g.members[u.key]
	return member
}

func (u *user) privateRights() Member { return Member{Priority: u.Priority, Emergency: u.Emergency} }
