package ua

import (
	"time"

	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/sip"
)

const resubscribeDelay = 5 * time.Second

// subscription is the subscriber's side of RFC 6665. A nil one may be cancelled.
type subscription struct {
	ua                           *UA
	target, event, accept, about string
	notified                     func(sip.Content)
	// persistent subscribes anew when the server loses the subscription, as on a restart.
	persistent bool

	x     *sip.Exchange
	timer loop.Timer
}

func (s *subscription) start(done func(error)) {
	x := s.ua.open(s.target)
	s.x = x
	x.Handle(s.onNotify)
	body := sip.Content{Info: &sip.Info{RequestURI: s.about}}
	x.Request("SUBSCRIBE", body.Message(s.ua.service(s.headers(forever)...)...), func(r *sip.Response) {
		if !r.OK() {
			x.Close()
			done(r.Refusal())
			return
		}
		x.Confirm(r)
		s.schedule(x, r)
		done(nil)
	})
}

func (s *subscription) headers(expires string) sip.Headers {
	return sip.Headers{sip.H("Event", s.event), sip.H("Accept", s.accept), sip.H("Expires", expires)}
}

func (s *subscription) schedule(x *sip.Exchange, r *sip.Response) {
	expires, _ := r.Headers.Number("Expires")
	if s.x != x || expires == 0 || expires == sip.Forever {
		return
	}
	s.timer.Set(s.ua.loop, time.Duration(expires)*time.Second/2, func() {
		x.Request("SUBSCRIBE", sip.Message{Headers: s.headers(forever)}, func(r *sip.Response) {
			if r.OK() {
				s.schedule(x, r)
			} else if s.x == x {
				s.lost()
			}
		})
	})
}

func (s *subscription) onNotify(in *sip.Incoming) {
	content, err := in.Content()
	if in.Method != "NOTIFY" {
		err = sip.Refuse(405, "", sip.H("Allow", "NOTIFY"))
	}
	if err != nil {
		in.Refuse(err)
		return
	}
	in.Respond(sip.Reply(200))
	if !in.Headers.Has("Subscription-State", "terminated") {
		s.notified(content)
		return
	}
	_, params := sip.CutParams(in.Headers.Get("Subscription-State"))
	reason := params.Get("reason")
	s.persistent = s.persistent && reason != "rejected" && reason != "noresource"
	s.lost()
}

func (s *subscription) lost() {
	s.x.Close()
	s.x = nil
	if s.timer.Stop(); !s.persistent {
		return
	}
	s.timer.Set(s.ua.loop, resubscribeDelay, func() {
		s.start(func(err error) {
			if err != nil && s.x != nil {
				s.lost()
			}
		})
	})
}

// cancel ends the subscription without waiting for the answer.
func (s *subscription) cancel() {
	if s == nil {
		return
	}
	if s.timer.Stop(); s.x == nil {
		return
	}
	x := s.x
	if s.x, s.persistent = nil, false; x.Dialog.RemoteTag == "" {
		x.Close()
		return
	}
	x.Handle(func(in *sip.Incoming) { // the last NOTIFY
		if in.Respond(sip.Reply(200)); in.Headers.Has("Subscription-State", "terminated") {
			x.Close()
		}
	})
	x.Request("SUBSCRIBE", sip.Message{Headers: s.headers("0")}, func(r *sip.Response) {
		if !r.OK() {
			x.Close()
		}
	})
}
