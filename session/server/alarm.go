package server

import (
	"slices"
	"sync"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/sip"
)

// alarm holds the emergencies, imminent perils and alerts of a group, or of one private call.
// A group's outlives its calls. It is safe for concurrent use.
type alarm struct {
	mu       sync.Mutex
	declared []declaration // the latest last
	alerts   []alert
	stopTNG2 func()        // nil unless it runs
	unit     *cluster.Unit // held for as long as there is something to keep
}

// declaration is one user's, or that of the group at the other end of a link.
type declaration struct {
	key string
	// name is what other users are told, and who what an operator is.
	name, who string
	urgency   floor.Urgency
	linked    bool
}

type alert struct {
	user     *user
	location *sip.Location
}

// alarmOf returns a group's alarm, or a new one for a private call.
func (s *Server) alarmOf(g *group) *alarm {
	if g == nil {
		return new(alarm)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.alarms[g.key] == nil {
		s.alarms[g.key] = new(alarm)
	}
	return s.alarms[g.key]
}

func (s *Server) forgetAlarm(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.alarms, key)
}

// state returns the latest of the most urgent declarations, leaving out one key's.
func (a *alarm) state(except string) (top declaration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, d := range a.declared {
		if d.key != except && d.urgency >= top.urgency {
			top = d
		}
	}
	return top
}

// of returns what a user has declared.
func (a *alarm) of(key string) floor.Urgency {
	a.mu.Lock()
	defer a.mu.Unlock()
	if i := slices.IndexFunc(a.declared, func(d declaration) bool { return d.key == key }); i >= 0 {
		return a.declared[i].urgency
	}
	return floor.Normal
}

// set replaces what one key has declared, and reports whether that is a change. An emergency ends any imminent peril.
func (a *alarm) set(d declaration) bool {
	if a.of(d.key) == d.urgency {
		return false
	}
	a.remove(func(old declaration) bool {
		return old.key == d.key || d.urgency == floor.Emergency && old.urgency == floor.ImminentPeril && !old.linked
	})
	if a.mu.Lock(); d.urgency != floor.Normal {
		a.declared = append(a.declared, d)
	}
	a.mu.Unlock()
	return true
}

func (a *alarm) remove(gone func(declaration) bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.declared = slices.DeleteFunc(a.declared, gone)
}

func (a *alarm) openAlerts() []alert {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.alerts)
}

func (a *alarm) alerted(key string) bool {
	return slices.ContainsFunc(a.openAlerts(), func(al alert) bool { return al.user.key == key })
}

// setAlert raises or cancels a user's alert.
func (a *alarm) setAlert(al alert, raised bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.alerts = slices.DeleteFunc(a.alerts, func(old alert) bool { return old.user.key == al.user.key }); raised {
		a.alerts = append(a.alerts, al)
	}
}

// runTNG2 keeps the timer running for as long as a member of the group has an emergency (TS 24.379 6.3.3.1.16).
func (s *Server) runTNG2(g *group, a *alarm) {
	own := func(d declaration) bool { return d.urgency == floor.Emergency && !d.linked }
	a.mu.Lock()
	defer a.mu.Unlock()
	switch needed := s.dir().cfg.MaxEmergencyDuration > 0 && slices.ContainsFunc(a.declared, own); {
	case needed && a.stopTNG2 == nil:
		a.stopTNG2 = s.clock.AfterFunc(s.dir().cfg.MaxEmergencyDuration, func() {
			before := a.state("")
			a.remove(own)
			s.announceUrgency(g, before, declaration{}, nil)
		})
	case !needed && a.stopTNG2 != nil:
		a.stopTNG2()
		a.stopTNG2 = nil
	}
}

func (s *Server) stopAlarms() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, a := range s.alarms {
		a.remove(func(declaration) bool { return true })
		s.runTNG2(nil, a)
	}
}
