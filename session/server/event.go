package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session"
)

// EventType says what has happened. Later releases may add more.
type EventType string

// The types of event.
const (
	// Registered is for a user's new device, and Unregistered for one that has gone.
	Registered   EventType = "registered"
	Unregistered EventType = "unregistered"
	// CallStarted comes as the first members are invited. Its User is the caller.
	CallStarted       EventType = "call_started"
	CallEnded         EventType = "call_ended"
	ParticipantJoined EventType = "participant_joined"
	ParticipantLeft   EventType = "participant_left"
	FloorGranted      EventType = "floor_granted"
	// FloorReleased ends every talk burst, whatever the reason.
	FloorReleased EventType = "floor_released"
	FloorQueued   EventType = "floor_queued"
	FloorDenied   EventType = "floor_denied"
	FloorRevoked  EventType = "floor_revoked"
	// UrgencyChanged follows a declaration or a cancellation. Its Urgency is the state that results.
	UrgencyChanged EventType = "urgency_changed"
	AlertRaised    EventType = "alert_raised"
	AlertCancelled EventType = "alert_cancelled"
	Reloaded       EventType = "reloaded"
	// CallMovedOut and CallMovedIn come at the node that had a call, if it lives, and at the one that has it now.
	CallMovedOut EventType = "call_moved_out"
	CallMovedIn  EventType = "call_moved_in"
)

// Event is one thing that has happened. It names a user even if that user has privacy.
type Event struct {
	Time    time.Time     `json:"time"`
	Type    EventType     `json:"event"`
	Call    string        `json:"call,omitempty"`
	Kind    session.Kind  `json:"kind,omitempty"`
	Group   string        `json:"group,omitempty"`
	User    string        `json:"user,omitempty"`
	Urgency floor.Urgency `json:"urgency"`
	Reason  string        `json:"reason,omitempty"`

	Cause    floor.Cause `json:"cause,omitempty"`
	Priority uint8       `json:"priority,omitempty"`
	Position uint8       `json:"position,omitempty"`
	// Wait runs from a Floor Request to its grant, and is 0 if there was none. Queued is set if it was not granted at once.
	Wait   time.Duration `json:"-"`
	Queued bool          `json:"queued,omitempty"`
	// Duration is that of the burst or the call that has ended.
	Duration time.Duration `json:"-"`
}

func (s *Server) report(e Event) {
	if s.monitor != nil {
		e.Time = s.clock.Now()
		s.monitor.events(e)
	}
}

func (c *call) report(e Event) {
	e.Call, e.Kind, e.Group, e.Urgency = c.id, c.kind, c.groupID(), max(e.Urgency, c.urgency)
	c.s.report(e)
}

func (s *Server) reportRegistration(u *user, ch change) {
	switch before, after := len(ch.before.Devices), len(ch.after.Devices); {
	case after > before:
		s.report(Event{Type: Registered, User: u.ID})
	case after < before:
		s.report(Event{Type: Unregistered, User: u.ID})
	}
}

func (l *leg) announce() {
	l.call.log.Debug("joined", "user", l.user.ID)
	if l.link == nil && !l.moving {
		l.call.report(Event{Type: ParticipantJoined, User: l.user.ID})
	}
}

// burst is one talker's hold on the floor, as it has been reported.
type burst struct {
	floorserver.Standing
	since    time.Time
	reported bool // or else its constituent group's call does that
}

func (b burst) is(t floorserver.Talker) bool { return b.ID == t.ID && b.SSRC == t.SSRC }

// heard notes a message from the leg's client.
func (l *leg) heard(m *floor.Message) {
	switch l.noteFloor(l.media.Arrived, m, 0); {
	case m.Type == floor.Release:
		l.forgetRequest()
	case m.Type == floor.Request && l.link == nil && l.asked.IsZero() && !l.call.floor.holds(l):
		l.asked, l.answered = l.media.Arrived, time.Time{}
	}
}

func (l *leg) forgetRequest() { l.asked, l.answered, l.queued = time.Time{}, time.Time{}, false }

// observe reports what one step of the floor has done, once its messages have gone.
func (f *floorControl) observe(out floorserver.Output) {
	c := f.call
	if c.s.monitor == nil {
		return
	}
	for _, s := range out.Send {
		f.observeAnswer(c.legs[s.To[0]], &s.Message)
	}
	f.endBursts(func(b burst) bool { return !slices.ContainsFunc(f.talkers, b.is) })
	for _, t := range f.talkers {
		if !slices.ContainsFunc(f.bursts, func(b burst) bool { return b.is(t) }) {
			f.beginBurst(t)
		}
	}
}

// observeAnswer leaves the requests of a constituent group's members to that group's own call.
func (f *floorControl) observeAnswer(l *leg, m *floor.Message) {
	switch {
	case l.link != nil:
	case m.Type == floor.Deny:
		l.forgetRequest()
		f.call.report(Event{Type: FloorDenied, User: l.user.ID, Cause: m.Cause.Value, Reason: m.Cause.Value.Explain(floor.Deny)})
	case m.Type == floor.QueuedRequests && m.Purpose.Value == floor.CancelNotification:
		l.forgetRequest()
	case m.Type == floor.QueuePositionInfo && !l.queued && m.Queue.Value.Position != floor.PositionNotQueued:
		l.queued = true
		f.call.report(Event{Type: FloorQueued, User: l.user.ID, Position: m.Queue.Value.Position, Priority: m.Queue.Value.Priority})
	case m.Type == floor.Revoke:
		if i := slices.IndexFunc(f.bursts, func(b burst) bool { return b.ID == l.id && !b.Revoked }); i >= 0 {
			f.bursts[i].Revoked = true
			f.call.report(Event{Type: FloorRevoked, User: l.user.ID, Cause: m.Cause.Value, Reason: m.Cause.Value.Explain(floor.Revoke)})
		}
	}
}

func (f *floorControl) beginBurst(t floorserver.Talker) {
	l := f.call.legs[t.ID]
	b := burst{Standing: floorserver.Standing{ID: t.ID, SSRC: t.SSRC, User: l.user.ID}, since: f.call.loop.Now()}
	for _, s := range f.machine.Holders() {
		if s.ID == t.ID && s.SSRC == t.SSRC {
			b.Standing = s
		}
	}
	e := Event{Type: FloorGranted, User: b.User, Priority: b.Priority, Queued: l.queued}
	if !l.asked.IsZero() && !l.answered.IsZero() {
		e.Wait = l.answered.Sub(l.asked)
	}
	l.forgetRequest()
	b.reported = !l.withinServer()
	if f.bursts = append(f.bursts, b); b.reported {
		f.call.report(e)
	}
}

func (f *floorControl) endBursts(over func(burst) bool) {
	f.bursts = slices.DeleteFunc(f.bursts, func(b burst) bool {
		if over(b) && b.reported {
			f.call.report(Event{Type: FloorReleased, User: b.User, Priority: b.Priority, Duration: f.call.loop.Now().Sub(b.since)})
		}
		return over(b)
	})
}

// finish ends the bursts of a leg that has left.
func (f *floorControl) finish(l *leg) {
	if f != nil {
		f.endBursts(func(b burst) bool { return b.ID == l.id })
	}
}
