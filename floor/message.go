// Package floor encodes and decodes the RTCP APP packets of 3GPP TS 24.380 clause 8: floor
// control ("MCPT"), call control on a pre-established session ("MCPC"), and the mapping of a
// group to multicast ("MCMC").
//
// The state machines that exchange them are in the sub-packages.
package floor

import (
	"fmt"
	"net/netip"
	"time"
)

// Optional is a field that a message may lack. The zero value is an absent field.
type Optional[T comparable] struct {
	Value   T
	Present bool
}

// Some returns a present field.
func Some[T comparable](v T) Optional[T] { return Optional[T]{Value: v, Present: true} }

// Message is one message. An empty string or list is an absent field.
type Message struct {
	Type Type
	// AckRequired asks the receiver for an Ack, or for an Acknowledge. Not every type can ask.
	AckRequired bool
	// SSRC identifies the sender of the message, which in Granted and Taken is the server.
	// Where mc_floor_ssrc is agreed, it is the value that the receiver has chosen.
	SSRC uint32

	// Priority runs from 0 (normal) to 255.
	Priority Optional[uint8]
	// Duration is how long the talker may send. The wire carries whole seconds.
	Duration Optional[time.Duration]
	// Cause is why the floor was denied or revoked. Phrase is sent only along with it.
	Cause  Optional[Cause]
	Phrase string
	Queue  Optional[QueueInfo]
	// Talker is the Granted Party's Identity, and Alias the talker's functional alias.
	Talker string
	Alias  string
	// MayRequest tells the receiver of a Taken whether it may ask for the floor.
	MayRequest Optional[bool]
	// User is the User ID field. On-network it proves nothing: trust the signalled identity.
	User string
	// Sequence is one counter shared by Taken and Idle.
	Sequence Optional[uint16]
	// Source and Acked say who acknowledges what.
	Source Optional[Source]
	Acked  Optional[Type]
	// Indicator describes the call. Absent means a normal call.
	Indicator Optional[Indicator]
	// AudioSSRC is the SSRC of the talker's RTP.
	AudioSSRC Optional[uint32]
	Location  Optional[Location]
	// Track leads through non-controlling functions to the client that the message concerns.
	Track Track
	// Talkers and TalkerSSRCs list, in the same order, all who hold a floor that has room for several.
	Talkers     []string
	TalkerSSRCs []uint32
	// QueuedUser is whom an off-network QueuePositionInfo is about, and Waiting the queue that an off-network Granted hands over.
	QueuedUser string
	Waiting    []Waiting
	// Purpose, QueuedUsers and Result belong to QueuedRequests.
	Purpose     Optional[Purpose]
	QueuedUsers []string
	Result      Optional[Result]

	// Connection holds the fields of Connect, Disconnect and Acknowledge, and Channel those of MapGroup and UnmapGroup.
	// In a parsed message of such a type, it is never nil.
	Connection *Connection
	Channel    *Channel
}

// Track is the Track Info field (8.2.3.13). It is absent if it has no reference.
type Track struct {
	// Queueing is set if the client can wait in a queue.
	Queueing        bool
	ParticipantType string
	// References has one entry from each non-controlling function, the nearest to the client first.
	References []uint32
}

// Present reports whether the message has the field.
func (t Track) Present() bool { return len(t.References) > 0 }

// Purpose says what a QueuedRequests message is (8.2.3.23).
type Purpose uint16

// The purposes.
const (
	CancelRequest      Purpose = 0
	CancelResult       Purpose = 1
	CancelNotification Purpose = 2
)

// Result is the outcome of cancelling queued requests (8.2.3.25).
type Result uint16

// The results.
const (
	ResultCancelled     Result = 0
	ResultNotAuthorised Result = 1
	ResultQueueEmpty    Result = 2
	ResultNoneQueued    Result = 3
	ResultSomeNotQueued Result = 5
)

// Connection is a call on a pre-established session (8.3.3).
type Connection struct {
	Kind SessionKind
	// Session is the session identity, Group the group, and Caller the inviting user.
	Session, Group, Caller string
	// Warning is the text of a SIP Warning header.
	Warning string
	// Reason is the answer in an Acknowledge.
	Reason Optional[Reason]
}

