package trace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
)

var purposes = map[floor.Type]string{
	floor.Request:              "Floor Request: a client asks for the floor",
	floor.Granted:              "Floor Granted: the server lets this client talk",
	floor.Taken:                "Floor Taken: the server says that somebody else talks",
	floor.Deny:                 "Floor Deny: the server refuses a request",
	floor.Release:              "Floor Release: a client gives the floor back, or withdraws its request",
	floor.Idle:                 "Floor Idle: the server says that nobody talks",
	floor.Revoke:               "Floor Revoke: the server tells this client to stop talking",
	floor.QueuePositionRequest: "Floor Queue Position Request: a client asks for its place in the queue",
	floor.QueuePositionInfo:    "Floor Queue Position Info: the server gives a request's place in the queue",
	floor.Ack:                  "Floor Ack: a message has arrived",
}

var meanings = map[string]string{
	"talker": "Granted Party's Identity", "alias": "Functional Alias", "user": "User ID", "duration": "Duration, in seconds",
	"cause": "Reject Cause", "phrase": "Reject Phrase", "position": "Queue Info", "queue_priority": "Queue Info, the request's priority",
	"priority": "Floor Priority, from 0 to 255", "may_request": "Permission to Request the Floor", "sequence": "Message Sequence Number",
	"acked": "Message Type", "source": "Source", "indicator": "Floor Indicator", "audio_ssrc": "SSRC of the talker's voice",
	"location": "Location, as type and octets", "ack": "the sender wants a Floor Ack",
}

var (
	sources    = []string{"floor participant", "participating function", "controlling function", "non-controlling function"}
	indicators = []string{"normal", "broadcast", "system", "emergency", "imminent peril", "queueing supported", "dual floor", "temporary group", "multi-talker"}
)

// Explain says in words what one floor packet holds. After an error, the text has the sound messages in it.
func Explain(data []byte) (text string, err error) {
	var b strings.Builder
	for _, m := range Read(session.Floor, data) {
		if m.Floor == nil {
			return b.String(), errors.New(m.Get("reason"))
		}
		fmt.Fprintf(&b, "%s\n  %-40s the sender, 0x%08x\n", purposes[m.Floor.Type], "ssrc="+strconv.FormatUint(uint64(m.Floor.SSRC), 10), m.Floor.SSRC)
		for _, f := range m.Fields {
			fmt.Fprintf(&b, "  %-40s %s%s\n", f, meanings[f.Name], gloss(f.Name, *m.Floor))
		}
	}
	switch {
	case b.Len() > 0:
		return b.String(), nil
	case len(data) < 12 || data[1] != 204:
		return "", errors.New("it is not a floor message: those are RTCP APP packets, whose second octet is cc")
	case string(data[8:12]) != "MCPT":
		return "", fmt.Errorf("it is not a floor message: its name is %q rather than \"MCPT\"", data[8:12])
	}
	return "", fmt.Errorf("its subtype %d, from SSRC %d, is not one that Talkburst knows", data[0]&0x1f, binary.BigEndian.Uint32(data[4:]))
}

func gloss(field string, m floor.Message) string {
	switch position := m.Queue.Value.Position; {
	case field == "cause":
		return ": " + m.Cause.Value.Explain(m.Type)
	case field == "source" && int(m.Source.Value) < len(sources):
		return ": " + sources[m.Source.Value]
	case field == "position" && position == floor.PositionNotQueued:
		return ": not queued"
	case field == "position" && position == floor.PositionUnknown:
		return ": queued at a place that is not told"
	case field == "indicator":
		var set []string
		for i, name := range indicators {
			if m.Indicator.Value&(floor.IndicatorNormal>>i) != 0 {
				set = append(set, name)
			}
		}
		return ": " + strings.Join(set, ", ")
	}
	return ""
}
