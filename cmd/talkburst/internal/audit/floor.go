package audit

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

const (
	// inFlight is how long after a change a packet may still show the old state.
	inFlight = 200 * time.Millisecond
	// talking is how recently a holder must have been heard to count as talking rather than timed out.
	talking = 500 * time.Millisecond
)

var noTime time.Time

// leg is one client in one call.
type leg struct {
	name    string
	callKey string
	call    *call
	// controlled is set if the client has a floor stream, and refused if the server's SDP has none.
	controlled, refused bool
	// known is set once the capture has shown whether it holds the floor.
	known                   bool
	holds, revoked, leaving bool
	waited, idle            bool
	flagged                 map[string]bool // kinds of violation, each reported once between two changes
	invited, asked          time.Time
	lost, changed, active   time.Time
	seen, ended             time.Time
	// link is set if the client is a non-controlling function, whose talkers are followed on its own legs.
	link, overrides bool
	ssrc            floor.Optional[uint32] // of its grant
	stray           int                    // voice packets that it was sent while the floor was idle
}

// muxed is a floor port, and the SSRC that leads to one call on it.
type muxed struct {
	addr netip.AddrPort
	ssrc uint32
}

type call struct {
	holders []*leg
	seen    time.Time
}

// suspect is a violation unless the holder is told in time that it has lost the floor.
type suspect struct {
	holder *leg
	frame  int
	at     time.Time
	text   string
	// talking is set if only a Revoke can excuse it. That may have been captured after the grant that it made room for.
	talking bool
}

// judgeSuspects with last set is for the end of the capture.
func (a *Audit) judgeSuspects(last bool) {
	a.suspects = slices.DeleteFunc(a.suspects, func(s suspect) bool {
		excused, due := !s.holder.holds, a.now.Sub(s.at) > inFlight
		if s.talking {
			excused, due = s.holder.revoked, due || last
		}
		if due && !excused {
			a.violate(s.frame, s.at, s.text)
		}
		return due || excused
	})
}

func (a *Audit) flag(l *leg, format string) {
	if l.flagged[format] {
		return
	}
	if l.flagged == nil {
		l.flagged = map[string]bool{}
	}
	l.flagged[format] = true
	a.violate(a.frame, a.now, fmt.Sprintf(format, l.name))
}

// floorLeg finds the leg of a floor message, and makes one if the capture lacks its signalling.
func (a *Audit) floorLeg(d capture.Datagram, m *floor.Message) (l *leg, byClient bool) {
	byClient = m.Type == floor.Acknowledge || m.Purpose == floor.Some(floor.CancelRequest) || m.Type == floor.Request || m.Type == floor.Release || m.Type == floor.QueuePositionRequest ||
		m.Type == floor.Ack && (a.byFloor[d.From] != nil || a.byFloor[d.To] == nil && m.Source.Value == floor.SourceParticipant)
	client, server := d.To, d.From
	if byClient {
		client, server = server, client
	}
	if l = cmp.Or(a.bySSRC[muxed{d.To, m.SSRC}], a.byFloor[client]); l == nil {
		l = &leg{name: client.String(), controlled: true}
		a.byFloor[client] = l
		// Its voice will come from a port that is not known, and so counts only while it has the IP address to itself.
		if anyPort := netip.AddrPortFrom(client.Addr(), 0); a.byAudio[anyPort] == nil && client.Addr() != server.Addr() {
			a.byAudio[anyPort] = l
		} else {
			a.byAudio[anyPort] = &leg{name: client.Addr().String(), seen: a.now}
		}
	}
	if l.seen = a.now; l.callKey == "" && !byClient {
		l.callKey = a.guessCall(server, m.SSRC)
	}
	return l, byClient
}

// guessCall takes legs for one call if the server uses one SSRC towards them, or one port.
func (a *Audit) guessCall(server netip.AddrPort, ssrc uint32) string {
	keys := []string{server.String()}
	if ssrc != 0 {
		keys = append(keys, fmt.Sprint(server.Addr(), " ", ssrc))
	}
	c := new(call)
	for _, key := range keys {
		if known := a.calls[key]; known != nil {
			c = known
		}
	}
	for _, key := range keys {
		a.calls[key], c.seen = c, a.now
	}
	return keys[len(keys)-1]
}

