package server

import (
	"cmp"
	"slices"

	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// mostDevices bounds both the devices and the clients of one identity.
const mostDevices = 16

// dropDevices removes registrations, and with them what those devices have published (TS 24.379 7.3.5).
func dropDevices(r *store.Record, gone func(store.Device) bool) {
	var clients []string
	r.Devices = slices.DeleteFunc(r.Devices, func(d store.Device) bool {
		if gone(d) {
			clients = append(clients, d.ClientID)
		}
		return gone(d)
	})
	r.Clients = slices.DeleteFunc(r.Clients, func(c store.Client) bool {
		return slices.Contains(clients, c.ID) && !registered(*r, c.ID)
	})
	if len(clients) > 0 && len(r.Devices) == 0 {
		*r = store.Record{IMPU: r.IMPU}
	}
}

// putDevice adds or refreshes a registration. Beyond the limit, the one refreshed longest ago gives way.
func putDevice(r *store.Record, d store.Device) {
	if i := slices.IndexFunc(r.Devices, func(old store.Device) bool { return old.Key == d.Key }); i >= 0 {
		old := r.Devices[i]
		untagged := old.MCPTT && !d.MCPTT && d.Contact != "" // a way to log off (7.2.1A)
		// A client ID that PUBLISH or the first REGISTER gave outlasts the refreshes.
		if !untagged && (d.ClientID == "" || old.ClientID != "" && d.ClientID == d.Key) {
			d.ClientID = old.ClientID
		}
		r.Devices = slices.Delete(r.Devices, i, i+1)
		if untagged || d.ClientID != old.ClientID {
			r.Clients = slices.DeleteFunc(r.Clients, func(c store.Client) bool { return c.ID == old.ClientID })
		}
		if untagged && !slices.ContainsFunc(r.Devices, func(d store.Device) bool { return d.MCPTT }) {
			r.Authorised, r.Clients = "", nil
		}
	}
	if r.Devices = append(r.Devices, d); len(r.Devices) > mostDevices {
		oldest := r.Devices[0].Key
		dropDevices(r, func(d store.Device) bool { return d.Key == oldest })
	}
}

func registered(r store.Record, clientID string) bool {
	return clientID != "" && slices.ContainsFunc(r.Devices, func(d store.Device) bool { return d.ClientID == clientID })
}

// bind gives the record to the user that a token proved. What another user published does not carry over.
func bind(r *store.Record, id string) {
	if id != "" && r.Authorised != "" && id != r.Authorised {
		r.Clients = nil
	}
	if id != "" {
		r.Authorised = id
	}
}

// client returns the record's entry for a client, which it adds if need be.
func client(r *store.Record, id string) (*store.Client, error) {
	if i := slices.IndexFunc(r.Clients, func(c store.Client) bool { return c.ID == id }); i >= 0 {
		return &r.Clients[i], nil
	}
	if len(r.Clients) >= mostDevices {
		i := slices.IndexFunc(r.Clients, func(c store.Client) bool { return !registered(*r, c.ID) })
		if i < 0 {
			return nil, sip.WarnTooManyClients
		}
		r.Clients = slices.Delete(r.Clients, i, i+1)
	}
	r.Clients = append(r.Clients, store.Client{ID: id})
	return &r.Clients[len(r.Clients)-1], nil
}

// published returns what applies to a client: its own entry, or, where a registration cannot
// be matched to a publication, every entry that no registration accounts for.
func published(r store.Record, clientID string) []store.Client {
	var unmatched []store.Client
	for _, c := range r.Clients {
		if c.ID == clientID {
			return []store.Client{c}
		}
		if !registered(r, c.ID) {
			unmatched = append(unmatched, c)
		}
	}
	return unmatched
}

// affiliated reports whether a member's client is affiliated: it is, until it publishes a list without the group.
func affiliated(r store.Record, clientID string, g *group) bool {
	clients := published(r, clientID)
	return !slices.ContainsFunc(clients, func(c store.Client) bool { return c.Listed }) ||
		slices.ContainsFunc(clients, func(c store.Client) bool { return slices.Contains(c.Groups, g.key) })
}

func answersManually(r store.Record, clientID string) bool {
	return slices.ContainsFunc(published(r, clientID), func(c store.Client) bool { return c.ManualAnswer })
}

func (s *Server) saveFlow(f sip.Flow) store.Flow {
	return store.Flow{Network: string(f.Network), Local: f.Local, Remote: f.Remote, Redial: f.Redial, NAT: f.NAT, Node: cmp.Or(f.Node, s.fleet.name())}
}

// loadFlow leads through another node's socket only where no other will do: for a connection, for
// NAT, and with pinned for a client that takes requests only from the server that it registered at.
func (s *Server) loadFlow(f store.Flow, pinned bool) sip.Flow {
	flow := sip.Flow{Network: sip.Network(f.Network), Local: f.Local, Remote: f.Remote, Redial: f.Redial, NAT: f.NAT, Node: f.Node}
	if s.fleet != nil && f.Node != s.fleet.name() && (pinned || tied(flow)) && s.fleet.node.Staying(f.Node) {
		return flow
	}
	return s.endpoint.Revive(flow)
}

func tied(f sip.Flow) bool { return f.NAT || f.Network != sip.UDP }

// home returns the flow by which a dialog goes on, which is on this node's own socket if it can be.
func (s *Server) home(f sip.Flow) sip.Flow {
	if f.Node != "" && !tied(f) {
		return s.endpoint.Revive(f)
	}
	return f
}
