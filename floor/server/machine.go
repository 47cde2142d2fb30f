// Package server is the floor control server of one MCPTT call: the arbitration of
// 3GPP TS 24.380 6.3.4, the interface towards each participant of 6.3.5, and the dual floor of 6.3.6.
//
// A Machine is pure: it has no socket, goroutine, lock or clock. Its owner hands it one
// event at a time, forwards the voice of those that Talkers names, sends what comes
// out in order, and calls Tick at Deadline.
package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// State is a state of the arbitration or of one participant's interface, under the standard's name.
type State string

// The states of the arbitration (6.3.4).
const (
	FloorInitialising  State = "G: Floor Initialising"
	FloorIdle          State = "G: Floor Idle"
	FloorTaken         State = "G: Floor Taken"
	PendingFloorRevoke State = "G: pending Floor Revoke"
)

// The states of the interface towards a participant (6.3.5).
const (
	NotPermittedIdle       State = "U: not permitted and Floor Idle"
	NotPermittedTaken      State = "U: not permitted and Floor Taken"
	Permitted              State = "U: permitted"
	PendingRevoke          State = "U: pending Floor Revoke"
	NotPermittedSendsMedia State = "U: not permitted but sends media"
	NotPermittedInitiating State = "U: not permitted and initiating"
)

// The states that both have.
const (
	StartStop State = "Start-stop"
	Releasing State = "Releasing"
)

// Send is one message for one or more participants.
type Send struct {
	// To must not be changed.
	To      []ID
	Message floor.Message
	// Common marks news for the whole call, which may go by multicast. The copies for different
	// participants follow each other, and differ at most in Priority and MayRequest.
	Common bool
}

// Output is what one event causes. A Granted always comes before the Taken that goes with it.
type Output struct {
	Send []Send
	// Inactive reports that T4 has expired. The owner may release the call; if not, T4 runs again.
	Inactive bool
}

// Talker is one who holds the floor.
type Talker struct {
	ID ID
	// SSRC is the one that was announced. It tells apart the talkers behind one non-controlling function.
	SSRC uint32
	// Muted is set if its voice is to be reported but not forwarded.
	Muted bool
}

// Machine controls the floor of one call.
type Machine struct {
	cfg Config
	// state is FloorIdle for as long as floor control runs. State derives the rest.
	state State
	now   time.Time
	out   Output

	byID      map[ID]*member
	audiences [audiences][]ID // of those who are not leaving
	present   int
	initiator *member
	urgency   floor.Urgency
	talkers   []*party // in the order of their grants, so that an overriding one is last
	queue     []*party
	reported  []*party // the talkers of constituent groups, until Start
	strays    []*member
	barred    map[string]time.Time // by user, so that rejoining does not lift a penalty
	arrivals  uint64
	// changed is set when a waiting request may have come to pre-empt: a talker or a pre-emptive request has gone.
	changed  bool
	sequence uint16
	drawn    uint32 // how many SSRCs have been made up

	t4, t7 time.Time
	c7     int
}

// New returns a machine in StartStop. Participants may join before Start; they are told nothing until then.
func New(cfg Config) (*Machine, error) {
	if err := cfg.Settings.Validate(); err != nil {
		return nil, err
	}
	cfg.Settings = cfg.Settings.withDefaults()
	return &Machine{cfg: cfg, state: StartStop, byID: map[ID]*member{}, barred: map[string]time.Time{}}, nil
}

// State returns the state of the arbitration.
func (m *Machine) State() State {
	switch {
	case m.revoking() > 0:
		return PendingFloorRevoke
	case len(m.talkers) > 0:
		return FloorTaken
	}
	return m.state
}

// StateOf returns the state of the interface towards one participant.
func (m *Machine) StateOf(id ID) State {
	p := m.byID[id]
	if p == nil || m.state == StartStop {
		return StartStop
	}
	switch i := slices.IndexFunc(m.talkers, func(t *party) bool { return t.member == p }); {
	case p.leaving || m.state == Releasing:
		return Releasing
	case m.state == FloorInitialising:
		return NotPermittedInitiating
	case i >= 0 && m.talkers[i].grant.revoked():
		return PendingRevoke
	case i >= 0:
		return Permitted
	case !p.stray.IsZero():
		return NotPermittedSendsMedia
	case len(m.talkers) > 0:
		return NotPermittedTaken
	default:
		return NotPermittedIdle
	}
}

