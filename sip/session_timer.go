package sip

import (
	"strconv"
	"strings"
	"time"
)

// MinSessionExpires is the shortest session interval that RFC 4028 allows.
const MinSessionExpires = 90 * time.Second

// sessionTimer ends a session whose peer has vanished (RFC 4028).
type sessionTimer struct {
	interval  time.Duration
	minimum   time.Duration // the largest Min-SE learnt from a 422
	refresher bool          // this side refreshes
	refresh   alarm
	expiry    alarm
}

func (t *sessionTimer) stop() {
	t.refresh.stop()
	t.expiry.stop()
}

func secondsText(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

func (hs Headers) seconds(name string) time.Duration {
	n, _ := hs.Number(name)
	return time.Duration(n) * time.Second
}

func refresherOf(hs Headers) string {
	_, params := CutParams(hs.Get("Session-Expires"))
	return strings.ToLower(params.Get("refresher"))
}

func checkInterval(in *Incoming) error {
	asked, ok := in.Headers.Number("Session-Expires")
	switch {
	case !ok && in.Headers.Get("Session-Expires") != "":
		return Refuse(400, "bad Session-Expires header")
	case ok && time.Duration(asked)*time.Second < MinSessionExpires:
		return Refuse(422, "", H("Min-SE", secondsText(MinSessionExpires)))
	}
	return nil
}

// requestTimer returns the timer headers of an INVITE or UPDATE. The first INVITE leaves the
// choice of refresher to the peer; later requests keep that choice.
func (s *Session) requestTimer() Headers {
	value := secondsText(s.timer.interval)
	if s.established && s.timer.refresher {
		value += ";refresher=uac"
	} else if s.established {
		value += ";refresher=uas"
	}
	headers := Headers{H("Session-Expires", value)}
	if s.timer.minimum > 0 {
		headers = append(headers, H("Min-SE", secondsText(s.timer.minimum)))
	}
	return headers
}

// grantTimer starts the timer for a request that gets a 2xx, and returns that response's timer headers.
func (s *Session) grantTimer(in *Incoming) Headers {
	asked := in.Headers.seconds("Session-Expires")
	capable := in.Headers.Has("Supported", "timer") || in.Headers.Has("Require", "timer")
	if asked == 0 && !s.cfg.Server {
		s.timer.stop()
		return nil
	}
	interval := max(s.cfg.Expires, in.Headers.seconds("Min-SE"))
	if asked > 0 {
		interval = min(interval, asked)
	}
	refresher := refresherOf(in.Headers)
	if !capable || refresher != "uac" && refresher != "uas" {
		refresher = "uas"
		if capable && s.cfg.Server && asked > 0 {
			refresher = "uac"
		}
	}
	s.startTimer(interval, refresher == "uas")
	headers := Headers{H("Session-Expires", secondsText(interval)+";refresher="+refresher)}
	if capable {
		headers = append(headers, H("Require", "timer"))
	}
	return headers
}

// adoptTimer starts the timer that the 2xx to this side's request grants.
func (s *Session) adoptTimer(r *Response) {
	switch granted := r.Headers.seconds("Session-Expires"); {
	case granted > 0:
		s.startTimer(max(granted, MinSessionExpires), refresherOf(r.Headers) != "uas")
	case s.cfg.Server:
		s.startTimer(s.timer.interval, true)
	default:
		s.timer.stop()
	}
}

func (s *Session) startTimer(interval time.Duration, refresher bool) {
	t := &s.timer
	t.stop()
	t.interval, t.refresher = interval, refresher
	if refresher {
		t.refresh.set(s.x.owner, interval/2, s.Refresh)
	} else {
		interval -= min(transactionLife, interval/3) // RFC 4028 10: before a proxy forgets the dialog
	}
	t.expiry.set(s.x.owner, interval, func() { s.end(Ending{Cause: EndedExpired}) })
}

// raiseInterval reports whether r is a 422 that a longer interval would satisfy.
func (s *Session) raiseInterval(r *Response) bool {
	minimum := r.Headers.seconds("Min-SE")
	if r.Status != 422 || minimum <= s.timer.interval {
		return false
	}
	s.timer.interval, s.timer.minimum = minimum, minimum
	return true
}

// Refresh refreshes the session now: by UPDATE if the peer allows it, and otherwise by re-INVITE.
func (s *Session) Refresh() {
	if !s.established || s.closing {
		return
	}
	if !s.updates {
		s.Reoffer(nil, nil, nil)
		return
	}
	s.x.Request("UPDATE", describe(Message{}, s.requestTimer()...), func(r *Response) {
		switch {
		case s.closing:
		case r.OK():
			s.x.retarget(r.Message, s.x.Dialog.Flow)
			s.adoptTimer(r)
		case r.Status == 405 || r.Status == 501:
			s.updates = false
			s.Refresh()
		case s.raiseInterval(r):
			s.Refresh()
		default:
			s.refreshFailed(r)
		}
	})
}

// refreshFailed ends the session if the peer is gone (RFC 4028 10), and otherwise tries again before the expiry.
func (s *Session) refreshFailed(r *Response) {
	switch {
	case r.Status == 408 || r.Status == 481:
		s.end(Ending{Cause: EndedExpired})
	case !s.timer.refresher:
	case r.Status == 488 || r.Status == 403: // a peer that refuses a re-INVITE is there all the same
		s.startTimer(s.timer.interval, true)
	default:
		s.timer.refresh.set(s.x.owner, s.timer.interval/8, s.Refresh)
	}
}
