package offnetwork

import (
	"time"

	"github.com/talkburst/talkburst/floor"
)

// The standard has no rule for two arbitrators who meet, as after a partition. Here each states
// its rank in a Floor Taken, which others take no notice of, and the lower gives way with a Floor
// Release, which frees its listeners. To a talker that goes on regardless, this machine gives way
// whatever their ranks, so that the other need not know the rule.
const (
	// pause is the longest gap within one talker's voice.
	pause = 300 * time.Millisecond
	// forbearance is how long a talker goes on while it hears another.
	forbearance = 500 * time.Millisecond
)

// rival is another talker, as heard in HasPermission.
type rival struct {
	since, heard time.Time
	asserted     time.Time // when this machine last sent Floor Taken
}

// assert sends Floor Taken, at most once in T201.
func (m *Machine) assert() {
	if m.state != HasPermission || m.now.Sub(m.rival.asserted) >= m.cfg.Timers.Request {
		m.sendTaken()
	}
}

func (m *Machine) sendTaken() {
	m.rival.asserted = m.now
	m.send(floor.Message{Type: floor.Taken, AudioSSRC: floor.Some(m.cfg.SSRC), Priority: floor.Some(m.own.priority), Indicator: m.indicator(m.own.urgency)})
}

func (m *Machine) onRivalVoice(ssrc uint32) {
	r := &m.rival
	if m.now.Sub(r.heard) > pause {
		r.since = m.now
	}
	if r.heard = m.now; m.now.Sub(r.since) < forbearance {
		m.assert()
		return
	}
	if m.giveWay(ssrc); rank(m.own, claim{}) > 0 { // a request may pre-empt one who ignores Floor Taken
		m.ask()
	}
}

func (m *Machine) onRivalTaken(c claim) {
	if c.beats(m.own) {
		m.giveWay(c.ssrc)
	} else {
		m.assert()
	}
}

func (m *Machine) giveWay(to uint32) {
	m.sendRelease()
	m.enter(HasNoPermission)
	m.follow(to)
	m.revoked(floor.RevokePreempted)
}
