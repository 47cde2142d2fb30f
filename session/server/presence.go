package server

import (
	"cmp"
	"reflect"
	"time"

	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/sip"
)

// presence tells users of their affiliations (TS 24.379 9.2.2.2.5).
type presence struct {
	s       *Server
	loop    *loop.Loop
	watched map[string]*watchedUser
	closed  bool
}

type watchedUser struct {
	subscriptions
	clients   []sip.ClientAffiliations
	requestID string
}

// never stands in the expires attribute: an affiliation lasts as long as its registration.
var never = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)

func newPresence(s *Server) *presence {
	return &presence{s: s, loop: loop.New(s.clock), watched: map[string]*watchedUser{}}
}

func (p *presence) watch(in *sip.Incoming, who sender) {
	if p.closed {
		in.Refuse(errStopping)
		return
	}
	w := p.watched[who.user.key]
	if w == nil {
		w = &watchedUser{clients: p.affiliations(who.user)}
		p.watched[who.user.key] = w
	}
	state := func(*subscription) sip.Content {
		return sip.Content{Presence: &sip.Presence{User: who.user.ID, Clients: w.clients, RequestID: w.requestID}}
	}
	if err := w.add(p.loop, in, who, p.s.guard(device{sender: who}), "<"+in.Flow.Contact(p.s.dir().psi.User)+">", state); err != nil {
		p.s.refuse(in, err)
	}
}

// changed may be called from any goroutine. A PUBLISH with a p-id is answered even if it changed nothing.
func (p *presence) changed(u *user, requestID string) {
	p.loop.Do(func() {
		w := p.watched[u.key]
		if w == nil {
			return
		}
		if clients := p.affiliations(u); requestID != "" || !reflect.DeepEqual(clients, w.clients) {
			w.clients, w.requestID = clients, requestID
			w.notify()
			w.requestID = ""
		}
	})
}

// affiliations lists each client that has published, and each registered device that no publication covers.
func (p *presence) affiliations(u *user) []sip.ClientAffiliations {
	var clients []sip.ClientAffiliations
	for _, r := range p.s.records(u) {
		add := func(clientID, name string) {
			c := sip.ClientAffiliations{ClientID: name}
			for _, g := range u.groups {
				if affiliated(r, clientID, g) {
					c.Groups = append(c.Groups, sip.Affiliation{Group: g.ID, Status: "affiliated", Expires: never})
				}
			}
			clients = append(clients, c)
		}
		for _, c := range r.Clients {
			add(c.ID, cmp.Or(c.ID, r.IMPU))
		}
		for _, d := range r.Devices {
			if len(published(r, d.ClientID)) == 0 {
				add(d.ClientID, cmp.Or(d.ClientID, d.Contact, r.IMPU))
			}
		}
	}
	return clients
}

// followDirectory tells each watcher of the groups that a reload has given or taken.
func (p *presence) followDirectory() {
	for key, w := range p.watched {
		if u := p.s.dir().users[key]; u != nil {
			p.changed(u, "")
		} else {
			w.end("rejected")
			delete(p.watched, key)
		}
	}
}

// close tells the watchers to subscribe again, since subscriptions do not outlive the server.
func (p *presence) close() {
	p.closed = true
	for _, w := range p.watched {
		w.end("deactivated")
	}
}
