package server

import (
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
)

// arbiter is what the controlling and the non-controlling machine have in common.
type arbiter interface {
	Join(time.Time, floorserver.Participant) floorserver.Output
	Tell(time.Time, floorserver.ID) floorserver.Output
	Request(time.Time, floorserver.ID) floorserver.Output
	Receive(time.Time, floorserver.ID, floor.Message) floorserver.Output
	Media(time.Time, floorserver.Talker) floorserver.Output
	Talkers([]floorserver.Talker) []floorserver.Talker
	Deadline() time.Time
	Tick(time.Time) floorserver.Output
	Leave(time.Time, floorserver.ID) floorserver.Output
	Remove(floorserver.ID)
	Handover() floorserver.Handover
	Holders() []floorserver.Standing
	Waiting() []floorserver.Standing
	Silence()
}

// floorControl gives a call's floor machine its sockets and its timer. A nil one is a call
// without floor control, and does nothing.
type floorControl struct {
	call    *call
	ssrc    uint32
	machine arbiter
	// upstream leads to the controlling function of the temporary group that this group is in.
	upstream *leg
	timer    loop.Timer

	talkers []floorserver.Talker // as last given to the relay
	bursts  []burst
	voices  []media.Talker // scratch
	legs    []*media.Leg   // scratch
}

func newFloorControl(c *call) (*floorControl, error) {
	f := &floorControl{call: c, ssrc: negotiate.NewSSRC()}
	m, err := f.newMachine()
	if f.machine = m; err == nil && c.temporary() {
		m.Initialise()
	}
	return f, err
}

func (f *floorControl) newMachine() (*floorserver.Machine, error) {
	c := f.call
	return floorserver.New(floorserver.Config{Settings: *c.settings(), SSRC: f.ssrc, Broadcast: c.kind == session.Broadcast, Temporary: c.temporary()})
}

// controlling returns the machine, or nil while another server decides.
func (f *floorControl) controlling() *floorserver.Machine {
	m, _ := f.machine.(*floorserver.Machine)
	return m
}

// join adds a leg, or takes over what a new offer has changed. A plain phone takes part as a
// listener that is sent no messages.
func (f *floorControl) join(l *leg) floorserver.Output {
	switch {
	case f == nil:
		return floorserver.Output{}
	case l.link != nil && l.link.upstream:
		return f.merge(l)
	}
	f.followUrgency()
	return f.adoptTalkers(l, f.machine.Join(f.call.loop.Now(), l.participant()))
}

func (f *floorControl) followUrgency() {
	if f != nil && f.controlling() != nil {
		f.controlling().SetUrgency(f.call.alarm.state("").urgency)
	}
}

func (l *leg) participant() floorserver.Participant {
	m := l.member()
	l.declared = l.call.alarm.of(l.user.key)
	return floorserver.Participant{
		ID: l.id, User: l.user.ID, Alias: l.user.Alias, Private: l.private, AudioSSRC: l.ssrc,
		MaxPriority: l.params.Priority, UserPriority: m.Priority, Type: m.Type, Urgency: l.declared, NoMultiTalker: m.NoMultiTalker,
		Queueing: l.params.Queueing != 0, ReceiveOnly: m.ReceiveOnly, Initiator: l == l.call.initiator,
		Penalise: l.user.dialect.Penalise, TellPriority: l.user.dialect.TellPriority, NonControlling: l.link != nil,
	}
}

// start begins floor control, and reports whether the initiator's grant is to go in its 200.
// That grant is in force at once; the messages are for the caller to emit.
func (f *floorControl) start(initiator *leg) (out floorserver.Output, inAnswer bool) {
	if f == nil || f.controlling() == nil {
		return out, false
	}
	how := floorserver.OpenIdle
	if initiator != nil && initiator.implicit {
		if how = floorserver.OpenRequested; initiator.remote.Floor.Params.Granted && !f.call.temporary() { // TS 24.380 14.3.4
			how = floorserver.OpenRequestedInAnswer
		}
	}
	out = f.controlling().Start(f.call.loop.Now(), how)
	f.emit(floorserver.Output{})
	return out, how == floorserver.OpenRequestedInAnswer && f.holds(initiator)
}

// holds reports whether a leg's voice is relayed.
func (f *floorControl) holds(l *leg) bool {
	for _, t := range f.talkers {
		if t.ID == l.id {
			return true
		}
	}
	return false
}

