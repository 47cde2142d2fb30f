package floor

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pion/rtcp"
)

var (
	// ErrMalformed marks bytes that cannot be read as a floor control message.
	ErrMalformed = errors.New("malformed floor message")
	// ErrInvalid marks a Message that the wire format cannot carry.
	ErrInvalid = errors.New("invalid floor message")
)

// Marshal returns the message as one RTCP APP packet.
func (m Message) Marshal() ([]byte, error) {
	if !m.Type.known() {
		return nil, fmt.Errorf("%w: unknown type %d", ErrInvalid, m.Type)
	}
	subtype := uint8(m.Type) % ackBit
	if m.AckRequired {
		if !types[m.Type].ackable {
			return nil, fmt.Errorf("%w: %v cannot ask for an Ack", ErrInvalid, m.Type)
		}
		subtype |= ackBit
	}
	fields, err := m.marshalFields()
	if err != nil {
		return nil, err
	}
	return rtcp.ApplicationDefined{SubType: subtype, SSRC: m.SSRC, Name: m.Type.Protocol(), Data: fields}.Marshal()
}

// Parse returns the messages in one datagram, in order.
//
// Other RTCP packets, unknown subtypes and unknown fields are skipped, as clause 8.1.4 asks.
// A malformed message is left out and reported in the error, which wraps ErrMalformed;
// the sound messages around it are returned all the same.
func Parse(datagram []byte) ([]Message, error) {
	var messages []Message
	var firstErr error
	for len(datagram) > 0 {
		var h rtcp.Header
		if err := h.Unmarshal(datagram); err != nil {
			return messages, fmt.Errorf("%w: %w", ErrMalformed, err)
		}
		size := (int(h.Length) + 1) * 4
		if size > len(datagram) {
			return messages, fmt.Errorf("%w: header says %d octets, %d are left", ErrMalformed, size, len(datagram))
		}
		m, ok, err := parsePacket(h, datagram[:size])
		if ok {
			messages = append(messages, m)
		} else if firstErr == nil {
			firstErr = err
		}
		datagram = datagram[size:]
	}
	return messages, firstErr
}

func parsePacket(h rtcp.Header, packet []byte) (m Message, ok bool, err error) {
	if h.Type != rtcp.TypeApplicationDefined {
		return m, false, nil
	}
	var app rtcp.ApplicationDefined
	if err := app.Unmarshal(packet); err != nil {
		return m, false, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	m = Message{Type: typeOf(app.Name, app.SubType&^ackBit), AckRequired: app.SubType&ackBit != 0, SSRC: app.SSRC}
	if !m.Type.known() || m.AckRequired && !types[m.Type].ackable {
		return m, false, nil
	}
	if err := m.parseFields(app.Data); err != nil {
		return m, false, fmt.Errorf("%w: %v: %w", ErrMalformed, m.Type, err)
	}
	return m, true, nil
}

// parseFields walks the framing of 8.1.3: ID, length, value, padding to a multiple of 4.
func (m *Message) parseFields(data []byte) error {
	set := m.setField
	switch protocol := m.Type.Protocol(); {
	case m.Type == Granted:
		g := grantReader{Message: m}
		set = g.setField
		defer g.finish()
	case protocol == nameCall:
		m.Connection = new(Connection)
		set = m.Connection.setField
	case protocol == nameChannel:
		m.Channel = new(Channel)
		set = m.Channel.setField
	}
	for len(data) >= 2 {
		id, start, size := fieldID(data[0]), 2, int(data[1])
		if m.Type == Taken && lacksLength(data) {
			start, size = 1, 3+4*size
		} else if id >= firstLongField {
			if len(data) < 3 {
				return fmt.Errorf("field %d has no length", id)
			}
			start, size = 3, int(binary.BigEndian.Uint16(data[1:]))
		}
		end := start + size
		if end > len(data) {
			return fmt.Errorf("field %d says %d octets, %d are left", id, size, len(data)-start)
		}
		id = id.published()
		if !set(id, data[start:end]) && m.Type.dependsOn(id) {
			return fmt.Errorf("field %d cannot be %d octets long", id, size)
		}
		data = data[min(padded(end), len(data)):]
	}
	if m.Type == QueuePositionInfo && !m.Queue.Present {
		return errors.New("no Queue Info field")
	}
	return nil
}

func padded(n int) int { return (n + 3) &^ 3 }
