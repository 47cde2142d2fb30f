package sip

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// unacked is a 2xx that is repeated until its ACK comes (RFC 3261 13.3.1.4).
type unacked struct {
	request *Incoming
	first   bool // it is the one that established the session
	offered bool // it holds an offer, so the ACK holds the answer
	repeat  alarm
	timeout alarm
}

func (u *unacked) stop() {
	u.repeat.stop()
	u.timeout.stop()
	*u = unacked{}
}

// ringing is the reliable provisional response of a callee (RFC 3262 3).
type ringing struct {
	sent   bool
	rack   string // what its PRACK must say
	repeat alarm
}

// Session begins the session that the INVITE asks for. Follow it with Ring, Accept or End.
// contact is the value of this side's Contact header. After an error, refuse the INVITE with it.
func (in *Incoming) Session(owner Owner, contact string, cfg SessionConfig) (*Session, error) {
	if err := checkInterval(in); err != nil {
		return nil, err
	}
	x, err := in.Open(owner)
	if err != nil {
		return nil, err
	}
	x.Dialog.Contact = contact
	s := newSession(x, cfg)
	s.first, s.updates = in, in.Headers.Has("Allow", "UPDATE")
	if !in.whenCancelled(func() { owner.Do(func() { s.end(Ending{Cause: EndedCancelled}) }) }) {
		x.Close()
		return nil, Refuse(487, "")
	}
	return s, nil
}

// Ring sends 180, once. It is sent reliably if the caller requires that.
func (s *Session) Ring() {
	in := s.first
	if in == nil || s.closing || s.ringing.sent {
		return
	}
	s.ringing.sent = true
	r := Reply(180, H("Contact", s.x.Dialog.Contact))
	if in.Headers.Has("Require", "100rel") {
		rseq := strconv.Itoa(1 + rand.IntN(1<<30))
		r.Headers = append(r.Headers, H("Require", "100rel"), H("RSeq", rseq))
		s.ringing.rack = rseq + " " + strconv.FormatUint(uint64(in.Seq), 10) + " INVITE"
		s.repeatRinging(r, t1)
	}
	in.Respond(r)
}

func (s *Session) repeatRinging(r Response, interval time.Duration) {
	s.ringing.repeat.set(s.x.owner, interval, func() {
		if interval >= transactionLife/2 {
			s.End(Refuse(500, "no PRACK came"))
			return
		}
		s.first.resend(r)
		s.repeatRinging(r, 2*interval)
	})
}

func (s *Session) onPrack(in *Incoming) {
	if s.ringing.rack == "" || !strings.EqualFold(strings.Join(strings.Fields(in.Headers.Get("RAck")), " "), s.ringing.rack) {
		in.Refuse(Refuse(481, "no such provisional response"))
		return
	}
	s.ringing.rack = ""
	s.ringing.repeat.stop()
	in.Respond(Reply(200))
}

// Accept answers the peer's INVITE with 200. If a CANCEL got there first, the session ends instead,
// and Accept reports false.
func (s *Session) Accept(headers Headers, body Content) bool {
	in := s.first
	if in == nil || s.closing {
		return false
	}
	s.ringing.repeat.stop()
	if !s.succeed(in, body.Message(headers...)) {
		s.end(Ending{Cause: EndedCancelled})
		return false
	}
	s.first, s.established, s.localSDP, s.unacked.first = nil, true, body.SDP, true
	return true
}

// succeed sends the 200 to an INVITE or UPDATE.
func (s *Session) succeed(in *Incoming, m Message) bool {
	r := Response{Status: 200, Message: describe(m, append(s.grantTimer(in), H("Contact", s.x.Dialog.Contact))...)}
	if !in.Respond(r) {
		return false
	}
	if in.Method == "INVITE" {
		s.unacked.stop()
		s.unacked.request = in
		s.repeatSuccess(r, t1)
		s.unacked.timeout.set(s.x.owner, transactionLife, func() {
			s.unacked.stop()
			s.end(Ending{Cause: EndedNoAck})
			s.bye()
		})
	}
	return true
}

func (s *Session) repeatSuccess(r Response, interval time.Duration) {
	s.unacked.repeat.set(s.x.owner, interval, func() {
		if !s.x.barred() {
			s.unacked.request.resend(r)
		}
		s.repeatSuccess(r, min(2*interval, t2))
	})
}

func (s *Session) onAck(in *Incoming) {
	u := s.unacked
	if u.request == nil || u.request.Seq != in.Seq {
		return
	}
	s.unacked.stop()
	if s.closing {
		s.bye()
		return
	}
	if u.offered {
		s.cfg.Handler.Answered(Answer{SDP: sdpOf(in.Message)})
	}
	s.resume()
}

// onRefresh handles a re-INVITE or an UPDATE. One that overtakes the ACK of the last 2xx shows
// that the 2xx arrived, so it need not wait.
func (s *Session) onRefresh(in *Incoming) {
	headers, body, err := s.answerRefresh(in)
	if err != nil {
		in.Refuse(err)
		return
	}
	if !s.established { // an UPDATE without an offer in an early dialog
		in.Respond(Reply(200, H("Contact", s.x.Dialog.Contact)))
		return
	}
	s.x.retarget(in.Message, in.Flow)
	offering := body.SDP == nil && in.Method == "INVITE"
	if body.SDP != nil {
		s.localSDP = body.SDP
	} else if offering {
		body.SDP = s.localSDP
	}
	if s.succeed(in, body.Message(headers...)) && in.Method == "INVITE" {
		s.unacked.offered = offering
	}
}

func (s *Session) answerRefresh(in *Incoming) (Headers, Content, error) {
	c, err := in.Content()
	negotiates := c.SDP != nil || in.Method == "INVITE"
	switch {
	case s.closing:
		err = Refuse(481, "the session is being released")
	case err != nil:
	case negotiates && (s.inviting != nil || s.unacked.offered):
		err = Refuse(491, "")
	case negotiates && !s.established:
		err = Refuse(500, "the first INVITE has no answer yet", H("Retry-After", "1"))
	default:
		err = checkInterval(in)
	}
	if err != nil || !s.established || c.SDP == nil && c.Info == nil {
		return nil, Content{}, err
	}
	return s.cfg.Handler.Offered(in, c)
}
