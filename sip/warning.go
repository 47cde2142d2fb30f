package sip

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Warning is an MCPTT warning code (TS 24.379 4.4.2).
type Warning int

// The warnings that Talkburst sends.
const (
	WarnAuthorisationFailed Warning = 101
	WarnBroadcastSubscribe  Warning = 105
	WarnDeclined            Warning = 110
	WarnRequiredMissing     Warning = 111
	WarnAbandoned           Warning = 112
	WarnNoSuchGroup         Warning = 113
	WarnNotMember           Warning = 116
	WarnGroupIsPrearranged  Warning = 117
	WarnGroupIsChat         Warning = 118
	WarnMayNotStart         Warning = 119
	WarnNotAffiliated       Warning = 120
	WarnMayNotJoin          Warning = 121
	WarnTooManyParticipants Warning = 122
	WarnSessionExists       Warning = 123
	WarnNoSuchCall          Warning = 137
	WarnNoConferenceEvents  Warning = 138
	WarnCannotDecrypt       Warning = 140
	WarnUserUnknown         Warning = 141
	WarnMayNotForce         Warning = 143
	WarnNoCalledParty       Warning = 145
	WarnRegrouped           Warning = 148
	WarnInfoPending         Warning = 149
	WarnContradiction       Warning = 150
	WarnTooManyClients      Warning = 164
)

// The texts are wire constants: some clients match on them.
var warnings = map[Warning]struct {
	status int
	text   string
}{
	WarnAuthorisationFailed: {403, "service authorisation failed"},
	WarnBroadcastSubscribe:  {480, "subscription not allowed in a broadcast group call"},
	WarnDeclined:            {480, "user declined the call invitation"},
	WarnRequiredMissing:     {200, "group call proceeded without all required group members"},
	WarnAbandoned:           {480, "group call abandoned due to required group members not part of the group session"},
	WarnNoSuchGroup:         {404, "group document does not exist"},
	WarnNotMember:           {403, "user is not part of the MCPTT group"},
	WarnGroupIsPrearranged:  {404, "the group identity indicated in the request is a prearranged group"},
	WarnGroupIsChat:         {404, "the group identity indicated in the request is a chat group"},
	WarnNotAffiliated:       {403, "user is not affiliated to this group"},
	WarnMayNotStart:         {403, "user is not authorised to initiate the group call"},
	WarnMayNotJoin:          {403, "user is not authorised to join the group call"},
	WarnTooManyParticipants: {486, "too many participants"},
	WarnSessionExists:       {200, "MCPTT session already exists"},
	WarnNoSuchCall:          {404, "the indicated group call does not exist"},
	WarnNoConferenceEvents:  {403, "subscription of conference events not allowed"},
	WarnCannotDecrypt:       {403, "unable to decrypt XML content"},
	WarnUserUnknown:         {404, "user unknown to the participating function"},
	WarnMayNotForce:         {403, "not authorised to force auto answer"},
	WarnNoCalledParty:       {403, "unable to determine called party"},
	WarnRegrouped:           {403, "group is regrouped"},
	WarnInfoPending:         {200, "SIP INFO request pending"},
	WarnContradiction:       {403, "invalid combinations of data received in MIME body"},
	WarnTooManyClients:      {486, "maximum number of service authorizations reached"},
}

// Error returns the code and its text, so that a Warning can be given to Incoming.Refuse.
func (w Warning) Error() string { return strconv.Itoa(int(w)) + " " + warnings[w].text }

// Refusal is a final response other than 2xx, as an error.
type Refusal struct {
	Status int
	// Text names the cause. It travels in the Warning header.
	Text    string
	Headers Headers
	// Info, if set, is sent as the body.
	Info *Info
}

// Warning returns the MCPTT code that the text starts with, or 0.
func (r *Refusal) Warning() Warning { return ParseWarning(r.Text) }

// ParseWarning returns the MCPTT code that a warning text starts with, or 0.
func ParseWarning(text string) Warning {
	first, _, _ := strings.Cut(text, " ")
	code, _ := strconv.Atoi(first)
	return Warning(code)
}

// Refuse returns a Refusal.
func Refuse(status int, text string, headers ...Header) error {
	return &Refusal{Status: status, Text: text, Headers: headers}
}

func (r *Refusal) Error() string {
	status := strconv.Itoa(r.Status) + " " + reason(r.Status)
	if r.Text == "" {
		return status
	}
	return fmt.Sprintf("%s (%s)", status, r.Text)
}

// RefusalOf returns how err is put on the wire. An error that is neither a Refusal nor a Warning is a 500.
func RefusalOf(err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r
	}
	if w, ok := errors.AsType[Warning](err); ok {
		return &Refusal{Status: warnings[w].status, Text: w.Error()}
	}
	return &Refusal{Status: 500, Text: err.Error()}
}

// Refusal returns the response as an error.
func (r *Response) Refusal() *Refusal {
	_, text := r.Warning()
	if text == "" && !strings.EqualFold(r.Reason, reason(r.Status)) {
		text = plain(r.Reason) // a core gives its cause there
	}
	return &Refusal{Status: r.Status, Text: text}
}

// Warning returns the text of the first Warning header, and the MCPTT code that it starts with, or 0.
func (m Message) Warning() (Warning, string) {
	values := m.Headers.List("Warning")
	if len(values) == 0 {
		return 0, ""
	}
	_, text, _ := strings.Cut(values[0], `"`)
	text = plain(strings.TrimSuffix(text, `"`))
	return ParseWarning(text), text
}

// plain makes text safe inside a quoted string and on a terminal.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r < ' ' || r > '~' || r == '\\':
			return '?'
		}
		return r
	}, text[:min(len(text), 200)])
}

var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	406: "Not Acceptable", 407: "Proxy Authentication Required", 408: "Request Timeout", 412: "Conditional Request Failed",
	413: "Request Entity Too Large", 415: "Unsupported Media Type", 420: "Bad Extension", 422: "Session Interval Too Small",
	423: "Interval Too Brief", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 482: "Loop Detected",
	486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 503: "Service Unavailable", 603: "Decline",
}

func reason(status int) string {
	if text, ok := reasons[status]; ok {
		return text
	}
	return "Failure"
}
