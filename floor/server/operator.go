package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Standing describes a talker or a queued request.
type Standing struct {
	ID ID
	// SSRC is a talker's.
	SSRC uint32
	// User is given even if the user has privacy.
	User     string
	Priority uint8 // effective
	Urgency  floor.Urgency
	// Revoked is set for a talker who has been told to stop.
	Revoked bool
}

// Holders returns the talkers, the latest last.
func (m *Machine) Holders() []Standing { return standings(m.talkers) }

// Waiting returns the queue, the next first.
func (m *Machine) Waiting() []Standing { return standings(m.queue) }

func standings(parties []*party) []Standing {
	all := make([]Standing, len(parties))
	for i, p := range parties {
		all[i] = Standing{p.member.ID, p.ssrc, p.claim.User, p.priority, p.claim.Urgency, p.grant != nil && p.grant.revoked()}
	}
	return all
}

// Revoke tells the talker with that SSRC to stop, on an operator's word. It has the usual grace time.
func (m *Machine) Revoke(now time.Time, ssrc uint32) Output {
	return m.step(now, func() {
		if i := slices.IndexFunc(m.talkers, func(p *party) bool { return p.ssrc == ssrc && !p.grant.revoked() }); i >= 0 {
			m.revoke(m.talkers[i], floor.RevokeByClient)
		}
	})
}