// Talkers appends to talkers those whose voice is to be forwarded.
func (m *Machine) Talkers(talkers []Talker) []Talker {
	for _, t := range m.talkers {
		muted := m.cfg.Settings.MuteOverridden && m.overrider() != nil && !t.grant.dual
		talkers = append(talkers, Talker{ID: t.member.ID, SSRC: t.ssrc, Muted: muted})
	}
	return talkers
}

// Join adds a participant and tells it who has the floor (6.3.5.2.2). For one that has
// joined already, it takes over the new values, as after a re-INVITE.
func (m *Machine) Join(now time.Time, p Participant) Output {
	if known := m.byID[p.ID]; known != nil {
		return m.update(now, known, p)
	}
	joiner := newMember(p)
	if m.byID[p.ID] = joiner; p.Initiator && m.state != FloorIdle {
		m.initiator = joiner
	}
	m.enlist(joiner)
	return m.step(now, func() { m.tell(&joiner.own) })
}

func (m *Machine) update(now time.Time, known *member, p Participant) Output {
	if known.leaving {
		return Output{}
	}
	if m.audienceOf(known.Participant) != m.audienceOf(p) {
		m.delist(known)
		known.Participant = p
		m.enlist(known)
	}
	known.Participant = p
	own := &known.own
	if own.claim.Urgency == p.Urgency && !p.ReceiveOnly {
		return Output{}
	}
	return m.step(now, func() {
		switch {
		case own.queued && p.ReceiveOnly:
			m.dequeue(own)
			m.deny(own, floor.DenyReceiveOnly)
		case own.queued:
			m.onRequest(own, m.claimOf(known, own.claim.Requested))
		case own.grant == nil:
		case own.grant.revoked(): // it is leaving the floor, and must stand in the way of no emergency
			own.claim.Urgency = min(own.claim.Urgency, p.Urgency)
			m.reconsider()
		case p.ReceiveOnly:
			m.revoke(own, floor.RevokeNoPermission)
		default:
			own.claim.Urgency = p.Urgency
			m.reconsider()
		}
	})
}

// SetUrgency gives the state of the call, which later messages show in their Floor Indicator.
func (m *Machine) SetUrgency(u floor.Urgency) {
	for _, t := range m.talkers { // a constituent group does not say that its talker's emergency is over
		if t.member.NonControlling && u < m.urgency {
			t.claim.Urgency = min(t.claim.Urgency, u)
		}
	}
	m.urgency = u
}

// Leave is release step 1 for one participant: it is sent nothing more, and loses the floor
// and its place in the queue (6.3.5.8.2, 6.3.4.4.11).
func (m *Machine) Leave(now time.Time, id ID) Output {
	p := m.byID[id]
	if p == nil || p.leaving {
		return Output{}
	}
	m.delist(p)
	p.leaving = true
	return m.step(now, func() {
		m.endStray(p)
		for _, q := range m.partiesOf(p) {
			m.withdraw(q)
		}
	})
}

// Remove is release step 2 for a participant that has left: it is forgotten (6.3.5.9.2).
func (m *Machine) Remove(id ID) {
	if p := m.byID[id]; p != nil && p.leaving {
		delete(m.byID, id)
	}
}

// Silence is release step 1 for the whole call: no voice, no messages, no timers (6.3.4.6.2).
// Step 2 is to drop the machine.
func (m *Machine) Silence() {
	m.stopIdle()
	m.state, m.talkers, m.queue, m.reported, m.strays = Releasing, nil, nil, nil, nil
}

// step runs one event and what follows from it, unless floor control has not begun or is over.
func (m *Machine) step(now time.Time, event func()) Output {
	if m.state == StartStop || m.state == Releasing {
		return Output{}
	}
	m.now, m.out = now, Output{}
	if event(); m.state == FloorIdle {
		if m.changed && len(m.talkers) > 0 {
			m.reconsider()
		}
		m.settle()
		m.changed = false
		m.enterIdle()
	}
	m.updatePositions()
	return m.out
}
