package server

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// CallStatus is a call at one moment. It names users even if they have privacy.
type CallStatus struct {
	ID   string       `json:"id"`
	Kind session.Kind `json:"kind"`
	// State is "starting" or "running".
	State   string    `json:"state"`
	Started time.Time `json:"started"`
	Group   string    `json:"group,omitempty"`
	Caller  string    `json:"caller,omitempty"`
	Callee  string    `json:"callee,omitempty"`
	Codec   sdp.Codec `json:"codec,omitempty"`
	// Node is its owner in a cluster.
	Node string `json:"node,omitempty"`

	Urgency    floor.Urgency `json:"urgency"`
	DeclaredBy string        `json:"declared_by,omitempty"`
	// Constituents is set in a temporary group's call, and PatchedInto in the calls of those.
	Constituents []string `json:"constituents,omitempty"`
	PatchedInto  string   `json:"patched_into,omitempty"`

	// ParticipantCount is of the clients that have joined. Participants has links and the invited too, and only Server.Call fills it in.
	ParticipantCount int           `json:"participant_count"`
	Participants     []Participant `json:"participants,omitzero"`
	// Talker is the last of Talkers.
	Talker  string  `json:"talker,omitempty"`
	Talkers []Place `json:"talkers"`
	Queue   []Place `json:"queue"`
}

// Participant is one client in a call, or a link to the call of another group.
type Participant struct {
	User  string `json:"user"`
	Alias string `json:"alias,omitempty"`
	// State is "invited" or "joined".
	State     string `json:"state"`
	Link      bool   `json:"link,omitempty"`
	Protected bool   `json:"protected,omitempty"`
}

// Place is a talker, or a request in the queue.
type Place struct {
	User     string        `json:"user"`
	Alias    string        `json:"alias,omitempty"`
	Priority uint8         `json:"priority"`
	Urgency  floor.Urgency `json:"urgency"`
	// Since is the time of the grant or the request, if that is known.
	Since   time.Time `json:"since,omitzero"`
	Revoked bool      `json:"revoked,omitempty"`
}

// Calls returns every call, the oldest first, without its Participants. In a cluster, those of a node that does not answer are missing.
func (s *Server) Calls() []CallStatus {
	all := s.ownCalls()
	for _, o := range s.fleet.askAll(order{Do: listCalls}) {
		all = append(all, o.Calls...)
	}
	slices.SortFunc(all, func(a, b CallStatus) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.ID, b.ID)) })
	return all
}

func (s *Server) ownCalls() []CallStatus {
	calls, _ := s.sessions()
	all := make([]CallStatus, 0, len(calls))
	for _, c := range calls {
		c.loop.Sync(func() {
			if c.live() {
				all = append(all, c.status())
			}
		})
	}
	return all
}

// Call returns one call in full.
func (s *Server) Call(id string) (CallStatus, error) {
	o, err := s.command(context.Background(), unitIn(id), order{Do: showCall, ID: id})
	return o.Call, err
}

func (c *call) live() bool { return c.phase == starting || c.phase == running }

func (c *call) status() CallStatus {
	top := c.alarm.state("")
	s := CallStatus{
		ID: c.id, Kind: c.kind, State: "starting", Started: c.began, Group: c.groupID(), Caller: c.originator(), Callee: c.callee,
		Urgency: top.urgency, DeclaredBy: top.who, ParticipantCount: c.inState[joined], Talkers: []Place{}, Queue: []Place{},
	}
	for _, l := range c.linked() {
		s.ParticipantCount -= one(l.state == joined)
	}
	if s.Node = c.s.fleet.name(); c.phase == running {
		s.State, s.Codec = "running", c.formats[0].Codec
	}
	if c.temporary() {
		s.Constituents = slices.Clone(c.group.Constituents)
	}
	if c.floor == nil {
		return s
	}
	if c.floor.upstream != nil {
		s.PatchedInto = c.floor.upstream.user.ID
	}
	for _, t := range c.floor.machine.Holders() {
		p := c.place(t)
		if i := slices.IndexFunc(c.floor.bursts, func(b burst) bool { return b.SSRC == t.SSRC }); i >= 0 {
			p.Since = c.floor.bursts[i].since
		}
		s.Talker, s.Talkers = p.User, append(s.Talkers, p)
	}
	for _, request := range c.floor.machine.Waiting() {
		s.Queue = append(s.Queue, c.place(request))
	}
	return s
}

func (c *call) place(s floorserver.Standing) Place {
	p := Place{User: cmp.Or(s.User, anonymous), Priority: s.Priority, Urgency: s.Urgency, Revoked: s.Revoked}
	if l := c.legs[s.ID]; l != nil {
		p.Alias, p.Since = l.user.Alias, l.asked
	}
	return p
}

