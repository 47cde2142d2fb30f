package trace

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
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
	floor.QueuedRequests:       "Queued Floor Requests: a dispatcher cancels queued requests, or the server reports on that",
	floor.ReleaseMultiTalker:   "Floor Release Multi Talker: the server says that one of several talkers has stopped",
	floor.Connect:              "Connect: the server starts a call on a pre-established session",
	floor.Disconnect:           "Disconnect: the server ends a call on a pre-established session",
	floor.Acknowledge:          "Acknowledge: a client answers a Connect or a Disconnect",
	floor.MapGroup:             "Map Group To Bearer: the server says where a call can be received by multicast",
	floor.UnmapGroup:           "Unmap Group To Bearer: the server no longer sends a call by multicast",
}

var meanings = map[string]string{
	"talker": "Granted Party's Identity", "alias": "Functional Alias", "user": "User ID", "duration": "Duration, in seconds",
	"cause": "Reject Cause", "phrase": "Reject Phrase", "position": "Queue Info", "queue_priority": "Queue Info, the request's priority",
	"priority": "Floor Priority, from 0 to 255", "may_request": "Permission to Request the Floor", "sequence": "Message Sequence Number",
	"acked": "Message Type", "source": "Source", "indicator": "Floor Indicator", "audio_ssrc": "SSRC of the talker's voice",
	"location": "Location, as type and octets", "ack": "the sender wants it acknowledged",
	"queued_user": "Queued User ID", "waiting": "the queue that is handed over, off-network",
	"talkers": "List of Granted Users", "talker_ssrcs": "List of SSRCs", "purpose": "Queued Floor Requests Purpose",
	"queued_users": "List of Queued Users", "result": "Queued Floor Requests Result",
	"track":      "Track Info: the references that lead through non-controlling functions to a client",
	"track_type": "Track Info: the client's participant type", "track_queueing": "Track Info: whether the client can queue",
	"session_type": "the kind of call", "session": "MCPTT Session Identity", "group": "MCPTT Group Identity", "caller": "Inviting MCPTT User Identity",
	"warning": "Warning Text", "reason_code": "Reason Code", "tmgi": "TMGI, which names the bearer",
	"audio_address": "MBMS Subchannel: where the voice goes", "floor_address": "MBMS Subchannel: where floor control goes",
}

var (
	sources    = []string{"floor participant", "participating function", "controlling function", "non-controlling function"}
	indicators = []string{"normal", "broadcast", "system", "emergency", "imminent peril", "queueing supported", "dual floor", "temporary group", "multi-talker"}
)

// Explain says in words what one packet of floor control or off-network call control holds. After an error, the text has the sound messages in it.
func Explain(data []byte) (text string, err error) {
	var b strings.Builder
	if m := Read(session.MONP, data)[0]; m.MONP != nil {
		b.WriteString(monpPurposes[m.MONP.Type] + "\n")
		for _, f := range m.Fields {
			b.WriteString("  " + f.String() + "\n")
		}
		return b.String(), nil
	}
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
	case !IsFloor(data):
		return "", fmt.Errorf("it is not a floor message: its name is %q rather than MCPT, MCPC or MCMC", data[8:12])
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
		return ": " + indicatorNames(m.Indicator.Value)
	case field == "result":
		return ": " + m.Result.Value.Explain()
	case field == "purpose":
		return ": " + []string{"cancel request", "cancel result", "cancel notification", "unknown"}[min(m.Purpose.Value, 3)]
	case field == "reason_code":
		return ": " + []string{"accepted", "busy", "not accepted", "a failure of security"}[min(m.Connection.Reason.Value, 3)]
	}
	return ""
}

func indicatorNames(bits floor.Indicator) string {
	var set []string
	for i, name := range indicators {
		if bits.Has(floor.IndicatorNormal >> i) {
			set = append(set, name)
		}
	}
	return strings.Join(set, ", ")
}

// IsFloor reports whether a datagram is RTCP with the name of one of MCPTT's protocols in it.
func IsFloor(data []byte) bool {
	return IsRTCP(data) && slices.ContainsFunc([]string{"MCPT", "MCPC", "MCMC", "MCCP"}, func(name string) bool { return bytes.Contains(data, []byte(name)) })
}
