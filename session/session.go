// Package session holds what the MCPTT server and the user agent have in common. They are in
// the sub-packages server and ua, each of which ties SIP dialogs, SDP, floor control and voice together.
package session

import (
	"net/netip"
	"time"

	"github.com/talkburst/talkburst/sip"
)

// Kind is a kind of call.
type Kind string

// The kinds of call.
const (
	Private     Kind = "private"
	Prearranged Kind = "prearranged"
	Chat        Kind = "chat"
	// Broadcast is a pre-arranged call in which only its initiator talks.
	Broadcast Kind = "broadcast"
	// OffNetwork is a group call among radios that have no server.
	OffNetwork Kind = "off-network"
)

// ResourcePriority holds the values of the Resource-Priority header (RFC 8101). The defaults are
// mcpttp.0, mcpttp.14 and mcpttp.15.
type ResourcePriority struct{ Normal, ImminentPeril, Emergency string }

// Clock drives every timer above the SIP transactions. Where a Config has none, it is the system's.
type Clock interface {
	Now() time.Time
	// AfterFunc calls f once d has passed, unless stop is called first.
	AfterFunc(d time.Duration, f func()) (stop func())
}

// Protocol says what a Packet holds.
type Protocol string

// The protocols of a call.
const (
	SIP   Protocol = "sip"
	Floor Protocol = "floor"
	RTP   Protocol = "rtp"
	// MONP is off-network call control.
	MONP Protocol = "monp"
)

// Packet is one datagram, or one SIP message on a TCP connection.
type Packet struct {
	Protocol      Protocol
	Network       sip.Network
	Local, Remote netip.AddrPort
	// Sent is true for a packet from Local to Remote.
	Sent bool
	Data []byte
}

// Tap sees every packet as it is on the wire. It is called from several goroutines, must not
// block, and must not keep Data.
type Tap func(Packet)

// Filter stands between the sockets and the protocols, to inject faults. A packet goes on only
// when pass is called: never to drop it, later to delay it, twice to repeat it, or with other
// bytes. It is called from several goroutines, must not block, and may keep Data.
type Filter func(p Packet, pass func(data []byte))
