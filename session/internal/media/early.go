package media

import (
	"cmp"
	"net/netip"
	"slices"
)

const (
	earlyPerSource = 32
	spareSources   = 16
)

// Early keeps the floor messages that overtake a 200 OK, until the machine that they are for
// exists. Until then the peer's key and address are unknown, so each source has a bound of its own, and
// no one sender can push another's messages out.
type Early struct {
	sources map[netip.AddrPort][]earlyMessage
	count   int
}

type earlyMessage struct {
	data  []byte
	order int
}

// Keep adds a copy of a datagram, at the cost of the same source's oldest. peers is the number of peers that
// have yet to answer, and likely reports whether an IP address is known to be one of theirs.
func (e *Early) Keep(from netip.AddrPort, data []byte, peers int, likely func(netip.Addr) bool) {
	if !isControl(data) {
		return
	}
	kept, known := e.sources[from]
	if !known && len(e.sources) >= peers+spareSources && (!likely(from.Addr()) || !e.dropUnlikely(likely)) {
		return
	}
	e.count++
	kept = append(kept, earlyMessage{slices.Clone(data), e.count})
	if e.sources == nil {
		e.sources = map[netip.AddrPort][]earlyMessage{}
	}
	e.sources[from] = slices.Delete(kept, 0, max(0, len(kept)-earlyPerSource))
}

func (e *Early) dropUnlikely(likely func(netip.Addr) bool) bool {
	for from := range e.sources {
		if !likely(from.Addr()) {
			delete(e.sources, from)
			return true
		}
	}
	return false
}

// Take removes and returns the datagrams of one source, in their order of arrival.
func (e *Early) Take(from netip.AddrPort) (datagrams [][]byte) {
	for _, m := range e.sources[from] {
		datagrams = append(datagrams, m.data)
	}
	delete(e.sources, from)
	return datagrams
}

// senders returns the sources, the earliest first.
func (e *Early) senders() []netip.AddrPort {
	var senders []netip.AddrPort
	for from := range e.sources {
		senders = append(senders, from)
	}
	slices.SortFunc(senders, func(a, b netip.AddrPort) int { return cmp.Compare(e.sources[a][0].order, e.sources[b][0].order) })
	return senders
}
