package floor

import (
	"encoding/binary"
	"fmt"
	"time"
)

type fieldID uint8

// Table 8.2.3.1-2.
const (
	fieldPriority    fieldID = 0
	fieldDuration    fieldID = 1
	fieldCause       fieldID = 2
	fieldQueueInfo   fieldID = 3
	fieldTalker      fieldID = 4
	fieldPermission  fieldID = 5
	fieldUser        fieldID = 6
	fieldQueueSize   fieldID = 7
	fieldSequence    fieldID = 8
	fieldQueuedUser  fieldID = 9
	fieldSource      fieldID = 10
	fieldTrack       fieldID = 11
	fieldAcked       fieldID = 12
	fieldIndicator   fieldID = 13
	fieldAudioSSRC   fieldID = 14
	fieldTalkers     fieldID = 15
	fieldSSRCs       fieldID = 16
	fieldAlias       fieldID = 17
	fieldLocation    fieldID = 19
	fieldPurpose     fieldID = 21
	fieldQueuedUsers fieldID = 22
	fieldResult      fieldID = 23
	firstLongField   fieldID = 192 // from here on the length takes two octets
)

// published maps the early numbering that some clients still send. It skipped 107.
func (id fieldID) published() fieldID {
	switch {
	case id >= 102 && id <= 106:
		return id - 102
	case id >= 108 && id <= 116:
		return id - 103
	}
	return id
}

// dependsOn reports whether a broken field spoils the whole message; any other is skipped.
func (t Type) dependsOn(id fieldID) bool {
	switch t {
	case Granted:
		return id == fieldDuration
	case Deny, Revoke:
		return id == fieldCause
	case Idle, Taken:
		return id == fieldSequence
	case QueuePositionInfo:
		return id == fieldQueueInfo
	case QueuedRequests: // without its list, a request would cancel the whole queue
		return id == fieldPurpose || id == fieldQueuedUsers
	default:
		return false
	}
}

// setField stores one field and reports whether its length was right.
func (m *Message) setField(id fieldID, v []byte) bool {
	switch id {
	case fieldTrack:
		return m.Track.parse(v)
	case fieldTalkers:
		return parseURIs(&m.Talkers, v)
	case fieldQueuedUsers:
		return parseURIs(&m.QueuedUsers, v)
	case fieldSSRCs:
		return parseSSRCs(&m.TalkerSSRCs, v)
	case fieldTalker:
		m.Talker = string(v)
	case fieldUser:
		m.User = string(v)
	case fieldQueuedUser:
		m.QueuedUser = string(v)
	case fieldAlias:
		m.Alias = string(v)
	case fieldCause:
		if len(v) < 2 {
			return false
		}
		m.Cause, m.Phrase = Some(Cause(binary.BigEndian.Uint16(v))), string(v[2:])
	case fieldAudioSSRC:
		if len(v) != 6 {
			return false
		}
		m.AudioSSRC = Some(binary.BigEndian.Uint32(v))
	case fieldLocation:
		if len(v) == 0 {
			return false
		}
		m.Location = Some(Location{Type: v[0], Octets: string(v[1:])})
	default:
		if len(v) != 2 {
			return false
		}
		m.setShortField(id, v[0], v[1])
	}
	return true
}

func (m *Message) setShortField(id fieldID, high, low uint8) {
	n := uint16(high)<<8 | uint16(low)
	switch id {
	case fieldPriority:
		m.Priority = Some(high)
	case fieldDuration:
		m.Duration = Some(time.Duration(n) * time.Second)
	case fieldQueueInfo:
		m.Queue = Some(QueueInfo{Position: high, Priority: low})
	case fieldPermission:
		m.MayRequest = Some(n != 0)
	case fieldSequence:
		m.Sequence = Some(n)
	case fieldSource:
		m.Source = Some(Source(n))
	case fieldAcked:
		m.Acked = Some(Type(high & (ackBit - 1))) // peers disagree on whether the ack bit is echoed
	case fieldIndicator:
		m.Indicator = Some(Indicator(n))
	case fieldPurpose:
		m.Purpose = Some(Purpose(n))
	case fieldResult:
		m.Result = Some(Result(n))
	default:
	}
}

// fieldWriter pads each field itself: left to pion/rtcp, the padding would set the P bit.
type fieldWriter struct {
	data []byte
	err  error
}

func (w *fieldWriter) field(present bool, id fieldID, text string, head ...byte) {
	if !present {
		return
	}
	size := len(head) + len(text)
	if size > 0xff {
		w.err = fmt.Errorf("%w: field %d is %d octets long, the limit is 255", ErrInvalid, id, size)
		return
	}
	w.data = append(append(append(w.data, byte(id), byte(size)), head...), text...)
	for len(w.data)%4 != 0 {
		w.data = append(w.data, 0)
	}
}

func (w *fieldWriter) short(present bool, id fieldID, n uint16) {
	w.field(present, id, "", byte(n>>8), byte(n))
}

func (w *fieldWriter) ssrc(ssrc Optional[uint32]) {
	n := ssrc.Value
	w.field(ssrc.Present, fieldAudioSSRC, "", byte(n>>24), byte(n>>16), byte(n>>8), byte(n), 0, 0)
}

func (m Message) marshalFields() ([]byte, error) {
	w := fieldWriter{data: make([]byte, 0, 64)}
	switch protocol := m.Type.Protocol(); {
	case protocol == nameFloor:
		m.write(&w)
	case protocol == nameCall && m.Connection != nil:
		m.Connection.write(&w, m.Type)
	case protocol == nameChannel && m.Channel != nil:
		m.Channel.write(&w)
	}
	return w.data, w.err
}

func (m *Message) write(w *fieldWriter) {
	var permission uint16
	if m.MayRequest.Value {
		permission = 1
	}
	cause := m.Cause.Value
	w.short(m.Duration.Present, fieldDuration, seconds(m.Duration.Value))
	w.field(m.Cause.Present, fieldCause, m.Phrase, byte(cause>>8), byte(cause))
	w.field(m.Queue.Present, fieldQueueInfo, "", m.Queue.Value.Position, m.Queue.Value.Priority)
	w.field(m.Talker != "", fieldTalker, m.Talker)
	w.short(m.MayRequest.Present, fieldPermission, permission)
	w.field(m.User != "", fieldUser, m.User)
	w.short(m.Sequence.Present, fieldSequence, m.Sequence.Value)
	w.short(m.Source.Present, fieldSource, uint16(m.Source.Value))
	w.field(m.Acked.Present, fieldAcked, "", byte(m.Acked.Value), 0)
	w.ssrc(m.AudioSSRC)
	w.field(m.QueuedUser != "" && m.Type != Granted, fieldQueuedUser, m.QueuedUser)
	w.field(m.Priority.Present, fieldPriority, "", m.Priority.Value, 0)
	w.track(m.Track)
	w.short(m.Indicator.Present, fieldIndicator, uint16(m.Indicator.Value))
	w.field(m.Alias != "", fieldAlias, m.Alias)
	w.field(m.Location.Present, fieldLocation, m.Location.Value.Octets, m.Location.Value.Type)
	w.short(m.Purpose.Present, fieldPurpose, uint16(m.Purpose.Value))
	w.uris(fieldQueuedUsers, m.QueuedUsers)
	w.short(m.Result.Present, fieldResult, uint16(m.Result.Value))
	w.waiting(m.Waiting)
	w.uris(fieldTalkers, m.Talkers)
	w.ssrcs(m.TalkerSSRCs) // last, since readers disagree on its layout
}
