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

// floorControl gives a call's floor machine its sockets and its timer. A nil one is a call
// without floor control, and does nothing.
type floorControl struct {
	call    *call
	machine *floorserver.Machine
	timer   loop.Timer
	ids     []floorserver.ID // scratch
	legs    []*media.Leg     // scratch
}

func newFloorControl(c *call, settings floorserver.Settings) (*floorControl, error) {
	m, err := floorserver.New(floorserver.Config{Settings: settings, SSRC: negotiate.NewSSRC(), Broadcast: c.kind == session.Broadcast})
	return &floorControl{call: c, machine: m}, err
}

// join adds a leg, or takes over what a new offer has changed. A plain phone takes part as a
// listener that is sent no messages.
func (f *floorControl) join(l *leg) floorserver.Output {
	if f == nil {
		return floorserver.Output{}
	}
	return f.machine.Join(f.call.loop.Now(), floorserver.Participant{
		ID: l.id, User: l.user.ID, Alias: l.user.Alias, Private: l.private, AudioSSRC: l.ssrc,
		MaxPriority: l.params.Priority, Queueing: l.params.Queueing != 0, ReceiveOnly: l.member().ReceiveOnly,
		Initiator: l == f.call.initiator, Penalise: l.user.dialect.Penalise, TellPriority: l.user.dialect.TellPriority,
	})
}

// start begins floor control, and reports whether the initiator's grant is to go in its 200.
// That grant is in force at once; the messages are for the caller to emit.
func (f *floorControl) start(initiator *leg) (out floorserver.Output, inAnswer bool) {
	if f == nil {
		return out, false
	}
	how := floorserver.OpenIdle
	if initiator.implicit && initiator.remote.Floor.Params.Granted {
		how = floorserver.OpenRequestedInAnswer
	} else if initiator.implicit {
		how = floorserver.OpenRequested
	}
	out = f.machine.Start(f.call.loop.Now(), how)
	f.emit(floorserver.Output{})
	return out, how == floorserver.OpenRequestedInAnswer && f.machine.StateOf(initiator.id) == floorserver.Permitted
}

func (f *floorControl) leave(l *leg) {
	if f != nil {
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
	f.ids = f.machine.Talkers(f.ids[:0])
	c.relay.SetTalkers(f.mediaOf(f.ids))
	for _, s := range out.Send {
		if err := c.relay.Send(f.mediaOf(s.To), s.Message); err != nil {
			c.log.Error("cannot encode a floor message", "error", err)
		}
	}
	// A timer that is too early does no harm, so it is left alone unless it would be late.
	if due := f.machine.Deadline(); !due.IsZero() && (f.timer.Due().IsZero() || due.Before(f.timer.Due())) {
		f.timer.At(c.loop, due, f.tick)
	}
	if out.Inactive && c.kind != session.Chat {
		c.end("nobody has talked for too long", nil)
	}
}

func (f *floorControl) mediaOf(ids []floorserver.ID) []*media.Leg {
	f.legs = f.legs[:0]
	for _, id := range ids {
		f.legs = append(f.legs, f.call.legs[id].media)
	}
	return f.legs
}

func (f *floorControl) tick() {
	for _, id := range f.machine.Talkers(nil) {
		if heard := f.call.legs[id].media.Heard(); !heard.IsZero() {
			f.machine.Media(heard, id) // a talker's voice only moves timers
		}
	}
	f.handle(f.machine.Tick)
}

func (f *floorControl) handle(event func(time.Time) floorserver.Output) {
	out := event(f.call.loop.Now())
	f.call.relay.Rearm()
	f.emit(out)
}

// Floor takes a floor message from the leg's client.
func (l *leg) Floor(m floor.Message) {
	if f := l.call.floor; f != nil {
		f.handle(func(now time.Time) floorserver.Output { return f.machine.Receive(now, l.id, m) })
	}
}

// Voice takes the news that the leg's client sends voice.
func (l *leg) Voice(relayed bool) {
	f := l.call.floor
	if f == nil || !l.remote.Floor.Enabled() {
		return
	}
	// The floor may have changed hands since the packet came.
	if state := f.machine.StateOf(l.id); relayed != (state == floorserver.Permitted || state == floorserver.PendingRevoke) {
		return
	}
	out := f.machine.Media(l.call.loop.Now(), l.id)
	if len(out.Send) > 0 {
		l.call.relay.Rearm() // the next packet shows that the Revoke has not been heeded
	}
	f.emit(out)
}
