package floor

import (
	"slices"
	"strconv"
)

// Type is the kind of a message. For floor control it is the RTCP subtype without the acknowledgement bit.
type Type uint8

// The types of floor control (table 8.2.2.1-1).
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
	QueuedRequests       Type = 14
	ReleaseMultiTalker   Type = 15
)

// The types of call control on a pre-established session (8.3).
const (
	Connect Type = ackBit + iota
	Disconnect
	Acknowledge
)

// The types that map a group to a multicast channel, and unmap it (8.4).
const (
	MapGroup Type = 2*ackBit + iota
	UnmapGroup
)

const ackBit = 0x10

const (
	nameFloor   = "MCPT"
	nameCall    = "MCPC"
	nameChannel = "MCMC"
)

// protocols each have ackBit types, in this order.
var protocols = [...]string{nameFloor, nameCall, nameChannel}

var types = [len(protocols) * ackBit]struct {
	name    string
	ackable bool
}{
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
	QueuedRequests:       {"QueuedRequests", true},
	ReleaseMultiTalker:   {"ReleaseMultiTalker", false},
	Connect:              {"Connect", true},
	Disconnect:           {"Disconnect", true},
	Acknowledge:          {"Acknowledge", false},
	MapGroup:             {"MapGroup", false},
	UnmapGroup:           {"UnmapGroup", false},
}

// Types returns every type that this package knows.
func Types() (all []Type) {
	for t := range Type(len(types)) {
		if t.known() {
			all = append(all, t)
		}
	}
	return all
}

func typeOf(name string, subtype uint8) Type {
	if name == "MCCP" { // the earlier name
		name = nameChannel
	}
	if i := slices.Index(protocols[:], name); i >= 0 {
		return Type(i*ackBit) + Type(subtype)
	}
	return Type(len(types))
}

func (t Type) known() bool { return int(t) < len(types) && types[t].name != "" }

// Protocol returns the name in the RTCP packet: "MCPT", "MCPC" or "MCMC". It is "" for an unknown type.
func (t Type) Protocol() string {
	if !t.known() {
		return ""
	}
	return protocols[t/ackBit]
}

// String returns the standard's name for the type, without the word "Floor".
func (t Type) String() string {
	if !t.known() {
		return "Type(" + strconv.Itoa(int(t)) + ")"
	}
	return types[t].name
}