func (c *call) fullStatus() CallStatus {
	s := c.status()
	s.Participants = make([]Participant, 0, len(c.legs))
	for _, l := range c.sortedLegs() {
		p := Participant{User: l.user.ID, Alias: l.user.Alias, State: "invited", Link: l.link != nil, Protected: l.protection != nil}
		if l.state == joined {
			p.State = "joined"
		}
		if l.state != left {
			s.Participants = append(s.Participants, p)
		}
	}
	return s
}

// GroupStatus is a group at one moment.
type GroupStatus struct {
	ID          string       `json:"id"`
	Kind        session.Kind `json:"kind"`
	MemberCount int          `json:"member_count"`
	// Members and Constituents are those of the Config, and must not be changed.
	Members      []Member `json:"-"`
	Constituents []string `json:"constituents,omitempty"`
	// Call is empty while the group has none.
	Call       string        `json:"call,omitempty"`
	Urgency    floor.Urgency `json:"urgency"`
	DeclaredBy string        `json:"declared_by,omitempty"`
	Alerts     []Alert       `json:"alerts,omitempty"`
}

// Alert is an emergency alert that has not been cancelled. Its coordinates are nil unless it had some.
type Alert struct {
	User      string   `json:"user"`
	Latitude  *float64 `json:"latitude,omitempty"`
	Longitude *float64 `json:"longitude,omitempty"`
}

// Groups returns every group by its ID, with the temporary ones that Patch has made.
func (s *Server) Groups() []GroupStatus {
	all := s.ownGroups()
	for _, o := range s.fleet.askAll(order{Do: listGroups}) {
		for _, g := range o.Groups {
			i, known := slices.BinarySearchFunc(all, sip.Identity(g.ID), func(g GroupStatus, key string) int { return cmp.Compare(sip.Identity(g.ID), key) })
			if known {
				g.Members = all[i].Members
				all[i] = g
			} else {
				all = slices.Insert(all, i, g)
			}
		}
	}
	return all
}

func (g GroupStatus) quiet() bool {
	return g.Call == "" && g.Urgency == floor.Normal && g.Alerts == nil
}

func (s *Server) ownGroups() []GroupStatus {
	groups := maps.Clone(s.dir().groups)
	s.mu.Lock()
	calls := maps.Clone(s.byGroup)
	s.mu.Unlock()
	for key, c := range calls {
		if c.adHoc != nil {
			groups[key] = c.adHoc
		}
	}
	all := make([]GroupStatus, 0, len(groups))
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		g := groups[key]
		a := s.alarmOf(g)
		top := a.state("")
		status := GroupStatus{
			ID: g.ID, Kind: g.Kind, MemberCount: len(g.Members), Members: g.Members, Constituents: g.Constituents, Urgency: top.urgency, DeclaredBy: top.who,
		}
		if c := calls[key]; c != nil {
			status.Call = c.id
		}
		for _, al := range a.openAlerts() {
			open := Alert{User: al.user.ID}
			if at := al.location; at != nil && at.Known {
				open.Latitude, open.Longitude = new(at.Latitude), new(at.Longitude)
			}
			status.Alerts = append(status.Alerts, open)
		}
		all = append(all, status)
	}
	return all
}

// Registration is one registered device.
type Registration struct {
	User     string `json:"user"`
	IMPU     string `json:"impu"`
	ClientID string `json:"client_id,omitempty"`
	Contact  string `json:"contact,omitempty"`
	// Address is the next hop, such as "udp://192.0.2.7:5060".
	Address string `json:"address"`
	// Core is set if an IMS core has registered it.
	Core         bool      `json:"core"`
	Expires      time.Time `json:"expires"`
	Affiliations []string  `json:"affiliations"`
}

// Registrations returns the devices of every user, by user.
func (s *Server) Registrations() []Registration {
	users, all := s.dir().users, []Registration{}
	for _, key := range slices.Sorted(maps.Keys(users)) {
		u := users[key]
		for _, r := range s.records(u) {
			for _, d := range r.Devices {
				reg := Registration{
					User: u.ID, IMPU: r.IMPU, ClientID: d.ClientID, Contact: d.Contact, Core: d.Core, Expires: d.Expires, Affiliations: []string{},
					Address: sip.Listener{Network: sip.Network(d.Flow.Network), Addr: d.Flow.Remote}.String(),
				}
				for _, g := range u.groups {
					if affiliated(r, d.ClientID, g) {
						reg.Affiliations = append(reg.Affiliations, g.ID)
					}
				}
				all = append(all, reg)
			}
		}
	}
	return all
}
