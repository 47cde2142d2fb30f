package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/ua"
)

// PlayFinished is the event for the end of the sound given to --play.
const PlayFinished = "play_finished"

// Events lists the names of all events.
var Events = []ua.EventType{
	ua.Registered, ua.RegistrationFailed, ua.Affiliations, ua.CallIncoming, ua.CallRinging, ua.CallEstablished, ua.CallFailed,
	ua.CallReleased, ua.CallParticipants, ua.FloorGranted, ua.FloorTaken, ua.FloorDenied, ua.FloorQueued, ua.FloorRevoked,
	ua.FloorIdle, ua.FloorTimeout, ua.FloorTalkerStopped, ua.FloorCancelled, ua.FloorCancelResult, ua.UrgencyChanged, ua.UrgencyRefused,
	ua.AlertRaised, ua.AlertCancelled, ua.GroupPatched, ua.GroupSplit, ua.PreEstablished, ua.PreEstablishedReleased,
	ua.MulticastStarted, ua.MulticastStopped, ua.FloorWarning, ua.FloorInactive,
}

// Event is an event as it is printed. The JSON names are a promise to scripts.
type Event struct {
	Time  time.Time `json:"time"`
	Event string    `json:"event"`
	State string    `json:"state,omitempty"`

	Kind           string `json:"kind,omitempty"`
	Caller         string `json:"caller,omitempty"`
	Codec          string `json:"codec,omitempty"`
	Session        string `json:"session,omitempty"`
	Status         int    `json:"status,omitempty"`
	PreEstablished bool   `json:"pre_established,omitempty"`
	Protection     string `json:"protection,omitempty"`

	Urgency   string   `json:"urgency,omitempty"`
	By        string   `json:"by,omitempty"`
	Latitude  *float64 `json:"latitude,omitempty"`
	Longitude *float64 `json:"longitude,omitempty"`

	Talker     string   `json:"talker,omitempty"`
	Talkers    []string `json:"talkers,omitempty"`
	Dual       bool     `json:"dual,omitempty"`
	Alias      string   `json:"alias,omitempty"`
	MayRequest *bool    `json:"may_request,omitempty"`
	Position   *uint8   `json:"position,omitempty"`
	Priority   *uint8   `json:"priority,omitempty"`
	Duration   int      `json:"duration,omitempty"`
	Cause      *uint16  `json:"cause,omitempty"`
	Result     *uint16  `json:"result,omitempty"`
	RetryAfter int      `json:"retry_after,omitempty"`
	Reason     string   `json:"reason,omitempty"`

	Target string   `json:"target,omitempty"`
	Groups []string `json:"groups,omitzero"`
	Users  []string `json:"users,omitzero"`
}

func pointer[T comparable](o floor.Optional[T]) *T {
	if !o.Present {
		return nil
	}
	return &o.Value
}

// EventOf converts an event.
func EventOf(e ua.Event) Event {
	m := e.Message
	out := Event{
		Time: e.Time, Event: string(e.Type), State: string(e.State), Status: e.Status, Reason: e.Reason, Target: e.Details.Target, By: e.By,
		Talker: m.Talker, Alias: m.Alias, MayRequest: pointer(m.MayRequest), Priority: pointer(m.Priority),
		Duration: int(m.Duration.Value / time.Second), RetryAfter: int(m.RetryAfter() / time.Second),
	}
	if m.Cause.Present {
		out.Cause, out.Reason = new(uint16(m.Cause.Value)), m.Cause.Value.Explain(m.Type)
	}
	if m.Queue.Present {
		out.Position, out.Priority = &m.Queue.Value.Position, &m.Queue.Value.Priority
	}
	if m.Result.Present {
		out.Result, out.Reason = new(uint16(m.Result.Value)), m.Result.Value.Explain()
	}
	if urgency := max(e.Details.Urgency, m.Indicator.Value.Urgency()); urgency > floor.Normal || e.Type == ua.UrgencyChanged {
		out.Urgency = urgency.String()
	}
	if where := e.Location; where != nil && where.Known {
		const scale = 1e5 // the wire has no more than that
		out.Latitude, out.Longitude = new(math.Round(where.Latitude*scale)/scale), new(math.Round(where.Longitude*scale)/scale)
	}
	switch d := e.Details; {
	case e.Type == ua.FloorTalkerStopped:
		out.Talkers = e.List
	case m.Indicator.Value.Has(floor.IndicatorDualFloor | floor.IndicatorMultiTalker):
		out.Talkers, out.Dual = e.List, m.Indicator.Value.Has(floor.IndicatorDualFloor)
	case e.Type == ua.Affiliations:
		out.Groups = append([]string{}, e.List...)
	case e.Type == ua.CallParticipants:
		out.Users = append([]string{}, e.List...)
	case strings.HasPrefix(out.Event, "call_"):
		out.Kind, out.Caller, out.Codec, out.Session, out.PreEstablished = string(d.Kind), d.Caller, string(d.Codec), d.Session, d.PreEstablished
		if d.Protected {
			out.Protection = map[bool]string{false: "hop_by_hop", true: "end_to_end"}[d.EndToEnd]
		}
	}
	return out
}

// JSON returns the event as one line.
func (e Event) JSON() []byte {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(e) // every field can be encoded
	return line.Bytes()
}

// Field is one named value of an event or a message.
type Field struct{ Name, Value string }

// Fields returns every field but the time and the event's name, under its JSON name. An absent one is empty.
func (e Event) Fields() []Field {
	var fields []Field
	for field, v := range reflect.ValueOf(e).Fields() {
		f := Field{Name: strings.Split(field.Tag.Get("json"), ",")[0]}
		if list, ok := v.Interface().([]string); ok {
			f.Value = strings.Join(list, ",")
		} else if !v.IsZero() {
			f.Value = fmt.Sprint(reflect.Indirect(v))
		}
		if f.Name != "time" && f.Name != "event" {
			fields = append(fields, f)
		}
	}
	return fields
}

// String returns the event for people, without its time.
func (e Event) String() string {
	text := e.Event
	for _, f := range e.Fields() {
		if f.Value != "" && f.Name != "state" && f.Name != "session" {
			text += " " + f.String()
		}
	}
	return text
}

func (f Field) String() string {
	if strings.ContainsFunc(f.Value, func(r rune) bool { return r == ' ' || r == '"' || !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
		return f.Name + "=" + strconv.Quote(f.Value)
	}
	return f.Name + "=" + f.Value
}

// Printable replaces whatever could steer a terminal, or is not allowed in XML, by its escape.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range strings.ToValidUTF8(text, "?") {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
