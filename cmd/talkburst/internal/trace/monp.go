package trace

import (
	"strconv"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/monp"
)

// MONPFields are the fields that a message of off-network call control may have.
var MONPFields = []string{"group", "call_id", "call_type", "user", "codec", "audio_address", "floor_address", "confirm", "probe_response"}

var monpPurposes = map[monp.Type]string{
	monp.Probe:        "Group Call Probe: a radio asks whether its group has an off-network call",
	monp.Announcement: "Group Call Announcement: a radio says that the group has an off-network call, and where",
	monp.Accept:       "Group Call Accept: a radio has joined an off-network call",
}

func readMONP(data []byte) []Message {
	parsed, err := monp.Parse(data)
	if err != nil {
		return []Message{malformed(session.MONP, err)}
	}
	m := Message{Protocol: session.MONP, Name: parsed.Type.String(), MONP: &parsed}
	if m.add("group", parsed.Group); parsed.Type == monp.Probe {
		return []Message{m}
	}
	m.add("call_id", strconv.Itoa(int(parsed.CallID)))
	m.add("call_type", map[monp.CallType]string{monp.Basic: "basic", monp.Emergency: "emergency", monp.ImminentPeril: "imminent_peril"}[parsed.CallType])
	m.add("user", parsed.User)
	if d, err := sdp.ParseMulticast([]byte(parsed.SDP)); err == nil {
		m.add("codec", string(d.Audio.Formats[0].Codec))
		m.add("audio_address", d.Audio.Addr.String())
		m.add("floor_address", d.Floor.Addr.String())
	}
	if parsed.Confirm {
		m.add("confirm", "true")
	}
	if parsed.Answers {
		m.add("probe_response", "true")
	}
	return []Message{m}
}
