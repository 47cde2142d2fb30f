package sip

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"time"
)

// invitation is one INVITE transaction that this side began: the first, or a re-INVITE.
type invitation struct {
	s          *Session
	msg        Message
	challenges int
	request    *outgoing
	dialog     Dialog // as it was when the request left

	proceeding, cancelled bool
	early                 map[string]*earlyDialog // by To tag
	credentials           Headers
	acks                  []acknowledged
}

// acknowledged is a 2xx, by its To tag, and the way to send its ACK again.
type acknowledged struct {
	tag   string
	again func()
}

type earlyDialog struct {
	rseq uint32
	sdp  []byte
}

// Invite begins a session with an INVITE, whose body holds the SDP offer.
func (x *Exchange) Invite(cfg SessionConfig, headers Headers, body Content) *Session {
	s := newSession(x, cfg)
	s.caller, s.localSDP = true, body.SDP
	s.invite(body.Message(headers...), 0)
	return s
}

// reoffer is a re-INVITE without its SDP, which is whatever this side has last described.
type reoffer struct {
	headers Headers
	info    *Info
}

// Reoffer sends a re-INVITE, as soon as no other INVITE is in progress. A nil offer repeats this
// side's last description. Headers and info take the place of those of one that has not been sent yet.
func (s *Session) Reoffer(offer []byte, headers Headers, info *Info) {
	if offer != nil {
		s.localSDP = offer
	}
	if s.reoffer == nil || info != nil {
		s.reoffer = &reoffer{headers, info}
	}
	s.resume()
}

func (s *Session) resume() {
	if !s.established || s.closing || s.unacked.request != nil {
		return
	}
	for _, info := range s.infos {
		s.x.Request("INFO", Content{Info: &info}.Message(H("Info-Package", "g.3gpp.mcptt-info"), H("Content-Disposition", "Info-Package")), func(*Response) {})
	}
	if s.infos = nil; s.reoffer != nil && s.inviting == nil {
		s.retry.stop()
		s.offering, s.reoffer = s.reoffer, nil
		s.invite(Content{SDP: s.localSDP, Info: s.offering.info}.Message(s.offering.headers...), 0)
	}
}

func (s *Session) invite(m Message, challenges int) {
	i := &invitation{s: s, msg: m, challenges: challenges}
	s.inviting = i
	i.request = s.x.send("INVITE", describe(m, s.requestTimer()...), i.onResponse)
	sent := i.request.msg.Headers
	i.dialog, i.credentials = s.x.Dialog, slices.Concat(sent.Lines("Authorization"), sent.Lines("Proxy-Authorization"))
}

func (i *invitation) onResponse(r *Response) {
	to, _ := ParseAddress(r.Headers.Get("To"))
	if r.Status >= 200 { // the invitation stays for the repeats of a 2xx, which need neither
		defer func() { i.msg, i.request = Message{}, nil }()
	}
	switch {
	case r.OK():
		i.onSuccess(r, to.Tag())
	case i.s.inviting != i || i.s.closed:
	case r.Status < 200:
		i.onProvisional(r, to.Tag())
	default:
		i.onFailure(r)
	}
}

// fork returns an exchange for the dialog that r creates, which need not become the session's.
func (i *invitation) fork(r *Response) *Exchange {
	x := i.s.x.e.Open(i.s.x.owner, i.dialog)
	x.Credentials, x.Dialog.LocalSeq = i.s.x.Credentials, i.s.x.Dialog.LocalSeq
	x.Confirm(r)
	return x
}

func (i *invitation) onProvisional(r *Response, tag string) {
	s := i.s
	i.proceeding = true
	if rseq, ok := r.Headers.Number("RSeq"); ok && r.Headers.Has("Require", "100rel") && !i.prack(r, tag, rseq) {
		return
	}
	switch {
	case s.established:
	case s.closing:
		i.cancel()
	case r.Status > 100:
		s.cfg.Handler.Progress(r)
	}
}

