package sip

import "time"

// SessionState is what another endpoint needs to go on with an established session.
type SessionState struct {
	Dialog Dialog
	// Caller is set if this side began it, Updates if the peer allows UPDATE, and Refresher if this side refreshes.
	Caller, Updates, Refresher bool
	Interval                   time.Duration
}

// State returns the session's state, and whether it is established and not being released.
func (s *Session) State() (SessionState, bool) {
	return SessionState{s.x.Dialog, s.caller, s.updates, s.timer.refresher, s.timer.interval}, s.established && !s.closing
}

// Resume goes on with a session that another endpoint has had. Follow it with Reoffer, which tells the peer.
func (e *Endpoint) Resume(owner Owner, state SessionState, cfg SessionConfig) *Session {
	x := e.Open(owner, state.Dialog)
	x.peer = state.Dialog.Flow.peer()
	s := newSession(x, cfg)
	s.caller, s.established, s.updates = state.Caller, true, state.Updates
	s.startTimer(max(state.Interval, MinSessionExpires), state.Refresher)
	return s
}

// Reroute gives the session another flow and Contact. Follow it with Reoffer.
func (s *Session) Reroute(flow Flow, contact string) {
	s.x.Dialog.Flow, s.x.Dialog.Contact = flow, contact
}

// Abandon ends the session without a word to the peer, since another endpoint has resumed it.
func (s *Session) Abandon() {
	s.silence(Ending{Cause: EndedMoved})
	s.close()
}
