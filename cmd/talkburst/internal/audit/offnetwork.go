package audit

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/monp"
)

// tolerated is how long two may talk at once off-network, where the protocol allows it briefly.
const tolerated = time.Second

// radio is one sender in an off-network call.
type radio struct {
	name        string
	seen        time.Time
	asked       time.Time
	waited      bool
	began, last time.Time // of its burst
}

// air is the voice of one off-network call.
type air struct {
	talkers []*radio
	flagged time.Time
}

// takeOffNetwork handles a datagram if it is of an off-network call. A floor message is if it goes
// to a multicast address and has a User ID, which on-network only Release Multi Talker has there.
func (a *Audit) takeOffNetwork(d capture.Datagram) bool {
	if !d.To.Addr().IsMulticast() || a.channels[d.To] != nil || len(d.Data) == 0 {
		return false
	}
	protocol := session.MONP
	if d.Data[0]>>6 == 2 { // the version of RTP and RTCP, and no type of MONP
		protocol = map[bool]session.Protocol{false: session.RTP, true: session.Floor}[trace.IsFloor(d.Data)]
	}
	messages := trace.Read(protocol, d.Data)
	if len(messages) == 0 {
		return false
	}
	first := messages[0]
	named := first.Floor != nil && first.Floor.User != "" && first.Floor.Type != floor.ReleaseMultiTalker
	if first.Name == trace.Malformed || a.radios[d.From] == nil && first.MONP == nil && !named {
		return false
	}
	if a.radios[d.From] == nil {
		a.radios[d.From] = new(radio)
	}
	for _, m := range messages {
		a.counts[protocol]++
		a.onOffNetwork(d, a.radios[d.From], m)
	}
	return true
}

func (a *Audit) onOffNetwork(d capture.Datagram, r *radio, m trace.Message) {
	label, nameless := m.Label, r.name == ""
	switch r.seen = a.now; {
	case m.RTP != nil:
		label = func() string { return fmt.Sprint("voice ssrc=", m.RTP.SSRC) }
		defer a.onAirVoice(d, r)
	case m.MONP != nil && (m.MONP.Type == monp.Accept || m.MONP.Type == monp.Announcement && !m.MONP.Answers && a.now.Sub(m.MONP.Started) < 2*time.Second):
		r.name = cmp.Or(r.name, console.UserPart(m.MONP.User))
	case m.Floor != nil:
		a.onAirFloor(r, m.Floor)
	}
	if nameless && r.name != "" {
		a.rows.Rename(d.From.String(), r.name)
	}
	a.draw(cmp.Or(r.name, d.From.String()), trace.Multicast, m.Protocol, label)
}

func (a *Audit) onAirFloor(r *radio, m *floor.Message) {
	if m.Type != floor.Granted && m.Type != floor.Deny { // in those, the user is the receiver
		r.name = cmp.Or(console.UserPart(m.User), r.name)
	}
	switch m.Type {
	case floor.Request:
		if r.asked.IsZero() {
			r.asked, r.waited = a.now, false
		}
	case floor.Release:
		r.asked = noTime
	case floor.Deny, floor.QueuePositionInfo:
		for _, other := range a.radios {
			if other.name == console.UserPart(cmp.Or(m.QueuedUser, m.User)) {
				if other.waited = true; m.Type == floor.Deny {
					other.asked = noTime
				}
			}
		}
	default:
	}
}

// onAirVoice takes a radio's first packet for its grant.
func (a *Audit) onAirVoice(d capture.Datagram, r *radio) {
	if latencies := map[bool]*trace.Latencies{false: &a.direct, true: &a.queued}[r.waited]; !r.asked.IsZero() {
		latencies.Add(a.now.Sub(r.asked))
	}
	if a.now.Sub(r.last) > talking {
		r.began = a.now
	}
	if r.asked, r.last = noTime, a.now; a.airs[d.To] == nil {
		a.airs[d.To] = new(air)
	}
	call := a.airs[d.To]
	call.talkers = slices.DeleteFunc(call.talkers, func(other *radio) bool { return other == r || a.now.Sub(other.last) > inFlight })
	for _, other := range call.talkers {
		if a.now.Sub(r.began) > tolerated && a.now.Sub(other.began) > tolerated && call.flagged.Before(r.began) {
			call.flagged = a.now
			a.violate(a.frame, a.now, fmt.Sprintf("two talkers: %s and %s have both talked for over %v", r.name, other.name, tolerated))
		}
	}
	call.talkers = append(call.talkers[max(0, len(call.talkers)-8):], r)
}
