package sip

import (
	"cmp"
	"slices"
	"time"
)

// The timers of RFC 3261 17.1.1.1.
const (
	t1              = 500 * time.Millisecond
	t2              = 4 * time.Second
	transactionLife = 64 * t1
)

const (
	allowInSession = "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, OPTIONS"
	supported      = "timer, 100rel"
)

// SessionHandler is told what happens in a Session, on its owner.
type SessionHandler interface {
	// Progress reports a provisional response above 100 to this side's first INVITE.
	Progress(*Response)
	// Established reports the 2xx to that INVITE, which is already acknowledged, and the SDP answer.
	Established(r *Response, answer []byte)
	// Offered gets a re-INVITE or an UPDATE that has an SDP offer or mcptt-info, and returns what
	// the 200 is to hold. After an error the session goes on as it was.
	Offered(in *Incoming, body Content) (Headers, Content, error)
	// Answered gets the outcome of a later offer from this side.
	Answered(Answer)
	// Informed gets the mcptt-info in an INFO request.
	Informed(Info)
	// Closing is release step 1. It is called once, whichever side or timer ends the session.
	Closing(Ending)
	// Closed is release step 2: the signalling is over.
	Closed()
}

// Answer is the outcome of an offer.
type Answer struct {
	// SDP is nil if the offer was refused.
	SDP []byte
	// Response is nil if the answer came in an ACK.
	Response *Response
	// Asked is the mcptt-info that went with the offer, or nil.
	Asked *Info
}

// Ending says why a session ends.
type Ending struct {
	// Cause is one of the Ended constants.
	Cause Cause
	// Refusal is the failure of this side's first INVITE, if that is the cause.
	Refusal *Refusal
}

// Cause is the kind of an Ending.
type Cause string

// The ways in which a session ends.
const (
	EndedLocally   Cause = "ended locally"
	EndedByPeer    Cause = "ended by the peer"
	EndedCancelled Cause = "cancelled by the caller"
	EndedRefused   Cause = "refused"
	EndedNoAck     Cause = "no ACK came"
	EndedExpired   Cause = "session timer expired"
	EndedMoved     Cause = "moved to another server"
)

// SessionConfig configures a Session.
type SessionConfig struct {
	Handler SessionHandler
	// Expires is the session interval to ask for (RFC 4028), at least MinSessionExpires.
	Expires time.Duration
	// Server selects the controlling function's ways: it leaves refreshing to a client that
	// can do it, and itself probes one that cannot.
	Server bool
	// Guard is that of the Exchange, and so are Credentials if it has none.
	Guard       func(*Incoming) error
	Credentials *Credentials
	// May, if set, says whether the session may send and take requests just now. It is called from any goroutine.
	May func() bool
	// Changed, if set, is called when what State returns is about to differ.
	Changed func()
}

// Session is an INVITE session. It repeats and acknowledges 2xx responses, resolves crossing
// requests, answers challenges, and keeps the session timer.
type Session struct {
	x   *Exchange
	cfg SessionConfig

	caller, established bool
	closing, closed     bool
	localSDP            []byte

	first    *Incoming // the peer's first INVITE, until its final response
	inviting *invitation
	reoffer  *reoffer // it waits for the INVITE transaction in progress to end
	offering *reoffer // the one that was sent last
	infos    []Info   // they wait for an ACK
	unacked  unacked
	ringing  ringing
	timer    sessionTimer
	updates  bool // the peer allows UPDATE
	byeSent  bool
	giveUp   alarm
	retry    alarm
}

// alarm is a timer on the owner that may be stopped whether or not it runs.
type alarm struct{ cancel func() }

func (a *alarm) set(o Owner, d time.Duration, f func()) {
	a.stop()
	a.cancel = o.After(d, f)
}

func (a *alarm) stop() {
	if a.cancel != nil {
		a.cancel()
		a.cancel = nil
	}
}

func newSession(x *Exchange, cfg SessionConfig) *Session {
	cfg.Expires = max(cfg.Expires, MinSessionExpires)
	s := &Session{x: x, cfg: cfg, timer: sessionTimer{interval: cfg.Expires}}
	x.Guard, x.Credentials = cfg.Guard, cmp.Or(x.Credentials, cfg.Credentials)
	x.may, x.changed = cfg.May, cfg.Changed
	x.Handle(s.handle)
	return s
}

