package server

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// Restore takes over what another node has saved. An entry that cannot be read costs only itself.
func (f *fleet) Restore(unit *cluster.Unit, entries map[string][]byte) {
	s := f.s
	var header store.Call
	var alarmed store.Alarm
	var legs []store.Leg
	for name, value := range entries {
		var err error
		switch {
		case name == callEntry:
			err = json.Unmarshal(value, &header)
		case name == alarmEntry:
			err = json.Unmarshal(value, &alarmed)
		case strings.HasPrefix(name, legEntry):
			legs = append(legs, store.Leg{})
			err = json.Unmarshal(value, &legs[len(legs)-1])
		}
		if err != nil {
			s.log.Error("saved state is unreadable", "unit", unit.Name, "entry", name, "error", err)
		}
	}
	if g := s.dir().groups[sip.Identity(alarmed.Group)]; g != nil {
		s.restoreAlarm(s.alarmOf(g), alarmed, unit)
		s.runTNG2(g, s.alarmOf(g))
	}
	legs = slices.DeleteFunc(legs, func(l store.Leg) bool { return l.Call != header.ID })
	if header.ID == "" || len(legs) == 0 && !header.Standing {
		clearCall(unit, entries)
		return
	}
	slices.SortFunc(legs, func(a, b store.Leg) int { return cmp.Compare(a.ID, b.ID) })
	g := s.dir().savedGroup(header)
	c := newCall(s, header.ID, g, s.alarmOf(g), unit)
	if g == nil {
		s.restoreAlarm(c.alarm, alarmed, nil)
	}
	c.loop.Sync(func() {
		s.mu.Lock()
		stopping := s.stopping // then the unit stays held and untouched, for whoever takes it next
		if !stopping {
			s.enlistCall(c)
		}
		if s.mu.Unlock(); !stopping {
			clearCall(unit, entries)
			c.restore(header, legs)
		}
	})
}

// clearCall deletes a call's entries. Those that are restored are saved again before that takes effect.
func clearCall(unit *cluster.Unit, entries map[string][]byte) {
	for name := range entries {
		if name != alarmEntry {
			unit.Put(name, nil)
		}
	}
}

// savedGroup makes up a group that this node does not know, so that its call can be released properly.
func (d *directory) savedGroup(saved store.Call) *group {
	if saved.Group == "" {
		return nil
	}
	if g, err := d.temporaryGroup(saved.Group, saved.Constituents); err == nil {
		return g
	}
	key := sip.Identity(saved.Group)
	return cmp.Or(d.groups[key], &group{Group: Group{ID: saved.Group, Protection: Optional}, key: key})
}

func (d *directory) savedUser(id string) *user {
	return cmp.Or(d.users[sip.Identity(id)], &user{User: User{ID: id}, key: sip.Identity(id), names: []string{}})
}

func parseUrgency(text string) (u floor.Urgency) {
	_ = u.UnmarshalText([]byte(text)) // one that is unknown counts as normal
	return u
}

func (s *Server) restoreAlarm(a *alarm, saved store.Alarm, unit *cluster.Unit) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.declared, a.alerts = nil, nil
	for _, d := range saved.Declarations {
		a.declared = append(a.declared, declaration{key: sip.Identity(d.User), name: d.Name, who: d.User, urgency: parseUrgency(d.Urgency)})
	}
	for _, al := range saved.Alerts {
		open := alert{user: s.dir().savedUser(al.User)}
		if len(al.Location) == 2 {
			open.location = &sip.Location{Known: true, Latitude: al.Location[0], Longitude: al.Location[1]}
		}
		a.alerts = append(a.alerts, open)
	}
	if a.unit = unit; unit != nil {
		unit.Keep()
	}
}

func savedFormat(f store.Format) sdp.Format {
	return sdp.Format{PayloadType: f.PayloadType, Codec: sdp.Codec(f.Codec), Params: f.Params}
}

func (c *call) restore(saved store.Call, legs []store.Leg) {
	c.phase, c.kind, c.began, c.caller, c.callee = running, session.Kind(saved.Kind), saved.Began, saved.Caller, saved.Callee
	c.formats, c.urgency, c.patch.standing = []sdp.Format{savedFormat(saved.Format)}, c.alarm.state("").urgency, saved.Standing
	copy(c.nonce[:], saved.Nonce)
	c.limit.At(c.loop, saved.Limit, c.expire)
	if saved.Floor != nil {
		c.floor = &floorControl{call: c, ssrc: negotiate.NewSSRC()}
		c.floor.machine, _ = c.floor.newMachine() // the settings have been checked
	}
	var voices []media.Talker
	for _, stored := range legs {
		l, err := c.restoreLeg(stored)
		if err != nil {
			c.log.Error("cannot take a participant over", "user", stored.User, "error", err)
			continue
		}
		if voices = append(voices, media.Talker{Leg: l.media, SSRC: l.ssrc}); stored.ID == saved.Initiator {
			c.initiator = l
		}
		c.connect(l)
		l.session.Reoffer(l.describe(l.willing(), l.ownFormat()), nil, nil)
	}
	c.log.Info("call taken over", "participants", len(c.legs))
	c.report(Event{Type: CallMovedIn})
	if c.floor == nil {
		c.relay.SetTalkers(voices, nil)
	} else {
		c.floor.followUrgency()
		c.floor.emit(c.floor.controlling().Resume(c.loop.Now(), savedFloor(*saved.Floor, c.unit.Moves()-saved.Moves)))
	}
	c.openChannel()
	c.save(false)
	if c.followDirectory(); c.phase == running && c.temporary() {
		c.relink()
	} else if len(c.legs) == 0 {
		c.end("no participant could be taken over", nil)
	}
}

