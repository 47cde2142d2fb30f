package scenario

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/session/voice"
)

// actor is one end of a link that a scenario watches: a UA's, or the server's towards a client under test.
type actor struct {
	run        *run
	name, peer string
	identity   string
	local      netip.AddrPort
	console    *console.Console // nil for the server
	write      func(session.Protocol, []byte) error

	// The rest needs the run's lock.
	seen      map[stream][]item // since the series of actions began
	next      map[stream]int    // the first item that no expectation has passed
	heard     map[string]bool   // voice payloads
	faults    []*fault
	held      []func()
	overtaken map[stream][]func()
}

func (r *run) newActor(name, peer, identity string) *actor {
	a := &actor{
		run: r, name: name, peer: peer, identity: identity,
		seen: map[stream][]item{}, next: map[stream]int{}, heard: map[string]bool{}, overtaken: map[stream][]func(){},
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.actors[name] = a
	return a
}

// filter sees every packet of the link. Expectations learn of a packet only once it has been
// handled, so that the next step finds the UA in the state that the packet has caused.
func (a *actor) filter(p session.Packet, pass func([]byte)) {
	messages, s, r := trace.Read(p.Protocol, p.Data), stream{p.Protocol, p.Sent}, a.run
	r.mu.Lock()
	items, series := a.itemsOf(p, messages), r.series
	f := a.faultFor(p.Sent, messages)
	a.draw(p, items, f)
	now := a.apply(f, s, func() { pass(p.Data) })
	r.mu.Unlock()
	for _, pass := range now {
		pass()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if series == r.series {
		a.log(s, items...)
	}
}

// itemsOf names the talker of each voice packet, which it knows by the payload. It needs the run's lock.
func (a *actor) itemsOf(p session.Packet, messages []trace.Message) []item {
	r, now := a.run, time.Now()
	items := make([]item, len(messages))
	for i := range messages {
		m, spoken := &messages[i], now
		if m.RTP != nil {
			payload := string(m.RTP.Payload)
			if _, known := r.spoken[payload]; p.Sent != (a.console == nil) && (!known || a.console == nil) {
				r.spoken[payload] = utterance{a.identity, now}
			}
			if u, known := r.spoken[payload]; known {
				m.Fields = []console.Field{{Name: "talker", Value: u.talker}}
				if !a.heard[payload] {
					spoken = u.at
				}
			}
			a.heard[payload] = true
		}
		if p.Local.Addr().IsMulticast() || p.Remote.Addr().IsMulticast() {
			m.Fields = append(m.Fields, console.Field{Name: "multicast", Value: "true"})
		}
		if m.SIP != nil && m.SIP.SDP != nil && p.Sent && a.console != nil {
			r.own[m.SIP.SDP.Audio.Addr], r.own[m.SIP.SDP.Floor.Addr] = true, true
		}
		if m.Name == trace.Malformed && !p.Sent && r.garbled == "" {
			r.garbled = a.name + " got: " + m.String()
		}
		items[i] = item{*m, now, spoken}
	}
	if a.console != nil {
		r.own[p.Local] = true
	}
	return items
}

type utterance struct {
	talker string
	at     time.Time
}

// draw needs the run's lock.
func (a *actor) draw(p session.Packet, items []item, f *fault) {
	if a.peer == trace.Multicast && !p.Sent && f == nil {
		return // it was drawn as it was sent
	}
	for _, it := range items {
		row := trace.Row{At: it.at.Sub(a.run.began), From: a.peer, To: a.name, Protocol: p.Protocol, Label: a.run.shorten(it.Label())}
		if a.peer == trace.Multicast {
			row.Label = strings.Replace(row.Label, " multicast=true", "", 1)
		}
		if p.Sent {
			row.From, row.To = row.To, row.From
		} else if left, known := a.run.stage.departure(p); known {
			row.At = left.Sub(a.run.began)
		}
		if f != nil {
			row.Fault = participles[f.verb]
		}
		switch p.Protocol {
		case session.SIP:
			row.Detail = redact(string(p.Data))
		case session.Floor, session.MONP:
			row.Detail = fmt.Sprintf("%v\n%x", it, p.Data)
		case session.RTP:
		}
		a.run.rows.Add(row)
	}
}

// log needs the run's lock.
func (a *actor) log(s stream, items ...item) {
	a.seen[s] = append(a.seen[s], items...)
	select {
	case a.run.changed <- struct{}{}:
	default:
	}
}

func (a *actor) onEvent(e ua.Event) {
	a.console.Note(e)
	event := console.EventOf(e)
	fields := slices.DeleteFunc(event.Fields(), func(f console.Field) bool { return f.Value == "" })
	a.run.mu.Lock()
	defer a.run.mu.Unlock()
	if e.Type == ua.Affiliations {
		a.run.affiliated[a.name] = e.List
	}
	// An event is handed over later than it happens, and may belong to the series before.
	var items []item
	if !e.Time.Before(a.run.opened) {
		items = []item{{Message: trace.Message{Protocol: events, Name: event.Event, Fields: fields}, at: e.Time}}
	}
	a.log(stream{protocol: events}, items...)
}

func (a *actor) inject(protocol session.Protocol, data []byte) error {
	p := session.Packet{Protocol: protocol, Sent: true, Data: data}
	var items []item
	for _, m := range trace.Read(protocol, data) {
		items = append(items, item{Message: m, at: time.Now()})
	}
	if items == nil {
		items = []item{{Message: trace.Message{Name: fmt.Sprintf("%d octets", len(data))}, at: time.Now()}}
	}
	a.run.mu.Lock()
	a.draw(p, items, nil)
	a.run.mu.Unlock()
	return a.write(protocol, data)
}

// find returns the first item that fits, and passes it and all before it.
func (a *actor) find(s stream, fits func(item) bool) (item, bool) {
	a.run.mu.Lock()
	defer a.run.mu.Unlock()
	unread := a.seen[s][a.next[s]:]
	i := slices.IndexFunc(unread, fits)
	if i < 0 {
		return item{}, false
	}
	if s.protocol != session.RTP { // two talkers' packets come in no fixed order
		a.next[s] += i + 1
	}
	return unread[i], true
}

// came lists what a stream has had in this series.
func (a *actor) came(s stream) []string {
	a.run.mu.Lock()
	defer a.run.mu.Unlock()
	var lines []string
	for i, it := range a.seen[s] {
		if lines = append(lines, it.String()); i < a.next[s] {
			lines[len(lines)-1] += " (no later than the last expected message)"
		}
	}
	lines = slices.Compact(lines)
	return lines[max(0, len(lines)-10):]
}

// marked is a tone in which no two packets are alike, so that a listener can tell whose it hears.
type marked struct {
	voice.Tone
	run *run
}

func (m marked) Burst(f sdp.Format) func() []byte {
	next := m.Tone.Burst(f)
	return func() []byte {
		payload := slices.Clone(next())
		binary.BigEndian.PutUint32(payload[len(payload)/2:], m.run.marks.Add(1))
		return payload
	}
}