// Dialog returns the state of the session's dialog.
func (s *Session) Dialog() Dialog { return s.x.Dialog }

// Describe replaces the SDP that this side offers in later refreshes. Nothing is sent.
func (s *Session) Describe(sdp []byte) { s.localSDP = sdp }

// Inform sends mcptt-info in an INFO request, once the peer has acknowledged the last 2xx.
func (s *Session) Inform(info Info) {
	s.infos = append(s.infos, info)
	s.resume()
}

// Probe sends OPTIONS in the dialog, and calls alive if the peer still has it.
func (s *Session) Probe(alive func()) {
	s.x.Request("OPTIONS", Message{}, func(r *Response) {
		if r.Flow.Remote.IsValid() && r.Status != 481 && r.Status != 408 {
			alive()
		}
	})
}

// End ends the session by whatever fits its state: a refusal, CANCEL or BYE. The refusal,
// for a peer's INVITE that has no final response yet, is why, or 480 if that is nil.
func (s *Session) End(why error) {
	if s.first != nil && !s.closing {
		if why == nil {
			why = Refuse(480, "")
		}
		s.first.Refuse(why)
	}
	s.end(Ending{Cause: EndedLocally})
}

// end is release step 1, followed by whatever signalling is left to do.
func (s *Session) end(e Ending) {
	if s.closing {
		return
	}
	s.silence(e)
	s.giveUp.set(s.x.owner, transactionLife, s.close)
	switch {
	case s.established:
		s.bye()
	case s.inviting != nil:
		s.inviting.cancel()
	default:
		s.close()
	}
}

func (s *Session) silence(e Ending) {
	if !s.closing {
		s.closing = true
		s.timer.stop()
		s.retry.stop()
		s.cfg.Handler.Closing(e)
	}
}

// bye waits for the ACK of the first 2xx, or else the BYE could overtake that 2xx (RFC 3261 15).
func (s *Session) bye() {
	if s.byeSent || s.closed || s.unacked.first {
		return
	}
	s.byeSent = true
	s.x.Request("BYE", Message{}, func(*Response) { s.close() })
}

// close is release step 2.
func (s *Session) close() {
	if s.closed {
		return
	}
	s.closed, s.first = true, nil
	s.giveUp.stop()
	s.unacked.stop()
	s.ringing.repeat.stop()
	if s.inviting != nil {
		s.inviting.request.abandon()
	}
	s.x.Close()
	// Transactions linger for half a minute, and through the handler they would keep the whole call in memory.
	handler := s.cfg.Handler
	s.cfg.Handler = nil
	s.x.owner.Do(handler.Closed)
}

func (s *Session) handle(in *Incoming) {
	switch in.Method {
	case "ACK":
		s.onAck(in)
	case "BYE":
		s.onBye(in)
	case "INVITE", "UPDATE":
		s.onRefresh(in)
	case "PRACK":
		s.onPrack(in)
	case "INFO":
		in.Respond(Reply(200))
		if c, _ := in.Content(); c.Info != nil && !s.closing {
			s.cfg.Handler.Informed(*c.Info)
		}
	case "OPTIONS":
		in.Respond(Reply(200))
	default:
		in.Refuse(Refuse(405, "", H("Allow", allowInSession)))
	}
}

// onBye silences the media before the 200 leaves, so that the peer hears nothing after it.
// The BYE may have overtaken the ACK, or the 2xx to this side's INVITE.
func (s *Session) onBye(in *Incoming) {
	if s.first != nil {
		s.first.Respond(Reply(487))
	}
	if s.inviting != nil && !s.established {
		s.end(Ending{Cause: EndedByPeer}) // the 2xx that is on its way still needs its ACK
		s.byeSent = true
	} else {
		s.silence(Ending{Cause: EndedByPeer})
		s.close()
	}
	in.Respond(Reply(200))
}

// describe adds the headers that every INVITE, UPDATE and their 2xx carry.
func describe(m Message, more ...Header) Message {
	m.Headers = slices.Concat(m.Headers, Headers{H("Allow", allowInSession), H("Supported", supported)}, more)
	return m
}

// sdpOf returns the SDP in a message, or nil. A body that cannot be read has none.
func sdpOf(m Message) []byte {
	c, _ := m.Content()
	return c.SDP
}