func (a *Audit) onFloor(d capture.Datagram, message trace.Message) {
	m := message.Floor
	if d.To.Addr().IsMulticast() {
		a.onMulticastFloor(d, message)
		return
	}
	l, byClient := a.floorLeg(d, m)
	if l.link = l.link || m.Track.Present(); l.link && m.Type == floor.Ack && !m.Track.Present() {
		return // a keep-alive
	}
	if byClient {
		a.draw(l.name, a.serverAt(d.To.Addr()), session.Floor, message.Label)
	} else {
		a.draw(a.serverAt(d.From.Addr()), l.name, session.Floor, message.Label)
	}
	if !l.ended.IsZero() && a.now.Sub(l.ended) > inFlight {
		a.flag(l, "floor message after release: the call of %s is over")
		return
	}
	if !l.link {
		a.follow(l, m)
	}
}

func (a *Audit) follow(l *leg, m *floor.Message) {
	dual := m.Indicator.Value.Has(floor.IndicatorDualFloor)
	several := dual || m.Indicator.Value.Has(floor.IndicatorMultiTalker)
	switch m.Type {
	case floor.Connect:
		if !l.holds {
			l.callKey, l.idle = cmp.Or(sip.Identity(m.Connection.Group), m.Connection.Session), false
		}
	case floor.Disconnect:
		a.lose(l)
	case floor.MapGroup:
		a.learnChannel(m.Channel)
	case floor.ReleaseMultiTalker:
		if m.AudioSSRC == l.ssrc {
			a.lose(l)
		}
	case floor.Request:
		if l.asked.IsZero() && !l.holds {
			l.asked, l.waited = a.now, false
		}
	case floor.Granted:
		a.grant(l, several)
		l.overrides, l.ssrc = dual, m.AudioSSRC
	case floor.QueuePositionInfo:
		l.waited = true
	case floor.Revoke:
		l.revoked = true
	case floor.Release, floor.Deny:
		if l.asked, l.invited = noTime, noTime; m.Type == floor.Release {
			l.holds = l.holds || !l.known // the capture may have begun during its burst
			a.lose(l)
		}
	case floor.Taken:
		if !several {
			a.announced(l, false)
		} else if l.idle {
			l.idle, l.changed = false, a.now
		}
	case floor.Idle:
		switch {
		case l.holds && l.overrides != dual: // it is the other talker of a dual floor who has stopped
			l.overrides = false
		case dual:
			a.lose(l)
		default:
			a.announced(l, true)
		}
	default:
	}
}

func (a *Audit) announced(l *leg, idle bool) {
	// A repeat of the last announcement may cross the grant in a capture that is made at several sockets.
	if l.holds && !l.revoked && a.now.Sub(l.changed) < inFlight && idle {
		return
	}
	if a.lose(l); idle != l.idle {
		l.idle, l.changed, l.stray = idle, a.now, 0
	}
	l.invited, l.waited = noTime, l.waited || !idle
}

func (a *Audit) lose(l *leg) {
	if l.holds {
		l.lost, l.flagged = a.now, nil
	}
	if l.holds, l.known = false, true; l.call != nil {
		l.call.holders = slices.DeleteFunc(l.call.holders, func(other *leg) bool { return other == l })
	}
}

func (a *Audit) grant(l *leg, several bool) {
	if l.holds && !l.revoked || l.leaving { // a grant may cross the BYE
		return
	}
	a.lose(l)
	switch {
	case !l.invited.IsZero():
		a.setUps.Add(a.now.Sub(l.invited))
	case l.asked.IsZero():
	case l.waited:
		a.queued.Add(a.now.Sub(l.asked))
	default:
		a.direct.Add(a.now.Sub(l.asked))
	}
	if l.call = a.calls[l.callKey]; l.call == nil {
		l.call = new(call)
		a.calls[l.callKey] = l.call
	}
	for _, other := range l.call.holders {
		text := fmt.Sprintf("two holders: %s is granted the floor while %s has it, with no Revoke", l.name, other.name)
		if !several && !other.revoked { // if it is silent, its T1 may have run out, and then it hears of that next
			a.suspects = append(a.suspects, suspect{other, a.frame, a.now, text, a.now.Sub(other.active) < talking})
		}
	}
	const mostHolders = 4
	l.call.holders, l.call.seen = append(l.call.holders[max(0, len(l.call.holders)-mostHolders):], l), a.now
	l.holds, l.revoked, l.idle, l.asked, l.invited, l.changed, l.active = true, false, false, noTime, noTime, a.now, a.now
}
