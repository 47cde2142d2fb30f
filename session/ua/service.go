package ua

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/sip"
)

var forever = strconv.FormatUint(uint64(sip.Forever), 10)

// Authorise publishes the answer mode, and the access token if there is one (TS 24.379 7.2.2, 7.2.3).
// A server that follows the standard calls nobody who has not done so.
func (u *UA) Authorise(ctx context.Context) error {
	info := &sip.Info{AccessToken: u.cfg.Token, ClientID: u.cfg.ClientID}
	if u.cfg.Token == "" {
		info.RequestURI = u.cfg.User
	}
	body := sip.Content{Info: info, Settings: &sip.Settings{ClientID: u.cfg.ClientID, ManualAnswer: u.cfg.ManualAnswer}}
	return u.await(ctx, func(done func(error)) { u.publish("poc-settings", body, done) })
}

// Affiliate publishes the whole list of this client's groups (9.2.1.2). Success means only that
// the server has the list; WatchAffiliations shows what it has made of it.
func (u *UA) Affiliate(ctx context.Context, groups ...string) error {
	client := sip.ClientAffiliations{ClientID: u.cfg.ClientID}
	for _, group := range groups {
		if _, err := sip.ParseURI(group); err != nil {
			return err
		}
		client.Groups = append(client.Groups, sip.Affiliation{Group: group})
	}
	body := sip.Content{
		Info:     &sip.Info{RequestURI: u.cfg.User},
		Presence: &sip.Presence{User: u.cfg.User, Clients: []sip.ClientAffiliations{client}, RequestID: strings.ToLower(rand.Text()[:12])},
	}
	return u.await(ctx, func(done func(error)) { u.publish("presence", body, done) })
}

func (u *UA) publish(event string, body sip.Content, done func(error)) {
	headers, tag := u.service(sip.H("Event", event), sip.H("Expires", forever)), u.etags[event]
	if tag != "" {
		headers = append(headers, sip.H("SIP-If-Match", tag))
	}
	u.open(u.cfg.PSI).Request("PUBLISH", body.Message(headers...), func(r *sip.Response) {
		switch {
		case r.OK():
			u.etags[event] = r.Headers.Get("SIP-ETag")
			done(nil)
		case r.Status == 412 && tag != "": // the server has forgotten the earlier one
			delete(u.etags, event)
			u.publish(event, body, done)
		default:
			done(r.Refusal())
		}
	})
}

// WatchAffiliations subscribes to the user's affiliations (9.2.1.3). Each NOTIFY is an Affiliations event.
func (u *UA) WatchAffiliations(ctx context.Context) error {
	return u.await(ctx, func(done func(error)) {
		u.affiliations.cancel()
		u.affiliations = &subscription{
			ua: u, target: u.cfg.PSI, event: "presence", accept: "application/pidf+xml", about: u.cfg.User, persistent: true,
			notified: u.onPresence,
		}
		u.affiliations.start(done)
	})
}

func (u *UA) onPresence(c sip.Content) {
	if c.Presence == nil {
		return
	}
	groups := []string{}
	own := func(client sip.ClientAffiliations) bool { return client.ClientID == u.cfg.ClientID }
	named := slices.ContainsFunc(c.Presence.Clients, own)
	for _, client := range c.Presence.Clients {
		for _, a := range client.Groups {
			if (own(client) || !named) && a.Status == "affiliated" && !slices.Contains(groups, a.Group) {
				groups = append(groups, a.Group)
			}
		}
	}
	u.emit(Event{Type: Affiliations, List: groups})
}

// Watch subscribes to the call's conference events (10.1.3.2). Each NOTIFY is a CallParticipants event.
func (c *Call) Watch(ctx context.Context) error {
	return c.ua.await(ctx, func(done func(error)) {
		if c.phase != established {
			done(fmt.Errorf("cannot watch a call that is %s", c.phase))
			return
		}
		c.conference.cancel()
		c.conference = &subscription{
			ua: c.ua, target: c.details.Session, event: "conference", accept: "application/conference-info+xml", about: c.details.Target,
			notified: func(content sip.Content) {
				if content.Conference != nil && c.phase == established {
					c.emit(Event{Type: CallParticipants, List: content.Conference.Users})
				}
			},
		}
		c.conference.start(done)
	})
}
