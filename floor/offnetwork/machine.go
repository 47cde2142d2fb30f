// Package offnetwork is the floor participant of a group call that has no server (3GPP TS 24.380
// clause 7). Whoever talks is the arbitrator, and every message goes to everyone.
//
// A Machine is pure, and is driven as the one in package participant is, whose types it uses.
// Its owner also reports each voice packet that it hears.
package offnetwork

import (
	"cmp"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/participant"
)

// The states of 7.2.3, besides participant.StartStop.
const (
	Silence         participant.State = "O: silence"
	HasNoPermission participant.State = "O: has no permission"
	PendingRequest  participant.State = "O: pending request"
	HasPermission   participant.State = "O: has permission"
	PendingGranted  participant.State = "O: pending granted"
	Queued          participant.State = "O: queued"
)

// Equivalent returns the on-network state that means the same to the user. An on-network state is its own.
func Equivalent(s participant.State) participant.State {
	switch s {
	case Silence, HasNoPermission:
		return participant.HasNoPermission
	case PendingRequest:
		return participant.PendingRequest
	case HasPermission:
		return participant.HasPermission
	case PendingGranted:
		return participant.PendingRelease
	case Queued:
		return participant.Queued
	default:
		return s
	}
}

// claim is one user's request or grant.
type claim struct {
	user     string
	ssrc     uint32
	priority uint8
	urgency  floor.Urgency
}

// rank orders claims by the kind of call, and then by priority (7.2.1.2).
func rank(a, b claim) int {
	return cmp.Or(cmp.Compare(a.urgency, b.urgency), cmp.Compare(a.priority, b.priority))
}

// beats breaks a tie in favour of the larger SSRC (7.2.3.6.10).
func (a claim) beats(b claim) bool { return cmp.Or(rank(a, b), cmp.Compare(a.ssrc, b.ssrc)) > 0 }

// Machine is the floor participant of one call. Voice may be sent only in HasPermission.
type Machine struct {
	cfg     Config
	state   participant.State
	running bool // it is in a call, even if it rests in Start-stop
	now     time.Time
	out     participant.Output

	own        claim
	queue      []claim // kept while it is the arbitrator
	grantee    claim   // in PendingGranted
	offered    bool    // in Queued: the floor is the user's to take up
	pressAgain bool    // the user pressed in PendingGranted
	position   uint8
	others     others
	rival      rival

	// The state decides which of T201, T204, T205, T206, T207, T230 and T233 this is: no two run at once.
	timer time.Time
	count int
	t203  time.Time
}

// New returns a machine in Start-stop. It ignores everything until Start.
func New(cfg Config) (*Machine, error) {
	if err := cfg.Timers.Validate(); err != nil {
		return nil, err
	}
	cfg.Timers = cfg.Timers.withDefaults()
	return &Machine{cfg: cfg, state: participant.StartStop, own: claim{user: cfg.User, ssrc: cfg.SSRC}}, nil
}

// State returns the current state.
func (m *Machine) State() participant.State { return m.state }

// Start begins floor control once the call is up. One who has started it in order to talk has the floor at once (7.2.3.2.2, 7.2.3.2.3).
func (m *Machine) Start(now time.Time, talk bool) participant.Output {
	if m.running {
		return participant.Output{}
	}
	m.running = true
	return m.step(now, func() {
		if !talk {
			m.enter(Silence)
			m.startTimer(m.cfg.Timers.Inactivity)
			return
		}
		m.sendGranted(m.own)
		m.talk()
	})
}

// Silence is the release of the call, which off-network has one step (7.2.3.9.2).
func (m *Machine) Silence() {
	*m = Machine{cfg: m.cfg, state: participant.StartStop, own: claim{user: m.cfg.User, ssrc: m.cfg.SSRC}}
}

// SetUrgency gives what the user has declared, which is the kind of call in its requests. The call's own state plays no part.
func (m *Machine) SetUrgency(_, declared floor.Urgency) { m.own.urgency = declared }

// Deadline returns when Tick is next due, or the zero time if no timer runs.
func (m *Machine) Deadline() time.Time {
	if m.timer.IsZero() || !m.t203.IsZero() && m.t203.Before(m.timer) {
		return m.t203
	}
	return m.timer
}

func (m *Machine) step(now time.Time, event func()) participant.Output {
	if m.now, m.out = now, (participant.Output{}); !m.running {
		return m.out
	}
	if event(); m.pressAgain && m.state != PendingGranted {
		m.pressAgain = false
		m.ask()
	}
	return m.out
}

func (m *Machine) enter(s participant.State) {
	if m.state, m.timer, m.count, m.offered = s, (time.Time{}), 0, false; s != HasPermission && s != PendingGranted {
		m.queue = nil
	}
}

func (m *Machine) startTimer(d time.Duration) {
	m.timer = m.now.Add(d)
	m.count++
}

func (m *Machine) restartT203() { m.t203 = m.now.Add(m.cfg.Timers.EndOfMedia) }

// goQuiet enters Silence, and forgets who has talked.
func (m *Machine) goQuiet() {
	m.enter(Silence)
	m.startTimer(m.cfg.Timers.Inactivity)
	m.forgetTalker()
	m.notify(participant.Idle, floor.Message{Type: floor.Idle})
}

// standBy ends the user's request: in Silence, unless somebody is known to have the floor.
func (m *Machine) standBy() {
	if m.t203.IsZero() {
		m.goQuiet()
	} else {
		m.enter(HasNoPermission)
	}
}

func (m *Machine) send(msg floor.Message) {
	msg.SSRC, msg.User = m.cfg.SSRC, cmp.Or(msg.User, m.cfg.User)
	m.out.Send = append(m.out.Send, msg)
}

func (m *Machine) indicator(u floor.Urgency) floor.Optional[floor.Indicator] {
	bits := cmp.Or(u.Indicator(), floor.IndicatorNormal)
	if m.cfg.Queueing {
		bits |= floor.IndicatorQueueing
	}
	return floor.Some(bits)
}

func (m *Machine) notify(k participant.Kind, msg floor.Message) {
	m.out.Notify = append(m.out.Notify, participant.Notification{Kind: k, State: m.state, Message: msg})
}

func (m *Machine) capped(user string, priority uint8) uint8 {
	if m.cfg.MaxPriority == nil {
		return priority
	}
	return min(priority, m.cfg.MaxPriority(user))
}

func (m *Machine) claimIn(msg floor.Message) claim {
	return claim{msg.User, msg.SSRC, m.capped(msg.User, msg.Priority.Value), msg.Indicator.Value.Urgency()}
}

func (m *Machine) placeOf(c claim) int {
	return slices.IndexFunc(m.queue, func(q claim) bool { return q.ssrc == c.ssrc || q.user == c.user })
}
