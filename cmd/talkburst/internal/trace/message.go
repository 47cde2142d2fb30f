// Package trace turns packets into something that people can read: named fields, and ladders.
package trace

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/rtp"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/monp"
)

// The names of messages that are neither SIP nor floor control.
const (
	Voice     = "voice"
	Malformed = "malformed"
)

// Multicast names the column of a ladder that multicast goes to.
const Multicast = "multicast"

// Message is one protocol message that has been read.
type Message struct {
	Protocol session.Protocol
	// Name is "Granted", "INVITE", "200/INVITE", Voice or Malformed.
	Name   string
	Fields []console.Field
	// One of these is set, unless the message is malformed.
	Floor *floor.Message
	SIP   *SIP
	RTP   *rtp.Packet
	MONP  *monp.Message
}

// Read returns the messages in one packet, which is none for a keep-alive. They refer to data.
func Read(protocol session.Protocol, data []byte) []Message {
	switch protocol {
	case session.SIP:
		return readSIP(data)
	case session.Floor:
		return readFloor(data)
	case session.MONP:
		return readMONP(data)
	default:
		return readRTP(data)
	}
}

func malformed(protocol session.Protocol, err error) Message {
	return Message{Protocol: protocol, Name: Malformed, Fields: []console.Field{{Name: "protocol", Value: string(protocol)}, {Name: "reason", Value: err.Error()}}}
}

// FloorFields are the fields that a floor message may have.
var FloorFields = slices.Concat(slices.Sorted(maps.Keys(meanings)), slices.Sorted(maps.Keys(bits)), []string{"urgency"})

// bits are those of the Floor Indicator that can be asked for as fields.
var bits = map[string]floor.Indicator{"dual": floor.IndicatorDualFloor, "temporary": floor.IndicatorTemporaryGroup, "multi_talker": floor.IndicatorMultiTalker}

func readFloor(data []byte) []Message {
	parsed, err := floor.Parse(data)
	var messages []Message
	for i, m := range parsed {
		out := Message{Protocol: session.Floor, Name: m.Type.String(), Floor: &parsed[i]}
		for name, value := range m.Fields {
			out.add(name, value)
		}
		messages = append(messages, out)
	}
	if err != nil {
		messages = append(messages, malformed(session.Floor, err))
	}
	return messages
}

// IsRTCP tells RTCP from RTP by the second octet (RFC 5761 4).
func IsRTCP(data []byte) bool {
	return len(data) > 1 && data[0]>>6 == 2 && data[1] >= 192 && data[1] <= 223
}

func readRTP(data []byte) []Message {
	p := new(rtp.Packet)
	switch err := p.Unmarshal(data); {
	case IsRTCP(data):
		return nil
	case err != nil:
		return []Message{malformed(session.RTP, err)}
	case p.Version != 2:
		return []Message{malformed(session.RTP, fmt.Errorf("version %d is not 2", p.Version))}
	case len(p.Payload) == 0:
		return nil
	}
	return []Message{{Protocol: session.RTP, Name: Voice, RTP: p}}
}

func (m *Message) add(name, value string) {
	if value != "" {
		m.Fields = append(m.Fields, console.Field{Name: name, Value: value})
	}
}

// Get returns a field, or "". In a SIP message, a name with a capital is a header, and "body" is the body.
func (m Message) Get(name string) string {
	switch {
	case m.RTP != nil && name == "payload_type":
		return strconv.Itoa(int(m.RTP.PayloadType))
	case m.RTP != nil && name == "ssrc":
		return strconv.FormatUint(uint64(m.RTP.SSRC), 10)
	case m.Floor != nil && name == "urgency":
		return m.Floor.Indicator.Value.Urgency().String()
	case m.Floor != nil && bits[name] != 0:
		return strconv.FormatBool(m.Floor.Indicator.Value.Has(bits[name]))
	case m.SIP != nil && name == "body":
		return string(m.SIP.Body)
	case m.SIP != nil && IsHeader(name):
		return strings.Join(m.SIP.Headers.List(name), ", ")
	}
	for _, f := range m.Fields {
		if f.Name == name {
			return f.Value
		}
	}
	return ""
}

// IsHeader reports whether a field's name stands for a SIP header.
func IsHeader(name string) bool { return name != "" && name[0] >= 'A' && name[0] <= 'Z' }

// String returns the name and every field on one line that is safe to print.
func (m Message) String() string { return m.line() }

// Label is String without the fields that would only clutter a ladder.
func (m Message) Label() string {
	quiet := []string{"sequence", "audio_ssrc", "source", "codec", "floor", "mc_queueing", "mc_priority", "mc_ssrc", "reason",
		"mc_floor_ssrc", "talker_ssrcs", "track_type", "track_queueing", "session", "tmgi", "floor_address", "confirm"}
	if m.SIP != nil {
		quiet = append(quiet, "warning")
	}
	if m.Get("may_request") == "true" {
		quiet = append(quiet, "may_request")
	}
	for _, name := range []string{"priority", "queue_priority"} {
		if m.Get(name) == "0" {
			quiet = append(quiet, name)
		}
	}
	switch label := m.line(quiet...); {
	case m.Get("reason") != "":
		return label + " (" + console.Printable(m.Get("reason")) + ")"
	case m.Floor != nil && m.Floor.Cause.Present:
		return label + " (" + m.Floor.Cause.Value.Explain(m.Floor.Type) + ")"
	case m.Floor != nil && m.Floor.Result.Present:
		return label + " (" + m.Floor.Result.Value.Explain() + ")"
	case m.Floor != nil && m.Floor.Indicator.Value&^(floor.IndicatorNormal|floor.IndicatorQueueing) != 0:
		return m.line(append(quiet, "indicator")...) + " (" + indicatorNames(m.Floor.Indicator.Value&^floor.IndicatorNormal) + ")"
	default:
		return label
	}
}

func (m Message) line(without ...string) string {
	line := console.Printable(m.Name)
	for _, f := range m.Fields {
		if !slices.Contains(without, f.Name) {
			line += " " + f.String()
		}
	}
	return line
}