// SessionKind is the kind of call in a Connection (8.3.3.3).
type SessionKind uint8

// The kinds of call.
const (
	SessionNone        SessionKind = 0
	SessionPrivate     SessionKind = 1
	SessionPrearranged SessionKind = 3
	SessionChat        SessionKind = 4
)

// Reason is a client's answer to a Connect (8.3.3.8).
type Reason uint16

// The answers.
const (
	ReasonAccepted    Reason = 0
	ReasonBusy        Reason = 1
	ReasonNotAccepted Reason = 2
)

// Channel says where a group's call can be heard by multicast (8.4.3).
type Channel struct {
	Group string
	// TMGI names the bearer. It holds octets, not text.
	TMGI string
	// Audio and Floor have the same IP address.
	Audio, Floor netip.AddrPort
}

// QueueInfo is the place of a queued request. The head of the queue is position 1.
type QueueInfo struct {
	Position uint8
	Priority uint8
}

// Waiting is a queued request, off-network.
type Waiting struct {
	User string
	SSRC uint32
	QueueInfo
}

// Positions with a special meaning (8.2.3.5).
const (
	PositionNotQueued = 254
	PositionUnknown   = 255
)

// Source is the role of the sender of an Ack (8.2.3.12).
type Source uint16

// The roles that acknowledge.
const (
	SourceParticipant    Source = 0
	SourceParticipating  Source = 1
	SourceControlling    Source = 2
	SourceNonControlling Source = 3
)

// Indicator is the Floor Indicator bit map (8.2.3.15).
type Indicator uint16

// The bits of an Indicator.
const (
	IndicatorNormal Indicator = 0x8000 >> iota
	IndicatorBroadcast
	IndicatorSystem
	IndicatorEmergency
	IndicatorImminentPeril
	IndicatorQueueing
	IndicatorDualFloor
	IndicatorTemporaryGroup
	IndicatorMultiTalker
)

// Has reports whether any of the given bits is set.
func (i Indicator) Has(bits Indicator) bool { return i&bits != 0 }

// Urgency returns the highest urgency whose bit is set.
func (i Indicator) Urgency() Urgency {
	switch {
	case i.Has(IndicatorEmergency):
		return Emergency
	case i.Has(IndicatorImminentPeril):
		return ImminentPeril
	}
	return Normal
}

// Field returns the bits as a message carries them: absent if there are none, and otherwise
// with IndicatorNormal unless another bit names the kind of call.
func (i Indicator) Field() Optional[Indicator] {
	switch {
	case i == 0:
		return Optional[Indicator]{}
	case i.Has(IndicatorBroadcast | IndicatorSystem | IndicatorEmergency | IndicatorImminentPeril):
		return Some(i &^ IndicatorNormal)
	}
	return Some(i | IndicatorNormal)
}

// Urgency is the state of a call, or what a user has declared. A greater one outranks a lesser.
type Urgency uint8

// The urgencies.
const (
	Normal Urgency = iota
	ImminentPeril
	Emergency
)

// Indicator returns the bit for the urgency, which is none for Normal.
func (u Urgency) Indicator() Indicator {
	return [...]Indicator{0, IndicatorImminentPeril, IndicatorEmergency}[min(u, Emergency)]
}

// String returns "normal", "imminent_peril" or "emergency".
func (u Urgency) String() string {
	return [...]string{"normal", "imminent_peril", "emergency"}[min(u, Emergency)]
}

// Location is where the talker is (8.2.3.21). The zero value says that none is provided.
type Location struct {
	Type uint8
	// Octets is the value as it stands on the wire; its coding depends on Type.
	Octets string
}

// Acknowledge returns the Ack that answers m.
func (m Message) Acknowledge(by Source) Message {
	return Message{Type: Ack, Source: Some(by), Acked: Some(m.Type), Track: m.Track}
}

// MarshalText returns the same words as String.
func (u Urgency) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText is the reverse of MarshalText.
func (u *Urgency) UnmarshalText(text []byte) error {
	for known := range Emergency + 1 {
		if known.String() == string(text) {
			*u = known
			return nil
		}
	}
	return fmt.Errorf("%q is not normal, imminent_peril or emergency", text)
}
