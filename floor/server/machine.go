// Package server is the floor control server of one MCPTT call: the arbitration of
// 3GPP TS 24.380 6.3.4 and the interface towards each participant of 6.3.5.
//
// A Machine is pure: it has no socket, goroutine, lock or clock. Its owner hands it one
// event at a time, forwards the voice of those that Talkers names, sends what comes
// out in order, and calls Tick at Deadline.
package server

import (
	"time"

	"github.com/talkburst/talkburst/floor"
)

// State is a state of the arbitration or of one participant's interface, under the standard's name.
type State string

// The states of the arbitration (6.3.4).
const (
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
}

// Output is what one event causes. A Granted always comes before the Taken that goes with it.
type Output struct {
	Send []Send
	// Inactive reports that T4 has expired. The owner may release the call; if not, T4 runs again.
	Inactive bool
}

// member is a participant's interface. Its state follows from these fields and from who
// holds the floor, so that a change of talker costs nothing per listener.
type member struct {
	Participant
	leaving  bool
	hasHeld  bool      // has had the floor, so that voice from it now is a burst gone on too long
	stray    time.Time // T8 of 'U: not permitted but sends media'
	strayed  bool      // more voice has come since the last Revoke 3
	queued   bool
	priority uint8 // of its queued request, or of its grant
	position uint8 // as last told
	watching bool  // has asked for its position, so it is told when that changes
}

// Machine controls the floor of one call.
type Machine struct {
	cfg   Config
	state State
	now   time.Time
	out   Output

	byID      map[ID]*member
	audiences [audiences][]ID // of those who are not leaving
	present   int
	initiator *member
	queue     []*member
	strays    []*member
	barred    map[string]time.Time // by user, so that rejoining does not lift a penalty
	talker    *member
	revoke    floor.Message
	sequence  uint16

	t1, t2, t3, t4, t7, t8, t20 time.Time
	c7, c20                     int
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
func (m *Machine) State() State { return m.state }

// StateOf returns the state of the interface towards one participant.
func (m *Machine) StateOf(id ID) State {
	p := m.byID[id]
	switch {
	case p == nil || m.state == StartStop:
		return StartStop
	case p.leaving || m.state == Releasing:
		return Releasing
	case p == m.talker && m.state == PendingFloorRevoke:
		return PendingRevoke
	case p == m.talker:
		return Permitted
	case !p.stray.IsZero():
		return NotPermittedSendsMedia
	case m.talker != nil:
		return NotPermittedTaken
	default:
		return NotPermittedIdle
	}
}

// Talkers appends to ids the participants whose voice is to be forwarded.
func (m *Machine) Talkers(ids []ID) []ID {
	if m.talker == nil {
		return ids
	}
	return append(ids, m.talker.ID)
}

// Opening says how the floor of a new call begins.
type Opening uint8

// The ways to begin (6.3.4.2.2).
const (
	// OpenIdle begins with an idle floor.
	OpenIdle Opening = iota
	// OpenRequested treats the initiator's INVITE as a request of normal priority.
	OpenRequested
	// OpenRequestedInAnswer does so too, but leaves it to the owner to put a grant in the 200 OK.
	OpenRequestedInAnswer
)

// Start begins floor control among those who have joined (6.3.4.2.2, 6.3.5.2.2).
func (m *Machine) Start(now time.Time, how Opening) Output {
	if m.state != StartStop {
		return Output{}
	}
	m.state = FloorIdle
	return m.step(now, func() {
		if p := m.initiator; p != nil && !p.leaving && how != OpenIdle {
			m.onRequest(p, 0)
		}
		if m.talker == nil {
			m.enterIdle()
		} else if how == OpenRequestedInAnswer {
			m.out.Send, m.t20 = m.out.Send[1:], time.Time{}
		}
	})
}

// Join adds a participant and tells it who has the floor (6.3.5.2.2). For one that has
// joined already, it takes over the new values, as after a re-INVITE.
func (m *Machine) Join(now time.Time, p Participant) Output {
	if known := m.byID[p.ID]; known != nil {
		if !known.leaving && m.audienceOf(known) != m.audienceOf(&member{Participant: p}) {
			m.delist(known)
			defer m.enlist(known)
		}
		known.Participant = p
		return Output{}
	}
	joiner := &member{Participant: p}
	if m.byID[p.ID] = joiner; p.Initiator && m.state == StartStop {
		m.initiator = joiner
	}
	m.enlist(joiner)
	return m.step(now, func() { m.tell(joiner) })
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
		m.dequeue(p)
		if p == m.talker {
			m.enterIdle()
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
	m.stopTimers()
	m.state, m.talker, m.queue, m.strays = Releasing, nil, nil, nil
}

// step runs one event, unless floor control has not begun or is over.
func (m *Machine) step(now time.Time, event func()) Output {
	if m.state == StartStop || m.state == Releasing {
		return Output{}
	}
	m.now, m.out = now, Output{}
	event()
	m.updatePositions()
	return m.out
}
