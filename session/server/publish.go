package server

import (
	"cmp"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

const (
	eventSettings   = "poc-settings"
	eventPresence   = "presence"
	eventConference = "conference"
	allowEvents     = eventSettings + ", " + eventPresence + ", " + eventConference

	forever = time.Duration(sip.Forever) * time.Second
)

var errBadEvent = sip.Refuse(489, "unknown Event", sip.H("Allow-Events", allowEvents))

func eventOf(in *sip.Incoming) string {
	event, _ := sip.CutParams(in.Headers.Get("Event"))
	return strings.ToLower(event)
}

// publication is a PUBLISH of service settings (TS 24.379 7.3.3 to 7.3.5) or of affiliations (9.2.2.2.3).
// It lasts until it is withdrawn or its device's registration ends.
type publication struct {
	sender
	content  sip.Content
	settings bool
	withdraw bool
	match    string // SIP-If-Match
	tag      string
	clientID string
	groups   []string
	source   sip.Flow
}

func (s *Server) publish(in *sip.Incoming) error {
	who, err := s.identify(in)
	if err != nil {
		return err
	}
	p := publication{sender: who, match: in.Headers.Get("SIP-If-Match"), tag: strings.ToLower(rand.Text()[:12]), source: in.Flow}
	if p.content, err = in.Content(); err != nil {
		return err
	}
	id, err := s.authorise(who, p.content.Info)
	if err != nil {
		return err
	}
	if p.user = cmp.Or(s.dir().users[id], who.user); p.user == nil {
		if p.content.Info != nil && p.content.Info.AccessToken != "" {
			return sip.WarnAuthorisationFailed // there is no key set to check it with
		}
		return sip.WarnUserUnknown
	}
	lifetime, err := p.read(s.dir(), in)
	if err != nil {
		return err
	}
	u := update{impu: who.impu, apply: func(r *store.Record) error {
		if who.core {
			bind(r, id)
		}
		return p.apply(r)
	}}
	if p.content.Presence != nil {
		u.requestID = p.content.Presence.RequestID
	}
	return s.change(in, u, func(store.Record) sip.Response {
		return sip.Reply(200, sip.H("Expires", seconds(lifetime)), sip.H("SIP-ETag", p.tag))
	})
}

// read checks the request and returns its lifetime.
func (p *publication) read(dir *directory, in *sip.Incoming) (time.Duration, error) {
	event, c := eventOf(in), p.content
	lifetime, err := parseExpires(in.Headers.Get("Expires"), longestRegistration)
	p.settings, p.withdraw = event == eventSettings, lifetime == 0
	switch {
	case event != eventSettings && event != eventPresence:
		return 0, errBadEvent
	case err != nil:
		return 0, err
	case !dir.concerns(p.user, c):
		return 0, sip.Refuse(403, "a user may publish only for itself")
	case !p.settings && !p.withdraw && lifetime != forever:
		return 0, sip.Refuse(423, "affiliations are published with Expires: "+seconds(forever), sip.H("Min-Expires", seconds(forever)))
	case !p.withdraw && p.match == "" && p.settings && c.Settings == nil:
		return 0, sip.Refuse(400, "the request holds no application/poc-settings+xml body")
	case !p.withdraw && p.match == "" && !p.settings && c.Presence == nil:
		return 0, sip.Refuse(400, "the request holds no application/pidf+xml body")
	}
	if c.Info != nil {
		p.clientID = c.Info.ClientID
	}
	if c.Settings != nil {
		p.clientID = cmp.Or(p.clientID, c.Settings.ClientID)
	}
	if c.Presence != nil && len(c.Presence.Clients) > 0 {
		tuple := c.Presence.Clients[max(0, slices.IndexFunc(c.Presence.Clients, func(t sip.ClientAffiliations) bool { return t.ClientID == p.clientID }))]
		p.clientID = cmp.Or(p.clientID, tuple.ClientID)
		for _, g := range p.user.groups { // the 200 means only "received": other groups are left out
			if slices.ContainsFunc(tuple.Groups, func(a sip.Affiliation) bool { return sip.Identity(a.Group) == g.key }) {
				p.groups = append(p.groups, g.key)
			}
		}
	}
	return lifetime, nil
}

// concerns reports whether the bodies name no user but u.
func (d *directory) concerns(u *user, c sip.Content) bool {
	own := func(uri string) bool { return uri == "" || slices.Contains(u.impus, d.resolve(uri)) }
	return (c.Info == nil || own(c.Info.RequestURI)) && (c.Presence == nil || own(strings.Replace(c.Presence.User, "pres:", "sip:", 1)))
}

func (p *publication) apply(r *store.Record) error {
	if p.match != "" {
		i := slices.IndexFunc(r.Clients, func(c store.Client) bool {
			return p.settings && c.SettingsTag == p.match || !p.settings && c.GroupsTag == p.match
		})
		if i < 0 {
			return sip.Refuse(412, "unknown SIP-If-Match tag")
		}
		p.clientID = r.Clients[i].ID
	}
	p.recogniseDevice(r)
	c, err := client(r, p.clientID)
	if err != nil {
		return err
	}
	switch c.Core = p.core; {
	case p.settings && p.withdraw:
		logOff(r, c)
	case p.settings:
		if c.GroupsTag == loggedOff { // it is back, and affiliated as at first
			c.Listed, c.GroupsTag = false, ""
		}
		if c.SettingsTag = p.tag; p.content.Settings != nil {
			c.ManualAnswer = p.content.Settings.ManualAnswer
		}
	case p.withdraw:
		c.Listed, c.Groups, c.GroupsTag = true, nil, ""
	default:
		if c.GroupsTag = p.tag; p.content.Presence != nil {
			c.Listed, c.Groups = true, p.groups
		}
	}
	return nil
}

// loggedOff stands in for the entity tag of the empty list that logOff leaves.
const loggedOff = "logged off"

// logOff leaves an empty list rather than none, which would affiliate the client to every group again.
func logOff(r *store.Record, c *store.Client) {
	*c = store.Client{ID: c.ID, Core: c.Core, Listed: true, GroupsTag: loggedOff}
	last := len(r.Devices) <= 1 && !slices.ContainsFunc(r.Clients, func(c store.Client) bool { return c.SettingsTag != "" })
	if last && r.Authorised != "" {
		r.Authorised, r.Clients = "", nil
	}
}

// recogniseDevice ties the client ID to the direct registration that has the request's source.
func (p *publication) recogniseDevice(r *store.Record) {
	i := slices.IndexFunc(r.Devices, func(d store.Device) bool { return !d.Core && d.Flow.Remote == p.source.Remote })
	switch {
	case i < 0 || p.core:
	case p.clientID == "":
		p.clientID = cmp.Or(r.Devices[i].ClientID, r.Devices[i].Key)
		r.Devices[i].ClientID = p.clientID
	case !registered(*r, p.clientID) && !slices.ContainsFunc(r.Clients, func(c store.Client) bool { return c.ID == r.Devices[i].ClientID }):
		r.Devices[i].ClientID = p.clientID
	}
}
