package audit

import (
	"slices"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// channel is a group's multicast.
type channel struct {
	callKey string
	drawn   string // the TMGI of the last MapGroup that was drawn
}

func (a *Audit) learnChannel(mapping *floor.Channel) {
	if key := sip.Identity(mapping.Group); a.channels[mapping.Floor] == nil || a.channels[mapping.Floor].callKey != key {
		c := &channel{callKey: key}
		a.channels[mapping.Floor], a.channels[mapping.Audio] = c, c
	}
}

// onMulticastFloor draws a call's first MapGroup only, since it comes twice a second. A talker
// who listens there learns there that it has lost the floor.
func (a *Audit) onMulticastFloor(d capture.Datagram, message trace.Message) {
	m := message.Floor
	if m.Type == floor.MapGroup {
		a.learnChannel(m.Channel)
	}
	c := a.channels[d.To]
	if c != nil && m.Type == floor.MapGroup {
		if c.drawn == m.Channel.TMGI {
			return
		}
		c.drawn = m.Channel.TMGI
	}
	if a.draw(a.serverAt(d.From.Addr()), trace.Multicast, session.Floor, message.Label); c == nil || a.calls[c.callKey] == nil {
		return
	}
	for _, l := range slices.Clone(a.calls[c.callKey].holders) {
		if m.Type == floor.Idle || m.Type == floor.ReleaseMultiTalker || m.Type == floor.Taken && l.ssrc.Present && m.AudioSSRC != l.ssrc {
			a.follow(l, m)
		}
	}
}
