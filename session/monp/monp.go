// Package monp encodes and decodes the messages of basic off-network group call control:
// probe, announcement and accept (3GPP TS 24.379 clause 15). Each is one UDP datagram.
package monp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

// Port is the UDP port that the standard gives these messages.
const Port = 8809

// ErrMalformed marks bytes that are none of these messages.
var ErrMalformed = errors.New("malformed off-network call message")

// Type is the kind of a message (15.2.2).
type Type uint8

// The types.
const (
	Probe Type = iota + 1
	Announcement
	Accept
)

func (t Type) String() string {
	if t < Probe || t > Accept {
		return fmt.Sprintf("Type(%d)", t)
	}
	return [...]string{"Probe", "Announcement", "Accept"}[t-Probe]
}

// CallType is the state of a call (15.2.11).
type CallType uint8

// The call types of a group call.
const (
	Basic         CallType = 1
	Emergency     CallType = 3
	ImminentPeril CallType = 4
)

// Message is one message. A Probe has only Group.
type Message struct {
	Type     Type
	Group    string
	CallID   uint16
	CallType CallType
	// User is who has started the call, or in an Accept the sender.
	User string

	// The rest is for an Announcement. The wire has the times in seconds, and Refresh in milliseconds.
	Refresh          time.Duration
	Started, Changed time.Time
	ChangedBy        string
	SDP              string
	// Confirm asks those who join for an Accept. Answers marks the response to a Probe.
	Confirm, Answers bool
}

// The optional elements. Their numbers are read as hexadecimal; one implementation reads them as decimal.
const (
	tagConfirm, tagConfirmDecimal = 0x80, 80
	tagAnswers, tagAnswersDecimal = 0x81, 81
)

// Marshal returns the message as a datagram.
func (m Message) Marshal() ([]byte, error) {
	data, texts := []byte{byte(m.Type)}, []string{m.Group}
	if m.Type != Probe {
		data, texts = append(binary.BigEndian.AppendUint16(data, m.CallID), byte(m.CallType)), append(texts, m.User)
	}
	if m.Type == Announcement {
		data = binary.BigEndian.AppendUint16(data, uint16(min(m.Refresh.Milliseconds(), math.MaxUint16)))
		for _, t := range [...]time.Time{m.Started, m.Changed} {
			data = append(data, binary.BigEndian.AppendUint64(nil, uint64(max(0, t.Unix())))[3:]...)
		}
		texts = []string{m.Group, m.SDP, m.User, m.ChangedBy}
	}
	for _, text := range texts {
		if len(text) > math.MaxUint16 {
			return nil, fmt.Errorf("an element of %d octets does not fit an off-network call message", len(text))
		}
		data = append(binary.BigEndian.AppendUint16(data, uint16(len(text))), text...)
	}
	if m.Type == Announcement && m.Confirm {
		data = append(data, tagConfirm)
	}
	if m.Type == Announcement && m.Answers {
		data = append(data, tagAnswers)
	}
	return data, nil
}

// reader gives zeros once the data has run out.
type reader struct {
	data  []byte
	short bool
}

func (r *reader) take(n int) []byte {
	if n > len(r.data) {
		r.short, r.data = true, nil
		return nil
	}
	taken := r.data[:n]
	r.data = r.data[n:]
	return taken
}

func (r *reader) number(octets int) (n int64) {
	for _, b := range r.take(octets) {
		n = n<<8 | int64(b)
	}
	return n
}

func (r *reader) text() string { return string(r.take(int(r.number(2)))) }

// Parse reads a datagram. Optional elements that it does not know end the message.
func Parse(datagram []byte) (m Message, err error) {
	r := &reader{data: datagram}
	switch m.Type = Type(r.number(1)); m.Type {
	case Probe:
		m.Group = r.text()
	case Accept:
		m.CallID, m.CallType, m.Group, m.User = uint16(r.number(2)), CallType(r.number(1)), r.text(), r.text()
	case Announcement:
		m.CallID, m.CallType, m.Refresh = uint16(r.number(2)), CallType(r.number(1)), time.Duration(r.number(2))*time.Millisecond
		m.Started, m.Changed = time.Unix(r.number(5), 0), time.Unix(r.number(5), 0)
		m.Group, m.SDP, m.User, m.ChangedBy = r.text(), r.text(), r.text(), r.text()
		m.readOptions(r.data)
	default:
		return Message{}, fmt.Errorf("%w: type %d is not a probe, an announcement or an accept", ErrMalformed, m.Type)
	}
	if r.short || m.Group == "" {
		return Message{}, fmt.Errorf("%w: the %v is cut short, or names no group", ErrMalformed, m.Type)
	}
	return m, nil
}

func (m *Message) readOptions(tags []byte) {
	for _, tag := range tags {
		switch tag {
		case tagConfirm, tagConfirmDecimal:
			m.Confirm = true
		case tagAnswers, tagAnswersDecimal:
			m.Answers = true
		default:
			return
		}
	}
}
