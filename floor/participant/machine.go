// Package participant is the floor participant of an MCPTT client (3GPP TS 24.380 6.2.4).
//
// A Machine is pure: it has no socket, goroutine, lock or clock. Its owner hands it one
// event at a time, sends and reports what comes out, and calls Tick at Deadline.
package participant

import (
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/internal/roster"
)

// State is a state of the machine, under the standard's name.
type State string

// The states of 6.2.4.
const (
	StartStop       State = "Start-stop"
	HasNoPermission State = "U: has no permission"
	PendingRequest  State = "U: pending Request"
	HasPermission   State = "U: has permission"
	PendingRelease  State = "U: pending Release"
	Queued          State = "U: queued"
	Releasing       State = "Releasing"
)

// Kind is what a Notification tells the user.
type Kind string

// The kinds of notification.
const (
	Granted Kind = "granted"
	Taken   Kind = "taken"
	Denied  Kind = "denied"
	Idle    Kind = "idle"
	Revoked Kind = "revoked"
	// Stopped means that one of several talkers has stopped. Message.Talker names it.
	Stopped Kind = "stopped"
	// Cancelled means that a dispatcher has cancelled the user's queued request, and CancelResult answers CancelQueued.
	Cancelled    Kind = "cancelled"
	CancelResult Kind = "cancel result"
	// Position gives the place of the user's request in the queue.
	Position Kind = "position"
	// TimedOut means that the server did not answer a request or a query.
	TimedOut Kind = "timed out"
	// Warned and Inactive occur only off-network: the burst is about to be cut off, and floor control rests after a long silence.
	Warned   Kind = "warned"
	Inactive Kind = "inactive"
	// Completed means that the broadcast is over and the owner should release the call.
	Completed Kind = "completed"
)

// Notification is something to tell the user.
type Notification struct {
	Kind Kind
	// State is the state that the event led to.
	State State
	// Message holds the details, such as the talker or the cause.
	Message floor.Message
	// Talkers names the others who hold the floor now.
	Talkers []string
}

// Output is what one event causes.
type Output struct {
	Send   []floor.Message
	Notify []Notification
}

// Machine is the floor participant of one call. Voice may be sent only in HasPermission.
type Machine struct {
	cfg   Config
	state State
	now   time.Time
	out   Output

	// The state decides which of T100, T101, T104 and T132 this is: no two run at once.
	timer     time.Time
	count     int
	barredTil time.Time // the drafts' T12
	t134      time.Time

	urgency, declared floor.Urgency // of the call, and of the user
	others            roster.Roster
	ssrc              floor.Optional[uint32] // of the user's last grant
	overriding        bool

	priority   uint8
	offered    bool // a queued request was granted and T132 awaits the user
	pressAgain bool // the user pressed while the Release was unanswered
	unanswered bool // the request ended without the server's verdict
	// crossedTil is set if a Taken ended it. Until then, the verdict may still be on its way.
	crossedTil time.Time
	last       floor.Message
}

// New returns a machine in StartStop. It ignores everything until Start.
func New(cfg Config) (*Machine, error) {
	if err := cfg.Timers.Validate(); err != nil {
		return nil, err
	}
	cfg.Timers = cfg.Timers.withDefaults()
	return &Machine{cfg: cfg, state: StartStop}, nil
}

// State returns the current state.
func (m *Machine) State() State { return m.state }

// Deadline returns when Tick is next due, or the zero time if no timer runs.
func (m *Machine) Deadline() time.Time {
	if m.timer.IsZero() || !m.t134.IsZero() && m.t134.Before(m.timer) {
		return m.t134
	}
	return m.timer
}

// SetUrgency gives the state of the call, and what this user has declared. The latter makes its requests pre-emptive.
func (m *Machine) SetUrgency(call, declared floor.Urgency) { m.urgency, m.declared = call, declared }

// Start begins floor control once the call is established (6.2.4.2.2, 6.2.4.2.3).
// With implicit set, the INVITE was the first Floor Request, so none is sent until T101 expires.
// The owner then passes to Receive what came early, and a Granted for a grant in the 200 OK.
func (m *Machine) Start(now time.Time, implicit bool) {
	if m.state != StartStop {
		return
	}
	m.now = now
	m.enter(HasNoPermission)
	if implicit {
		m.awaitImplicit()
	}
}

func (m *Machine) awaitImplicit() {
	m.priority = 0
	m.enter(PendingRequest)
	m.startTimer(m.cfg.Timers.Request)
}

// Silence is release step 1: nothing more is sent, and no timer runs (6.2.4.7.2).
func (m *Machine) Silence() {
	if m.state != StartStop {
		m.enter(Releasing)
		m.t134 = time.Time{}
	}
}

// Stop is release step 2, which only signalling may take (6.2.4.8.2).
func (m *Machine) Stop() { *m = Machine{cfg: m.cfg, state: StartStop} }

// step runs one event, unless floor control has not begun or is over.
func (m *Machine) step(now time.Time, event func()) Output {
	if m.state == StartStop || m.state == Releasing {
		return Output{}
	}
	m.now, m.out = now, Output{}
	event()
	if m.pressAgain && m.state == HasNoPermission {
		m.pressAgain = false
		m.request()
	}
	return m.out
}

func (m *Machine) enter(s State) {
	m.state, m.timer, m.count, m.offered, m.unanswered = s, time.Time{}, 0, false, false
	m.crossedTil = time.Time{}
}

func (m *Machine) startTimer(d time.Duration) {
	m.timer = m.now.Add(d)
	m.count++
}

func (m *Machine) send(msg floor.Message) {
	msg.SSRC = m.cfg.SSRC
	if msg.Type == floor.Request || msg.Type == floor.Release {
		bits := m.urgency.Indicator()
		if m.cfg.Broadcast {
			bits |= floor.IndicatorBroadcast
		}
		if m.overriding && msg.Type == floor.Release { // 6.2.4.5.3
			bits |= floor.IndicatorDualFloor
		}
		msg.Indicator = bits.Field()
	}
	m.out.Send = append(m.out.Send, msg)
}

func (m *Machine) notify(k Kind, msg floor.Message) {
	m.out.Notify = append(m.out.Notify, Notification{Kind: k, State: m.state, Message: msg, Talkers: m.others.Users()})
}
