package load

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

// patience bounds each wait for the server outside the schedule.
const patience = 10 * time.Second

// member is one user. No method of its UA is called under the group's lock, which the UA's callbacks take.
type member struct {
	*group
	index int
	ua    *ua.UA

	// These are for Plan.Failover. The button's lock comes before the group's.
	witness *witness
	button  sync.Mutex
	down    bool

	// The rest needs the group's lock.
	inCall, leaving, told bool
	// due is when the press that awaits its grant was scheduled, and kpi is what it counts towards.
	due time.Time
	kpi measure
	// It has held the floor since granted, until released, which is zero while it may still hold it.
	granted, released time.Time
	rejoined          time.Time // until it hears voice
	speaking          *burst
	touched           time.Time // when it last heard or was heard
}

func (m *member) register(ctx context.Context) (err error) {
	p, number := m.plan, m.number*m.plan.Members+m.index
	cfg := ua.Config{
		User: p.user(number), Password: p.Password, Key: p.Key, PSI: p.PSI, Server: p.Server.Addr, Network: p.Server.Network,
		Listen: netip.AddrPortFrom(p.address(number), 0), Codecs: []sdp.Codec{p.Codec}, RegisterExpires: time.Hour,
		Microphone: stamper{member: m}, Speaker: m.hear, OnEvent: m.onEvent, Timers: participant.Timers{Request: p.Retry, Release: p.Retry},
	}
	if p.Failover {
		cfg.Tap = m.witness.tap
	}
	m.ua, err = ua.Start(cfg)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err == nil {
		err = m.ua.Register(ctx)
	}
	if err == nil && p.Affiliate {
		if err = m.ua.Authorise(ctx); err == nil {
			err = m.ua.Affiliate(ctx, p.group(m.number))
		}
	}
	if err != nil {
		return fmt.Errorf("%s cannot register: %w", p.user(number), err)
	}
	m.tally.count(Counts{Registered: 1})
	return nil
}

func (m *member) dial() {
	if _, err := m.ua.Call(ua.Dial{Kind: session.Prearranged, Target: m.plan.group(m.number)}); err != nil {
		m.fail(err.Error())
	}
}

func (m *member) fail(cause string) {
	m.tally.count(Counts{CallsFailed: 1})
	m.noteFailure(m.plan.group(m.number) + ": " + cause)
}

// press asks for the floor, by a new call if the member is in none. The wait counts from due.
func (m *member) press(due time.Time, b *burst) {
	call := m.ua.Current()
	if call == nil && m.plan.Failover && b != nil {
		return // a new call would hide the loss of the old one
	}
	m.hold(true)
	m.mu.Lock()
	m.due, m.kpi, m.speaking, m.granted, m.released = due, access, b, time.Time{}, time.Time{}
	if call == nil {
		m.kpi = endToEnd
		m.begin(m, due)
	} else if m.inSurge(due) {
		m.kpi = accessInSurge
	}
	m.mu.Unlock()
	if m.tally.count(Counts{Presses: 1}); call == nil {
		m.dial()
		return
	}
	_ = call.Press(0) // a press that gets no grant is counted at its release
}

// contend presses while another member talks. The right answer is a place in the queue, or a refusal.
func (m *member) contend() {
	m.mu.Lock()
	m.speaking, m.granted, m.released = nil, time.Time{}, time.Time{}
	m.mu.Unlock()
	if call := m.ua.Current(); call != nil {
		_ = call.Press(0) // the call may have just ended
	}
}

// release lets go. A press that is still waiting counts with the time that it has waited, so that a stall is never left out.
func (m *member) release() {
	m.hold(false)
	m.mu.Lock()
	m.released = time.Now()
	m.mu.Unlock()
	if call := m.ua.Current(); call != nil {
		_ = call.Release() // the call may have just ended
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.due.IsZero() {
		m.tally.count(Counts{PressesFailed: 1})
		m.answered(m.released)
	}
}

// answered needs the group's lock.
func (m *member) answered(at time.Time) {
	if m.kpi == accessInSurge {
		m.tally.time(access, at.Sub(m.due))
	}
	m.tally.time(m.kpi, at.Sub(m.due))
	m.due = time.Time{}
}

func (m *member) hangUp() {
	m.mu.Lock()
	m.leaving, m.inCall = true, false
	m.mu.Unlock()
	if call := m.ua.Current(); call != nil {
		call.Hangup()
	}
}

func (m *member) onEvent(e ua.Event) {
	m.mu.Lock()
	// An INVITE that has joined a running call was no floor request.
	again := e.Type == ua.CallEstablished && e.State == participant.HasNoPermission && !m.due.IsZero()
	switch e.Type {
	case ua.CallEstablished:
		m.inCall, m.leaving = true, false
	case ua.CallFailed:
		m.fail(fmt.Sprint(e.Status, " ", e.Reason))
		if m.untold == len(m.members) {
			m.giveUpJoins()
		}
	case ua.CallReleased:
		if e.Reason != string(sip.EndedLocally) && !m.leaving {
			m.inCall, m.released = false, e.Time
			m.dropped(e.Reason)
		}
	case ua.FloorGranted:
		m.onGranted(e.Time)
	case ua.FloorRevoked:
		m.released = e.Time
	case ua.FloorTaken, ua.FloorIdle:
		m.tell(m, e.Time)
	default:
	}
	m.mu.Unlock()
	if again {
		_ = e.Call.Press(0) // as in press
	}
	if m.plan.Failover {
		m.insist(e)
	}
}

// onGranted goes by the times of the events, which may be handed over late. It needs the group's lock.
func (m *member) onGranted(at time.Time) {
	m.holders = slices.DeleteFunc(m.holders, func(other *member) bool { return other == m })
	for _, other := range m.holders {
		holds := other.released.IsZero() || at.Before(other.released)
		overlaps := m.released.IsZero() || other.granted.Before(m.released)
		if !other.granted.IsZero() && holds && overlaps {
			m.tally.count(Counts{ExtraTalkers: 1})
		}
	}
	const remembered = 4
	m.granted, m.holders = at, append(m.holders[max(0, len(m.holders)-remembered):], m)
	if m.tell(m, at); !m.due.IsZero() {
		m.answered(at)
	}
}
