package audit

import (
	"fmt"
	"net/netip"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session"
)

func (a *Audit) audioLeg(addr netip.AddrPort) *leg {
	if l := a.byAudio[addr]; l != nil {
		return l
	}
	return a.byAudio[netip.AddrPortFrom(addr.Addr(), 0)]
}

func (a *Audit) onVoice(d capture.Datagram) {
	talker, listener := a.audioLeg(d.From), a.audioLeg(d.To)
	// A non-controlling function may serve its own clients from the port of its link.
	if a.byAudio[d.To] != nil && (a.byAudio[d.From] == nil || talker.link) {
		talker = nil
	}
	if talker == nil && listener == nil && a.channels[d.To] == nil {
		return
	}
	messages := trace.Read(session.RTP, d.Data)
	if len(messages) == 0 || messages[0].RTP == nil {
		return
	}
	a.counts[session.RTP]++
	label := func() string { return fmt.Sprint("voice ssrc=", messages[0].RTP.SSRC) }
	switch {
	case a.channels[d.To] != nil:
		a.draw(a.serverAt(d.From.Addr()), trace.Multicast, session.RTP, label)
	case talker != nil:
		a.draw(talker.name, a.serverAt(d.To.Addr()), session.RTP, label)
		a.spoke(talker)
	default:
		a.draw(a.serverAt(d.From.Addr()), listener.name, session.RTP, label)
		a.heard(listener)
	}
}

func (a *Audit) spoke(l *leg) {
	switch l.seen, l.active = a.now, a.now; {
	case l.link:
	case !l.ended.IsZero() && a.now.Sub(l.ended) > inFlight:
		a.flag(l, "voice after release: %s talks though its call is over")
	case l.controlled && !l.refused && l.known && !l.holds && a.now.Sub(l.lost) > inFlight:
		a.flag(l, "voice without a grant: %s talks and does not hold the floor")
	}
}

// heard lets a few packets overtake the Floor Taken that announces them.
func (a *Audit) heard(l *leg) {
	const overtaking = 10
	switch l.seen = a.now; {
	case l.link:
	case !l.ended.IsZero() && a.now.Sub(l.ended) > inFlight:
		a.flag(l, "voice after release: %s is sent voice though its call is over")
	case l.idle && a.now.Sub(l.changed) > inFlight:
		if l.stray++; l.stray > overtaking {
			a.flag(l, "voice on an idle floor: %s is sent voice after Floor Idle")
		}
	}
}