// savedFloor has the talkers and the queue only if this node is the one that they were handed to.
func savedFloor(saved store.Floor, moves int) floorserver.Handover {
	h := floorserver.Handover{Sequence: saved.Sequence + uint16(moves*sequenceJump)}
	places := func(from []store.Place) (to []floorserver.Place) {
		for _, p := range from {
			to = append(to, floorserver.Place{ID: floorserver.ID(p.Leg), Priority: p.Priority})
		}
		return to
	}
	if moves == 1 {
		h.Talkers, h.Queue = places(saved.Talkers), places(saved.Queue)
	}
	return h
}

func (c *call) restoreLeg(saved store.Leg) (*leg, error) {
	s, d, moves := c.s, saved.Dialog, c.unit.Moves()-saved.Moves
	flow := s.loadFlow(d.Flow, false)
	dialog := sip.Dialog{
		CallID: d.CallID, Local: d.Local, Remote: d.Remote, LocalTag: d.LocalTag, RemoteTag: d.RemoteTag, Target: d.Target, Routes: d.Routes,
		Contact: c.contact(flow), LocalSeq: d.LocalSeq + uint32(moves*cseqJump), RemoteSeq: d.RemoteSeq, Flow: flow, LargeByTCP: d.LargeByTCP,
	}
	l := &leg{
		call: c, id: floorserver.ID(saved.ID), state: ready, ssrc: saved.SSRC, private: saved.Private, plain: saved.Plain, dialled: saved.Dialled,
		device: device{sender{s.dir().savedUser(saved.User), saved.IMPU, saved.Core}, saved.ClientID, saved.Contact, s.loadFlow(saved.Source, false)},
		told:   parseUrgency(saved.Told), offered: []sdp.Format{savedFormat(saved.Format)}, moving: true, away: true,
		origin: negotiate.ResumeOrigin(saved.SDPID, saved.SDPVersion+uint64(moves-1)),
	}
	c.lastID = max(c.lastID, l.id)
	if err := l.reopen(saved); err != nil {
		s.endpoint.Open(c.loop, dialog).Request("BYE", sip.Message{}, func(*sip.Response) {})
		return nil, err
	}
	if l.dialled {
		s.countCall(l.user, 1)
	}
	l.trace(d.CallID, "")
	state := sip.SessionState{Dialog: dialog, Caller: d.Caller, Updates: d.Updates, Refresher: d.Refresher, Interval: time.Duration(d.Interval) * time.Second}
	l.session = s.endpoint.Resume(c.loop, state, l.sessionConfig())
	c.enrol(l)
	return l, nil
}

func (l *leg) reopen(saved store.Leg) (err error) {
	if l.remote, err = l.call.s.parseSDP([]byte(saved.SDP)); err != nil {
		return err
	}
	if l.format, err = negotiate.Pick(l.remote.Audio, l.call.formats...); err != nil {
		return err
	}
	if l.protection = protect.Resume(l.terms(), l.remote); l.protection == nil && l.call.protection() != Optional {
		return errors.New("its media is clear, and must be protected now")
	}
	if err = l.openMedia(saved.Multiplex); err == nil {
		l.params = l.willing().Within(l.remote.Floor.Params)
	}
	return err
}

// arrive takes the answer to the re-INVITE that moves a leg here, and tells the client how the floor stands.
func (l *leg) arrive(a sip.Answer) {
	c := l.call
	answer, err := c.s.parseSDP(a.SDP)
	if l.moving, l.away = false, false; a.Response != nil && !a.Response.OK() {
		err = fmt.Errorf("it has refused to move: %w", a.Response.Refusal())
	} else if err == nil {
		err = l.adopt(answer)
	}
	if err != nil {
		l.unusable(err)
		return
	}
	if f := c.floor; f != nil && f.holds(l) {
		f.emit(f.machine.Request(c.loop.Now(), l.id))
	} else if f != nil {
		f.emit(f.machine.Tell(c.loop.Now(), l.id))
	}
	c.welcome(l)
}
