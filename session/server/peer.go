package server

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// peer is a server whose groups can be joined with this one's. This server is a peer of itself,
// so that a temporary group reaches all its constituents in the same way.
type peer struct {
	Peer
	username string
	self     bool
}

// constituent is one group of a temporary group.
type constituent struct {
	id   string
	host *peer
}

func names(ids []string, key string) bool {
	return slices.ContainsFunc(ids, func(id string) bool { return sip.Identity(id) == key })
}

func (d *directory) addPeers(c *checker, cfg Config) {
	self := &peer{Peer{ID: cfg.Identity, Password: rand.Text()}, d.psi.User + "@" + d.psi.Host, true}
	_, _ = rand.Read(self.Key[:])
	d.peers = map[string]*peer{d.psi.Identity(): self}
	d.hosts = map[string]*peer{}
	for i, p := range cfg.Peers {
		path := "peers." + strconv.Itoa(i)
		id := c.claim(path+".id", p.ID, "a peer", "sip")
		d.peers[id.Identity()] = &peer{Peer: p, username: id.User + "@" + id.Host}
		if p.Password == "" {
			c.fail(path+".password", errors.New("it is missing: both servers need the same one"))
		}
		if !p.Address.Addr.IsValid() && len(p.Groups) > 0 {
			c.fail(path+".address", errors.New("it is missing: give one such as udp://192.0.2.7:5060"))
		}
		for j, g := range p.Groups {
			d.hosts[c.claim(path+".groups."+strconv.Itoa(j), g, "a group of "+p.ID, "sip").Identity()] = d.peers[id.Identity()]
		}
		for j, id := range p.MayPatch {
			if g := d.groups[sip.Identity(id)]; g == nil || len(g.Constituents) > 0 {
				c.fail(path+".may_patch."+strconv.Itoa(j), fmt.Errorf("%q is not an ordinary group of this server", id))
			}
		}
	}
	for i, g := range cfg.Groups {
		if known := d.groups[sip.Identity(g.ID)]; known != nil && len(g.Constituents) > 0 { // a bad ID has been reported
			d.addConstituents(c, "groups."+strconv.Itoa(i), known)
		}
	}
}

// addConstituents also lets the members of this server's constituents call the temporary group, with the rights that they have there.
func (d *directory) addConstituents(c *checker, path string, g *group) {
	if g.Kind == session.Chat {
		c.fail(path+".kind", errors.New("a temporary group is called as a pre-arranged one, whatever its constituents are"))
	}
	if len(g.Constituents) < 2 {
		c.fail(path+".constituents", errors.New("a temporary group joins at least two groups"))
	}
	for i, id := range g.Constituents {
		key, path := sip.Identity(id), path+".constituents."+strconv.Itoa(i)
		switch local := d.groups[key]; {
		case names(g.Constituents[:i], key):
			c.fail(path, fmt.Errorf("%s is listed twice", id))
		case local != nil && len(local.Constituents) > 0:
			c.fail(path, fmt.Errorf("%s is a temporary group itself", id))
		case local != nil && local.Protection != g.Protection:
			c.fail(path, fmt.Errorf("the protection of %s is %s, and that of the temporary group is %s", id, local.Protection, g.Protection))
		case local != nil:
			g.constituents = append(g.constituents, constituent{id, d.peers[d.psi.Identity()]})
			for _, u := range local.order {
				if slices.Contains(g.order, u) {
					c.fail(path, fmt.Errorf("%s is a member of it, and so must not be listed in the temporary group", u.ID))
				} else if !g.has(u) {
					g.members[u.key] = local.members[u.key]
				}
			}
		case d.hosts[key] == nil:
			c.fail(path, fmt.Errorf("%q is neither a group of this server nor among the groups of a peer", id))
		default:
			g.constituents = append(g.constituents, constituent{id, d.hosts[key]})
		}
	}
}
