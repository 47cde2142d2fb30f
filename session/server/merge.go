package server

import (
	"slices"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/noncontrolling"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/sip"
)

// merge hands the floor to the controlling function at the other end of a link (TS 24.380 6.5.2.3).
func (f *floorControl) merge(upstream *leg) floorserver.Output {
	own := f.controlling()
	if own == nil {
		return floorserver.Output{}
	}
	var running *floorserver.Handover
	if own.State() != floorserver.StartStop {
		running = new(own.Handover())
	}
	m := noncontrolling.New(noncontrolling.Config{SSRC: f.ssrc, Upstream: upstream.id})
	f.upstream = upstream
	f.replace(m)
	f.call.log.Info("group patched", "into", upstream.user.ID)
	return m.Start(f.call.loop.Now(), running)
}

// split takes the floor back (6.5.4.16).
func (f *floorControl) split() {
	f.call.log.Info("group split", "from", f.upstream.user.ID)
	h := f.machine.Handover()
	m, _ := f.newMachine() // the first machine had the same settings
	f.upstream = nil
	f.replace(m)
	f.followUrgency()
	f.emit(m.Resume(f.call.loop.Now(), h))
}

func (f *floorControl) replace(m arbiter) {
	f.machine.Silence()
	f.machine = m
	for _, l := range f.call.sortedLegs() {
		if l.state == joined && l.link == nil {
			m.Join(f.call.loop.Now(), l.participant())
		}
	}
}

// source returns the leg that the listeners' voice comes from, or nil if it is the talkers' own.
// Until the controlling function has spoken, a talker is heard as before the merge.
func (f *floorControl) source() *media.Leg {
	if m, ok := f.machine.(*noncontrolling.Machine); ok && m.Settled() {
		return f.upstream.media
	}
	return nil
}

// report puts the state of the floor in the answer to the controlling function.
func (f *floorControl) report(body *sip.Content) {
	m, ok := f.machine.(*noncontrolling.Machine)
	if !ok {
		return
	}
	if body.Info == nil {
		body.Info = new(sip.Info)
	}
	body.Info.FloorState = "floor-idle"
	for _, r := range m.Reports() {
		body.Info.FloorState = "floor-taken"
		body.FloorRequests = append(body.FloorRequests, sip.FloorRequest{
			SSRC: r.AudioSSRC.Value, Priority: r.Priority.Value, User: r.User, Indicator: uint16(r.Indicator.Value),
			Queueing: r.Track.Queueing, ParticipantType: r.Track.ParticipantType, References: r.Track.References,
		})
	}
}

// adoptTalkers follows a constituent group's joining with the talkers that it has reported.
func (f *floorControl) adoptTalkers(l *leg, out floorserver.Output) floorserver.Output {
	if l.link == nil || l.link.reports == nil {
		return out
	}
	// An Idle would cut off a talker who is about to be granted the floor.
	out.Send = slices.DeleteFunc(out.Send, func(s floorserver.Send) bool { return s.Message.Type == floor.Idle })
	for _, r := range l.link.reports {
		out.Send = append(out.Send, f.controlling().Report(f.call.loop.Now(), l.id, floor.Message{
			Type: floor.Request, AudioSSRC: floor.Some(r.SSRC), Priority: floor.Some(r.Priority), User: r.User, Indicator: floor.Some(floor.Indicator(r.Indicator)),
			Track: floor.Track{Queueing: r.Queueing, ParticipantType: r.ParticipantType, References: r.References},
		}).Send...)
	}
	l.link.reports = nil
	return out
}