// prack acknowledges a reliable provisional response, unless it is a repeat or out of order (RFC 3262 4).
func (i *invitation) prack(r *Response, tag string, rseq uint32) bool {
	const mostForks = 16
	early := i.early[tag]
	if early != nil && rseq != early.rseq+1 || early == nil && len(i.early) >= mostForks {
		return false
	}
	if early == nil {
		if early = new(earlyDialog); i.early == nil {
			i.early = map[string]*earlyDialog{}
		}
		i.early[tag] = early
	}
	if early.rseq = rseq; early.sdp == nil {
		early.sdp = sdpOf(r.Message)
	}
	x := i.s.x
	if !i.s.established {
		x = i.fork(r)
	}
	rack := strconv.FormatUint(uint64(rseq), 10) + " " + i.request.msg.Headers.Get("CSeq")
	x.Request("PRACK", Message{Headers: Headers{H("RAck", rack)}}, func(*Response) {})
	i.s.x.Dialog.LocalSeq = x.Dialog.LocalSeq
	return true
}

// cancel has to wait for a provisional response, or it could overtake the INVITE (RFC 3261 9.1).
func (i *invitation) cancel() {
	if !i.proceeding || i.cancelled {
		return
	}
	i.cancelled = true
	o := i.dialog.compose("CANCEL", i.dialog.LocalSeq, Message{})
	o.branch, o.deliver = i.request.branch, func(*Response) {}
	i.s.x.e.send(o, i.request.flow(), false)
}

func (i *invitation) onSuccess(r *Response, tag string) {
	s := i.s
	if n := slices.IndexFunc(i.acks, func(a acknowledged) bool { return a.tag == tag }); n >= 0 {
		i.acks[n].again()
		return
	}
	if s.inviting != i || s.closed {
		// Another fork has answered too, or the answer comes after the session was given up.
		x := i.fork(r)
		i.acknowledge(x.Dialog, tag)
		if i.dialog.RemoteTag == "" {
			x.Request("BYE", Message{}, func(*Response) {})
		}
		return
	}
	first := !s.established
	s.inviting, s.established = nil, true
	if first {
		s.x.Confirm(r)
		s.updates = r.Headers.Has("Allow", "UPDATE")
	} else {
		s.x.retarget(r.Message, s.x.Dialog.Flow)
	}
	i.acknowledge(s.x.Dialog, tag)
	answer := sdpOf(r.Message)
	if early := i.early[tag]; early != nil && early.sdp != nil {
		answer = early.sdp
	}
	switch {
	case s.closing && first && s.byeSent: // the peer's BYE came first
		s.close()
	case s.closing: // the CANCEL crossed this 2xx
		s.bye()
	case first:
		s.adoptTimer(r)
		s.cfg.Handler.Established(r, answer)
	default:
		s.adoptTimer(r)
		s.cfg.Handler.Answered(Answer{answer, r, s.offering.info})
	}
	s.resume()
}

func (i *invitation) acknowledge(d Dialog, tag string) {
	// The ACK carries the credentials of its INVITE (RFC 3261 13.2.2.4).
	ack, e := d.compose("ACK", i.dialog.LocalSeq, Message{Headers: i.credentials}), i.s.x.e
	i.acks = append(i.acks, acknowledged{tag, func() { e.send(ack, d.Flow, false) }})
	e.send(ack, d.Flow, false)
}

func (i *invitation) onFailure(r *Response) {
	s := i.s
	s.inviting = nil
	switch {
	case s.closing && !s.established:
		s.close()
	case s.closing:
	case s.x.Credentials.accept(r, i.challenges):
		s.invite(i.msg, i.challenges+1)
	case s.raiseInterval(r):
		s.invite(i.msg, i.challenges)
	case !s.established:
		s.end(Ending{Cause: EndedRefused, Refusal: r.Refusal()})
	case r.Status == 491:
		if s.reoffer == nil || s.reoffer.info == nil {
			s.reoffer = s.offering
		}
		s.retry.set(s.x.owner, s.glareDelay(), s.resume)
	default:
		if s.refreshFailed(r); !s.closing {
			s.cfg.Handler.Answered(Answer{nil, r, s.offering.info})
			s.resume()
		}
	}
}

// glareDelay lets the side that did not choose the Call-ID try again first (RFC 3261 14.1).
func (s *Session) glareDelay() time.Duration {
	if s.caller {
		return 2100*time.Millisecond + rand.N(1900*time.Millisecond)
	}
	return rand.N(2 * time.Second)
}
