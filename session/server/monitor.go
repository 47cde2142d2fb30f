package server

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// mostMessages is how many a call keeps.
const mostMessages = 200

// methods are those that are counted by name. The last stands for any other.
var methods = [...]string{"INVITE", "ACK", "BYE", "CANCEL", "UPDATE", "PRACK", "OPTIONS", "REGISTER", "PUBLISH", "SUBSCRIBE", "NOTIFY", "MESSAGE", "REFER", "INFO", "other"}

// monitor counts messages, and files each in the history of its call. A nil one does nothing.
type monitor struct {
	events func(Event)
	// The first index is 1 for what was sent. The last of sip is the first digit of the status.
	sip   [2][len(methods)][7]atomic.Uint64
	floor [2][256]atomic.Uint64

	mu      sync.RWMutex
	dialogs map[string]traced // by Call-ID
}

type traced struct {
	history *history
	user    string
}

func newMonitor(events func(Event)) *monitor {
	if events == nil {
		return nil
	}
	return &monitor{events: events, dialogs: map[string]traced{}}
}

func one(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (m *monitor) observer(clock session.Clock) func(sip.Sighting) {
	if m == nil {
		return nil
	}
	return func(s sip.Sighting) {
		method := slices.Index(methods[:], s.Method)
		if method < 0 {
			method = len(methods) - 1
		}
		m.sip[one(s.Sent)][method][min(max(s.Status/100, 0), 6)].Add(1)
		m.mu.RLock()
		t := m.dialogs[s.CallID]
		m.mu.RUnlock()
		if s.Method != "OPTIONS" && s.Status != 100 {
			t.history.add(sighting{time: clock.Now(), user: t.user, receivers: one(s.Sent), method: methods[method], status: uint16(s.Status)})
		}
	}
}

// trace files the messages of a dialog under the leg's call. came is the method of one that has arrived already.
func (l *leg) trace(callID, came string) {
	m, h := l.call.s.monitor, l.call.history
	if m == nil {
		return
	}
	if came != "" {
		h.add(sighting{time: l.call.loop.Now(), user: l.user.ID, method: methods[slices.Index(methods[:], came)]})
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, taken := m.dialogs[callID]; !taken { // a link within the server has both its ends here
		l.callID, m.dialogs[callID] = callID, traced{h, l.user.ID}
	}
}

func (m *monitor) untrace(callID string) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.dialogs, callID)
	}
}

// noteFloor takes a message that has gone to that many, of whom the leg is one, or for 0 has come from it.
func (l *leg) noteFloor(at time.Time, m *floor.Message, receivers int) {
	if l.call.history == nil {
		return
	}
	l.call.s.monitor.floor[min(receivers, 1)][uint8(m.Type)].Add(uint64(max(receivers, 1)))
	if m.Type == floor.MapGroup || m.Type == floor.Ack && l.link != nil { // these come twice a second
		return
	}
	l.call.history.add(sighting{
		time: at, user: l.user.ID, receivers: receivers, floor: m.Type, talker: m.Talker[:min(len(m.Talker), 255*min(receivers, 1))],
		cause: m.Cause.Value, priority: m.Priority.Value, position: m.Queue.Value.Position,
	})
}

// history holds a call's last messages. A nil one takes none.
type history struct {
	mu   sync.Mutex
	ring []sighting
	next int
}

// sighting is a Message before it is put into words, which is left for whoever asks.
type sighting struct {
	time                 time.Time
	user, method, talker string
	receivers            int
	status               uint16
	floor                floor.Type
	cause                floor.Cause
	priority, position   uint8
}

func (m *monitor) newHistory() *history {
	if m == nil {
		return nil
	}
	return new(history)
}

func (h *history) add(s sighting) {
	if h == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.ring) > 0 && s.method == "" && s.receivers > 0 && (s.floor == floor.Taken || s.floor == floor.Idle) {
		// The machine makes a copy for each kind of listener.
		last := &h.ring[(h.next+len(h.ring)-1)%len(h.ring)]
		if last.method == "" && last.floor == s.floor && last.talker == s.talker && last.user != s.user && s.time.Sub(last.time) < 50*time.Millisecond {
			last.receivers += s.receivers
			return
		}
	}
	if len(h.ring) < mostMessages {
		h.ring = append(h.ring, s)
		return
	}
	h.ring[h.next], h.next = s, (h.next+1)%mostMessages
}