func (f *floorControl) leave(l *leg) {
	switch {
	case f == nil:
	case l == f.upstream:
		f.split()
	default:
		f.emit(f.machine.Leave(f.call.loop.Now(), l.id))
	}
}

func (f *floorControl) remove(l *leg) {
	if f != nil {
		f.machine.Remove(l.id)
	}
}

func (f *floorControl) silence() {
	if f != nil {
		f.machine.Silence()
		f.timer.Stop()
	}
}

// emit carries out one event's output. The voice path changes first, so that no word of a new
// talker is lost, and none of an old one is heard after Floor Taken.
func (f *floorControl) emit(out floorserver.Output) {
	if f == nil || f.call.phase == ended {
		return
	}
	c := f.call
	if c.hasDrained() {
		if c.leaveNode(); c.phase == ended {
			return
		}
	}
	f.talkers, f.voices = f.machine.Talkers(f.talkers[:0]), f.voices[:0]
	for _, t := range f.talkers {
		f.voices = append(f.voices, media.Talker{Leg: c.legs[t.ID].media, SSRC: t.SSRC, Muted: t.Muted})
	}
	c.relay.SetTalkers(f.voices, f.source())
	for _, s := range out.Send {
		f.send(s)
	}
	f.observe(out)
	c.noteSequence(out)
	// A timer that is too early does no harm, so it is left alone unless it would be late.
	if due := f.machine.Deadline(); !due.IsZero() && (f.timer.Due().IsZero() || due.Before(f.timer.Due())) {
		f.timer.At(c.loop, due, f.tick)
	}
	if out.Inactive && c.kind != session.Chat && !c.patch.standing {
		c.end("nobody has talked for too long", nil)
	}
}

func (f *floorControl) send(s floorserver.Send) {
	c, multicast := f.call, false
	f.legs = f.legs[:0]
	for _, id := range s.To {
		if l := c.legs[id]; l.listening && s.Common {
			multicast = true
		} else if !l.away {
			f.legs = append(f.legs, l.media)
		}
	}
	if multicast {
		c.channel.announce(s.Message)
	}
	if err := c.relay.Send(f.legs, s.Message); err != nil {
		c.log.Error("cannot encode a floor message", "error", err)
	}
	if c.history != nil {
		l := c.legs[s.To[0]]
		if l.noteFloor(c.loop.Now(), &s.Message, len(s.To)); s.Message.Type == floor.Granted && l.answered.IsZero() {
			l.answered = c.loop.Now()
		}
	}
}

// reportVoice tells the machine when each talker was last heard, which only moves timers.
func (f *floorControl) reportVoice() {
	for _, t := range f.talkers {
		if heard := f.call.relay.Heard(f.call.legs[t.ID].media, t.SSRC); !heard.IsZero() {
			f.machine.Media(heard, t)
		}
	}
}

func (f *floorControl) tick() {
	f.reportVoice()
	f.handle(f.machine.Tick)
}

func (f *floorControl) handle(event func(time.Time) floorserver.Output) {
	out := event(f.call.loop.Now())
	f.call.relay.Rearm()
	f.emit(out)
}

// Floor takes a floor message from the leg's client.
func (l *leg) Floor(m floor.Message) {
	if l.link != nil {
		l.link.note(l.call.loop.Now(), m)
	}
	if f := l.call.floor; f != nil && l.state == joined && l.withinFloorRate() {
		l.away = false
		l.heard(&m)
		f.handle(func(now time.Time) floorserver.Output { return f.machine.Receive(now, l.id, m) })
	}
}

// Voice takes the news that the leg's client sends voice.
func (l *leg) Voice(relayed bool) {
	f := l.call.floor
	switch l.away = false; {
	case f == nil || l.call.phase == ended || !l.remote.Floor.Enabled():
	case relayed:
		f.reportVoice()
		f.emit(floorserver.Output{})
	case !f.holds(l): // the floor may have changed hands since the packet came
		out := f.machine.Media(l.call.loop.Now(), floorserver.Talker{ID: l.id})
		if len(out.Send) > 0 || f.upstream != nil {
			l.call.relay.Rearm() // the next packet shows that the Revoke has not been heeded
		}
		f.emit(out)
	}
}
