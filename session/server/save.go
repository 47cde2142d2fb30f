package server

import (
	"bytes"
	"maps"
	"slices"
	"strconv"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// The names of a unit's entries.
const callEntry, alarmEntry, legEntry = "call", "alarm", "leg/"

// The counters are not saved at each step. The next owner jumps past wherever they may have got to.
const (
	sequenceStep, sequenceJump = 256, 2048
	cseqJump                   = 1000
)

// saving is what a call in a cluster has yet to save. It does that after the event in hand, so that no client waits for it.
type saving struct {
	due      bool
	legs     map[*leg]struct{}
	header   []byte
	alarm    []byte
	sequence uint16
}

func (c *call) touch() {
	if c.unit != nil && !c.saving.due {
		c.saving.due = true
		c.loop.Do(func() { c.save(false) })
	}
}

func (l *leg) touch() {
	if c := l.call; c.unit != nil && l.link == nil {
		if c.saving.legs == nil {
			c.saving.legs = map[*leg]struct{}{}
		}
		c.saving.legs[l] = struct{}{}
		c.touch()
	}
}

func (c *call) noteSequence(out floorserver.Output) {
	if c.unit == nil {
		return
	}
	for _, s := range out.Send {
		if n := s.Message.Sequence; n.Present && n.Value-c.saving.sequence >= sequenceStep {
			c.touch()
		}
	}
}

func (l *leg) entry() string { return legEntry + strconv.FormatUint(uint64(l.id), 10) }

func (c *call) save(withPlaces bool) {
	if c.saving.due = false; c.phase != running {
		return
	}
	if header := encode(c.stored(withPlaces)); !bytes.Equal(header, c.saving.header) {
		c.unit.Put(callEntry, header)
		c.saving.header = header
	}
	if alarm := c.alarm.stored(""); c.group == nil && !bytes.Equal(alarm, c.saving.alarm) {
		c.unit.Put(alarmEntry, alarm)
		c.saving.alarm = alarm
	}
	for l := range c.saving.legs {
		if stored, ok := l.stored(); ok || l.saved {
			c.unit.Put(l.entry(), stored)
			l.saved = ok
		}
	}
	clear(c.saving.legs)
}

// unsave deletes the state of a call that has ended. The unit may stay, for the group's next call or its emergency.
func (c *call) unsave() {
	if c.saving.header == nil || c.moved {
		return
	}
	c.unit.Put(callEntry, nil)
	for _, l := range slices.AppendSeq(c.sortedLegs(), maps.Keys(c.saving.legs)) {
		if l.saved {
			c.unit.Put(l.entry(), nil)
		}
	}
}

func storedFormat(f sdp.Format) store.Format {
	return store.Format{PayloadType: f.PayloadType, Codec: string(f.Codec), Params: f.Params}
}

func (c *call) stored(withPlaces bool) store.Call {
	s := store.Call{
		ID: c.id, Moves: c.unit.Moves(), Group: c.groupID(), Kind: string(c.kind), Began: c.began, Caller: c.caller, Callee: c.callee,
		Format: storedFormat(c.formats[0]), Limit: c.limit.Due(), Nonce: c.nonce[:], Standing: c.patch.standing,
	}
	if c.initiator != nil {
		s.Initiator = uint32(c.initiator.id)
	}
	if c.adHoc != nil {
		s.Constituents = c.adHoc.Constituents
	}
	if c.floor == nil {
		return s
	}
	h := c.floor.machine.Handover()
	places := func(from []floorserver.Place) (to []store.Place) {
		for _, p := range from {
			to = append(to, store.Place{Leg: uint32(p.ID), Priority: p.Priority})
		}
		return to
	}
	if s.Floor, c.saving.sequence = (&store.Floor{Sequence: h.Sequence}), h.Sequence; withPlaces {
		s.Floor.Talkers, s.Floor.Queue = places(h.Talkers), places(h.Queue)
	}
	return s
}

// stored returns nil and false unless the leg has an established dialog.
func (l *leg) stored() ([]byte, bool) {
	session, ok := l.session.(*sip.Session)
	if !ok || l.state != joined {
		return nil, false
	}
	state, ok := session.State()
	if !ok {
		return nil, false
	}
	s, d, remote := l.call.s, state.Dialog, l.remote
	remote.Audio.Crypto.Value, remote.Floor.Crypto.Value = sdp.Crypto{}.Value, sdp.Crypto{}.Value
	id, version := l.origin.Last()
	return encode(store.Leg{
		ID: uint32(l.id), Call: l.call.id, Moves: l.call.unit.Moves(),
		User: l.user.ID, IMPU: l.impu, Core: l.core, ClientID: l.clientID, Contact: l.contact, Source: s.saveFlow(l.source),
		Private: l.private, Plain: l.plain, Dialled: l.dialled, Told: l.told.String(),
		SDP: string(remote.Marshal()), Format: storedFormat(l.ownFormat()), SSRC: l.ssrc, Multiplex: l.media.FloorSSRC() != 0, SDPID: id, SDPVersion: version,
		Dialog: store.Dialog{
			CallID: d.CallID, Local: d.Local, Remote: d.Remote, LocalTag: d.LocalTag, RemoteTag: d.RemoteTag, Target: d.Target, Routes: d.Routes,
			LocalSeq: d.LocalSeq, RemoteSeq: d.RemoteSeq, Flow: s.saveFlow(d.Flow), LargeByTCP: d.LargeByTCP,
			Caller: state.Caller, Updates: state.Updates, Refresher: state.Refresher, Interval: int(state.Interval / time.Second),
		},
	}), true
}

// stored returns nil if there is nothing to keep. What links have declared comes again with the links.
func (a *alarm) stored(group string) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.encode(group)
}

// encode needs a.mu.
func (a *alarm) encode(group string) []byte {
	s := store.Alarm{Group: group}
	for _, d := range a.declared {
		if !d.linked {
			s.Declarations = append(s.Declarations, store.Declaration{User: d.who, Name: d.name, Urgency: d.urgency.String()})
		}
	}
	for _, al := range a.alerts {
		open := store.Alert{User: al.user.ID}
		if at := al.location; at != nil && at.Known {
			open.Location = []float64{at.Latitude, at.Longitude}
		}
		s.Alerts = append(s.Alerts, open)
	}
	if s.Declarations == nil && s.Alerts == nil {
		return nil
	}
	return encode(s)
}

// saveAlarm also keeps the group on this node for as long as it has an emergency or an alert.
func (s *Server) saveAlarm(g *group) {
	if s.fleet == nil {
		return
	}
	s.fleet.node.Hold(unitOf(g), func(unit *cluster.Unit, err error) {
		if err != nil {
			return
		}
		defer unit.Release()
		a := s.alarmOf(g)
		a.mu.Lock()
		defer a.mu.Unlock()
		value := a.encode(g.ID)
		switch unit.Put(alarmEntry, value); {
		case value != nil && a.unit != unit:
			a.unit = unit
			unit.Keep()
		case value == nil && a.unit != nil:
			a.unit.Release()
			a.unit = nil
		}
	})
}

// dropAlarm forgets the emergencies and alerts of a unit that has gone.
func (s *Server) dropAlarm(unit *cluster.Unit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, a := range s.alarms {
		a.mu.Lock()
		gone := a.unit == unit
		if gone {
			a.declared, a.alerts, a.unit = nil, nil, nil
		}
		if a.mu.Unlock(); gone {
			s.runTNG2(nil, a)
		}
	}
}