// Message is a SIP or floor message of a call.
type Message struct {
	Time     time.Time        `json:"time"`
	Protocol session.Protocol `json:"protocol"`
	// Sent is set if it went from the server to User, and to Others more.
	Sent   bool   `json:"sent"`
	User   string `json:"user"`
	Others int    `json:"others,omitempty"`
	// Name is such as "INVITE", "200/INVITE" or "Granted".
	Name   string `json:"name"`
	Detail string `json:"detail,omitempty"`
}

func (s sighting) message() Message {
	m := Message{Time: s.time, Protocol: session.SIP, Sent: s.receivers > 0, User: s.user, Others: max(0, s.receivers-1), Name: s.method}
	switch {
	case s.status != 0:
		m.Name = strconv.Itoa(int(s.status)) + "/" + s.method
	case s.method != "":
	case s.talker != "":
		m.Detail = "talker=" + s.talker
	case s.cause != 0:
		m.Detail = "cause=" + strconv.Itoa(int(s.cause)) + " (" + s.cause.Explain(s.floor) + ")"
	case s.position != 0:
		m.Detail = "position=" + strconv.Itoa(int(s.position))
	case s.priority != 0:
		m.Detail = "priority=" + strconv.Itoa(int(s.priority))
	}
	if s.method == "" {
		m.Protocol, m.Name = session.Floor, s.floor.String()
	}
	return m
}

// Messages returns the last 200 messages of a call, the oldest first. They are kept only with Config.Events.
func (s *Server) Messages(id string) ([]Message, error) {
	o, err := s.command(context.Background(), unitIn(id), order{Do: showMessages, ID: id})
	return append([]Message{}, o.Messages...), err
}

func (h *history) messages() (messages []Message) {
	if h == nil {
		return nil
	}
	h.mu.Lock()
	ring := slices.Concat(h.ring[h.next:], h.ring[:h.next])
	h.mu.Unlock()
	for _, sighting := range ring {
		messages = append(messages, sighting.message())
	}
	return messages
}

// Totals are the server's counters since it started, and two of its levels.
type Totals struct {
	// Node is the server's name in a cluster. The counters are its own.
	Node string
	// Messages has an entry for each kind that has been seen. They are counted only with Config.Events.
	Messages []MessageTotal
	// VoiceRelayed counts the packets that were passed on to listeners, and VoiceSent their copies.
	VoiceRelayed, VoiceSent uint64
	// Ports are the media ports in use, and Identities those with a registration or a publication.
	Ports, Identities int
}

// MessageTotal counts one kind of message.
type MessageTotal struct {
	Protocol session.Protocol
	Sent     bool
	// Name is the type of a floor message, or a SIP method. Class is the first digit of a response's status.
	Name  string
	Class int
	Count uint64
}

// Totals returns the counters.
func (s *Server) Totals() Totals {
	t := Totals{Node: s.fleet.name(), VoiceRelayed: s.ports.VoiceIn.Load(), VoiceSent: s.ports.VoiceOut.Load(), Ports: s.ports.Bound(), Identities: s.registry.size()}
	if s.monitor == nil {
		return t
	}
	add := func(total MessageTotal, counter *atomic.Uint64) {
		if total.Count = counter.Load(); total.Count > 0 {
			t.Messages = append(t.Messages, total)
		}
	}
	for sent := range 2 {
		for i, method := range methods {
			for class := range s.monitor.sip[sent][i] {
				add(MessageTotal{Protocol: session.SIP, Sent: sent == 1, Name: method, Class: class}, &s.monitor.sip[sent][i][class])
			}
		}
		for i := range s.monitor.floor[sent] {
			add(MessageTotal{Protocol: session.Floor, Sent: sent == 1, Name: floor.Type(i).String()}, &s.monitor.floor[sent][i])
		}
	}
	slices.SortStableFunc(t.Messages, func(a, b MessageTotal) int { return cmp.Compare(a.Protocol, b.Protocol) })
	return t
}
