package floor

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Fields yields the name and the value of each field that is present, as text.
func (m Message) Fields(yield func(name, value string) bool) {
	more := true
	add := func(present bool, name, value string) { more = more && (!present || yield(name, value)) }
	text := func(name, value string) { add(value != "", name, value) }
	number := func(present bool, name string, n int) { add(present, name, strconv.Itoa(n)) }
	text("talker", m.Talker)
	add(len(m.Talkers) > 0, "talkers", strings.Join(m.Talkers, ","))
	text("alias", m.Alias)
	text("user", m.User)
	text("queued_user", m.QueuedUser)
	var waiting []string
	for _, w := range m.Waiting {
		waiting = append(waiting, w.User)
	}
	add(waiting != nil, "waiting", strings.Join(waiting, ","))
	number(m.Duration.Present, "duration", int(m.Duration.Value/time.Second))
	number(m.Cause.Present, "cause", int(m.Cause.Value))
	text("phrase", m.Phrase)
	number(m.Queue.Present, "position", int(m.Queue.Value.Position))
	number(m.Queue.Present, "queue_priority", int(m.Queue.Value.Priority))
	number(m.Priority.Present, "priority", int(m.Priority.Value))
	add(m.MayRequest.Present, "may_request", strconv.FormatBool(m.MayRequest.Value))
	number(m.Sequence.Present, "sequence", int(m.Sequence.Value))
	add(m.Acked.Present, "acked", m.Acked.Value.String())
	number(m.Source.Present, "source", int(m.Source.Value))
	number(m.Purpose.Present, "purpose", int(m.Purpose.Value))
	text("queued_users", strings.Join(m.QueuedUsers, ","))
	number(m.Result.Present, "result", int(m.Result.Value))
	add(m.Indicator.Present, "indicator", fmt.Sprintf("0x%04x", uint16(m.Indicator.Value)))
	add(m.AudioSSRC.Present, "audio_ssrc", commas([]uint32{m.AudioSSRC.Value}))
	text("talker_ssrcs", commas(m.TalkerSSRCs))
	add(m.Location.Value.Type != 0, "location", fmt.Sprintf("%d:%x", m.Location.Value.Type, m.Location.Value.Octets))
	if m.Track.Present() {
		text("track", commas(m.Track.References))
		text("track_type", m.Track.ParticipantType)
		text("track_queueing", strconv.FormatBool(m.Track.Queueing))
	}
	if c := m.Connection; c != nil {
		text("session_type", map[SessionKind]string{SessionPrivate: "private", SessionPrearranged: "prearranged", SessionChat: "chat"}[c.Kind])
		text("session", c.Session)
		text("group", c.Group)
		text("caller", c.Caller)
		text("warning", c.Warning)
		number(c.Reason.Present, "reason_code", int(c.Reason.Value))
	}
	if c := m.Channel; c != nil {
		text("group", c.Group)
		text("tmgi", fmt.Sprintf("%x", c.TMGI))
		add(c.Audio.IsValid(), "audio_address", c.Audio.String())
		add(c.Floor.IsValid(), "floor_address", c.Floor.String())
	}
	add(m.AckRequired, "ack", "true")
}

func commas(numbers []uint32) string {
	texts := make([]string, len(numbers))
	for i, n := range numbers {
		texts[i] = strconv.FormatUint(uint64(n), 10)
	}
	return strings.Join(texts, ",")
}

// String returns the type and the fields on one line, such as "Deny cause=1".
// Text from the wire is quoted unless it is plain, so the line is safe to print.
func (m Message) String() string {
	var b strings.Builder
	b.WriteString(m.Type.String())
	for name, value := range m.Fields {
		if strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' }) {
			value = strconv.Quote(value)
		}
		b.WriteString(" " + name + "=" + value)
	}
	return b.String()
}
