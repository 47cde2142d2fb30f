package sip

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Flow is the path to the next hop.
type Flow struct {
	Network Network
	// Local is the address that goes in Via and Contact.
	Local, Remote netip.AddrPort
	// Redial is where the peer listens, for when the TCP connection to Remote is gone.
	Redial netip.AddrPort
	// NAT is set if the peer is not where it says it is, so that only Remote reaches it.
	NAT bool
	// Certified is set on what arrives by TLS from a peer whose certificate has been verified.
	Certified bool
	// Node is set if the socket is not this endpoint's, but is reached through Config.Relay.
	Node string
}

// Contact returns a URI that reaches this end of the flow.
func (f Flow) Contact(user string) string {
	uri := "sip:" + user + "@" + f.sentBy()
	if f.Network.stream() {
		uri += ";transport=" + string(f.Network)
	}
	return uri
}

func (f Flow) sentBy() string {
	return netip.AddrPortFrom(f.Local.Addr().WithZone(""), f.Local.Port()).String()
}

// FlowTo returns a flow to a peer's listening address.
func (e *Endpoint) FlowTo(network Network, remote netip.AddrPort) (Flow, error) {
	local, ok := e.localFor(network, remote, netip.Addr{})
	if !ok {
		return Flow{}, fmt.Errorf("no listening address can reach %s://%v", network, remote)
	}
	return Flow{Network: network, Local: local, Remote: remote}, nil
}

// Revive returns a flow that was saved earlier or elsewhere, moved to a local address if its own is not bound here.
func (e *Endpoint) Revive(f Flow) Flow {
	if f.Node = ""; !slices.ContainsFunc(e.listeners, func(l Listener) bool { return covers(l.Addr, f.Local) }) {
		f.Local, _ = e.localFor(f.Network, f.Remote, f.Local.Addr())
	}
	return f
}

// Toward returns the flow for requests to uri, which is a Contact or a Route that was learnt
// over the flow known. That flow is kept if the URI names a host or the peer is behind NAT.
// A flow by TLS never leads to one without.
func (e *Endpoint) Toward(uri string, known Flow) Flow {
	u, err := ParseURI(uri)
	remote, literal := u.AddrPort()
	if err != nil || !literal || known.NAT {
		return known
	}
	named := Network(strings.ToLower(u.Params.Get("transport")))
	if u.Scheme == "sips" {
		named = TLS
	}
	if named == TLS && u.Port == 0 {
		remote = netip.AddrPortFrom(remote.Addr(), defaultPort+1)
	}
	if known.Network == TLS || known.Network == TCP && (remote.Addr() == known.Remote.Addr() || named != "") {
		known.Redial = remote // the open connection serves for as long as it lasts
		return known
	}
	network := UDP
	if named.stream() {
		network = named
	}
	if local, ok := e.localFor(network, remote, known.Local.Addr()); ok {
		return Flow{Network: network, Local: local, Remote: remote}
	}
	return known
}

// localFor picks the listener from which to reach remote, at the preferred IP address if there
// is one. TCP and TLS can be dialled from a UDP listener's address, but not the other way round.
func (e *Endpoint) localFor(network Network, remote netip.AddrPort, preferred netip.Addr) (netip.AddrPort, bool) {
	var best netip.AddrPort
	bestScore := 0
	for _, l := range e.listeners {
		if l.Addr.Addr().Is4() != remote.Addr().Is4() || network == UDP && l.Network != UDP {
			continue
		}
		score := 1
		if l.Network == network {
			score++
		}
		if l.Addr.Addr() == preferred || l.Addr.Addr().IsLoopback() == remote.Addr().IsLoopback() && !preferred.IsValid() {
			score += 2
		}
		if score > bestScore {
			best, bestScore = l.Addr, score
		}
	}
	return e.concrete(best, remote), bestScore > 0
}

// concrete replaces a wildcard address by the one that the system would send from.
func (e *Endpoint) concrete(bound, remote netip.AddrPort) netip.AddrPort {
	if !bound.Addr().IsUnspecified() {
		return bound
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	ip, ok := e.localIPs[remote.Addr()]
	if !ok {
		var err error
		if ip, err = LocalIP(remote); err != nil {
			return bound
		}
		if len(e.localIPs) >= 4096 {
			clear(e.localIPs)
		}
		e.localIPs[remote.Addr()] = ip
	}
	return netip.AddrPortFrom(ip, bound.Port())
}

// LocalIP returns the address from which this host reaches remote. It sends nothing.
func LocalIP(remote netip.AddrPort) (netip.Addr, error) {
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return netip.Addr{}, err
	}
	return addrOf(c.LocalAddr()).Addr(), c.Close()
}

func (f Flow) peer() Listener { return Listener{f.Network, f.Remote} }

func covers(bound, local netip.AddrPort) bool {
	return bound == local || bound.Addr().IsUnspecified() && bound.Port() == local.Port() && bound.Addr().Is4() == local.Addr().Is4()
}

// BehindNAT reports whether the next hop saw the request come from another address than it was sent from.
func (r *Response) BehindNAT() bool {
	v, err := topVia(r.Headers)
	seen, ok := hostPort(v.params.Get("received"), 0)
	return err == nil && ok && seen.Addr() != v.addrPort().Addr()
}
