// Package floor encodes and decodes MCPTT floor control messages: the RTCP APP
// packets named "MCPT" of 3GPP TS 24.380 clause 8.
//
// The state machines that exchange them are in the sub-packages participant and server.
package floor

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Type is the kind of a message: its RTCP subtype without the acknowledgement bit.
type Type uint8

// The message types of table 8.2.2.1-1.
const (
	Request              Type = 0
	Granted              Type = 1
	Taken                Type = 2
	Deny                 Type = 3
	Release              Type = 4
	Idle                 Type = 5
	Revoke               Type = 6
	QueuePositionRequest Type = 8
	QueuePositionInfo    Type = 9
	Ack                  Type = 10
)

type typeInfo struct {
	name    string
	ackable bool
}

var types = [ackBit]typeInfo{
	Request:              {"Request", false},
	Granted:              {"Granted", true},
	Taken:                {"Taken", true},
	Deny:                 {"Deny", true},
	Release:              {"Release", true},
	Idle:                 {"Idle", true},
	Revoke:               {"Revoke", false},
	QueuePositionRequest: {"QueuePositionRequest", false},
	QueuePositionInfo:    {"QueuePositionInfo", true},
	Ack:                  {"Ack", false},
}

func (t Type) known() bool { return int(t) < len(types) && types[t].name != "" }

// String returns the standard's name for the type, without the word "Floor".
func (t Type) String() string {
	if !t.known() {
		return "Type(" + strconv.Itoa(int(t)) + ")"
	}
	return types[t].name
}

// Optional is a field that a message may lack. The zero value is an absent field.
type Optional[T comparable] struct {
	Value   T
	Present bool
}

// Some returns a present field.
func Some[T comparable](v T) Optional[T] { return Optional[T]{Value: v, Present: true} }

// Message is one floor control message. An empty string is an absent field.
type Message struct {
	Type Type
	// AckRequired asks the receiver for an Ack. Request, Revoke, QueuePositionRequest and Ack cannot ask.
	AckRequired bool
	// SSRC identifies the sender of the message, which in Granted and Taken is the server.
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
}

// QueueInfo is the place of a queued request. The head of the queue is position 1.
type QueueInfo struct {
	Position uint8
	Priority uint8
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

// Location is where the talker is (8.2.3.21). The zero value says that none is provided.
type Location struct {
	Type uint8
	// Octets is the value as it stands on the wire; its coding depends on Type.
	Octets string
}

// Acknowledge returns the Ack that answers m.
func (m Message) Acknowledge(by Source) Message {
	return Message{Type: Ack, Source: Some(by), Acked: Some(m.Type)}
}

// String returns the type and the fields on one line, such as "Deny cause=1".
// Text from the wire is quoted unless it is plain, so the line is safe to print.
func (m Message) String() string {
	var b strings.Builder
	b.WriteString(m.Type.String())
	add := func(present bool, name, value string) {
		if present {
			b.WriteString(" " + name + "=" + value)
		}
	}
	add(m.Talker != "", "talker", printable(m.Talker))
	add(m.Alias != "", "alias", printable(m.Alias))
	add(m.User != "", "user", printable(m.User))
	add(m.Duration.Present, "duration", strconv.Itoa(int(m.Duration.Value/time.Second)))
	add(m.Cause.Present, "cause", strconv.Itoa(int(m.Cause.Value)))
	add(m.Phrase != "", "phrase", printable(m.Phrase))
	add(m.Queue.Present, "position", strconv.Itoa(int(m.Queue.Value.Position)))
	add(m.Queue.Present, "queue_priority", strconv.Itoa(int(m.Queue.Value.Priority)))
	add(m.Priority.Present, "priority", strconv.Itoa(int(m.Priority.Value)))
	add(m.MayRequest.Present, "may_request", strconv.FormatBool(m.MayRequest.Value))
	add(m.Sequence.Present, "sequence", strconv.Itoa(int(m.Sequence.Value)))
	add(m.Acked.Present, "acked", m.Acked.Value.String())
	add(m.Source.Present, "source", strconv.Itoa(int(m.Source.Value)))
	add(m.Indicator.Present, "indicator", fmt.Sprintf("0x%04x", uint16(m.Indicator.Value)))
	add(m.AudioSSRC.Present, "audio_ssrc", strconv.FormatUint(uint64(m.AudioSSRC.Value), 10))
	add(m.Location.Value.Type != 0, "location", fmt.Sprintf("%d:%x", m.Location.Value.Type, m.Location.Value.Octets))
	add(m.AckRequired, "ack", "true")
	return b.String()
}

func printable(s string) string {
	if strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' }) {
		return strconv.Quote(s)
	}
	return s
}
