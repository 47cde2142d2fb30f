package server

import (
	"slices"
	"time"

	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/sip"
)

// subscribe takes a SUBSCRIBE that begins a dialog.
func (s *Server) subscribe(in *sip.Incoming) error {
	who, err := s.identifyUser(in)
	if err != nil {
		return err
	}
	content, err := in.Content()
	if err != nil {
		return err
	}
	switch eventOf(in) {
	case eventPresence:
		if !s.dir().concerns(who.user, content) {
			return sip.Refuse(403, "a user may watch only its own affiliations")
		}
		s.presence.loop.Do(func() { s.presence.watch(in, who) })
	case eventConference:
		c := s.callAt(in.URI)
		if c == nil {
			return sip.WarnNoSuchCall
		}
		c.loop.Do(func() { c.watch(in, who) })
	default:
		return errBadEvent
	}
	return nil
}

// subscriptions are the watchers of one resource (RFC 6665). They belong to one loop.
type subscriptions struct{ all []*subscription }

type subscription struct {
	set     *subscriptions
	loop    *loop.Loop
	x       *sip.Exchange
	user    *user
	event   string
	state   func(*subscription) sip.Content
	version uint32
	expiry  loop.Timer

	// One NOTIFY at a time keeps them in order.
	busy  bool
	queue []sip.Message
}

const mostQueuedNotifies = 16

// add accepts a SUBSCRIBE. A user's oldest subscription gives way beyond the limit.
func (set *subscriptions) add(l *loop.Loop, in *sip.Incoming, who sender, guard func(*sip.Incoming) error, contact string, state func(*subscription) sip.Content) error {
	x, err := in.Open(l)
	if err != nil {
		return err
	}
	x.Dialog.Contact, x.Dialog.LargeByTCP, x.Guard = contact, who.core, guard
	own := slices.DeleteFunc(slices.Clone(set.all), func(sub *subscription) bool { return !sub.user.is(who.user) })
	if len(own) >= mostDevices {
		own[0].end("rejected")
	}
	sub := &subscription{set: set, loop: l, x: x, user: who.user, event: in.Headers.Get("Event"), state: state}
	set.all = append(set.all, sub)
	x.Handle(sub.refresh)
	if sub.refresh(in); sub.expiry.Due().IsZero() {
		sub.forget()
	}
	return nil
}

func (set *subscriptions) notify() {
	for _, sub := range set.all {
		sub.notify()
	}
}

func (set *subscriptions) end(reason string) {
	for _, sub := range slices.Clone(set.all) {
		sub.end(reason)
	}
}

func (sub *subscription) refresh(in *sip.Incoming) {
	lifetime, err := parseExpires(in.Headers.Get("Expires"), time.Hour)
	if in.Method != "SUBSCRIBE" {
		err = sip.Refuse(405, "", sip.H("Allow", "SUBSCRIBE"))
	}
	if err != nil {
		in.Refuse(err)
		return
	}
	in.Respond(sip.Reply(200, sip.H("Expires", seconds(lifetime)), sip.H("Contact", sub.x.Dialog.Contact)))
	if lifetime == 0 {
		sub.end("timeout")
		return
	}
	sub.expiry.Set(sub.loop, lifetime, func() { sub.end("timeout") })
	sub.notify()
}

func (sub *subscription) notify() {
	sub.send("active;expires=" + seconds(sub.expiry.Due().Sub(sub.loop.Now())))
}

func (sub *subscription) end(reason string) {
	sub.forget()
	sub.send("terminated;reason=" + reason)
}

func (sub *subscription) forget() {
	sub.expiry.Stop()
	sub.x.Close()
	sub.set.all = slices.DeleteFunc(sub.set.all, func(other *subscription) bool { return other == sub })
}

// send queues a NOTIFY. Each holds the full state, so a slow watcher may miss the oldest.
func (sub *subscription) send(state string) {
	sub.version++
	m := sub.state(sub).Message(sip.H("Event", sub.event), sip.H("Subscription-State", state))
	sub.queue = append(sub.queue[max(0, len(sub.queue)-mostQueuedNotifies):], m)
	sub.next()
}

func (sub *subscription) next() {
	if sub.busy || len(sub.queue) == 0 {
		return
	}
	m := sub.queue[0]
	sub.busy, sub.queue = true, sub.queue[1:]
	sub.x.Request("NOTIFY", m, func(r *sip.Response) {
		if sub.busy = false; !r.OK() {
			sub.queue = nil
			sub.forget()
		}
		sub.next()
	})
}
