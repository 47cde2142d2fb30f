// Package sip is MCPTT on SIP (3GPP TS 24.379): transport, dialogs, INVITE sessions with
// session timers, digest and AKA authentication, warnings, and the multipart and XML bodies.
//
// Parsing and transactions come from sipgo. The sockets and dialogs are this package's own,
// so that messages keep their order, bad ones get an answer, and a Dialog is a plain value.
// It makes no DNS look-ups: where a URI names a host, a request follows the flow it already has.
package sip

import (
	"slices"
	"strconv"
	"strings"
)

// Header is one header line.
type Header struct{ Name, Value string }

// H returns a Header.
func H(name, value string) Header { return Header{name, value} }

// Headers are header lines in order. Names are compared without case, and the compact
// names of received messages are already expanded.
type Headers []Header

// Get returns the first line of the given name, or "".
func (hs Headers) Get(name string) string {
	for _, h := range hs {
		if strings.EqualFold(h.Name, name) {
			return h.Value
		}
	}
	return ""
}

// Lines returns every line of the given name.
func (hs Headers) Lines(name string) Headers {
	var lines Headers
	for _, h := range hs {
		if strings.EqualFold(h.Name, name) {
			lines = append(lines, h)
		}
	}
	return lines
}

// List returns the comma-separated values of every line of the given name.
func (hs Headers) List(name string) []string {
	var values []string
	for _, h := range hs.Lines(name) {
		values = append(values, split(h.Value, ',')...)
	}
	return values
}

// Has reports whether a list header holds the token, with or without parameters.
func (hs Headers) Has(name, token string) bool {
	return slices.ContainsFunc(hs.List(name), func(v string) bool {
		first, _ := CutParams(v)
		return strings.EqualFold(first, token)
	})
}

// Number returns the number that a header such as Expires starts with.
func (hs Headers) Number(name string) (uint32, bool) {
	first, _ := CutParams(hs.Get(name))
	n, err := strconv.ParseUint(first, 10, 32)
	return uint32(n), err == nil
}

// Message is what requests and responses have in common.
type Message struct {
	Headers Headers
	Body    []byte
}

// Request is a received request whose mandatory headers are sound.
type Request struct {
	Method, URI string
	Message
	From, To Address
	CallID   string
	Seq      uint32
}

// Response is a response, received or to be sent. When sending, give only the headers that
// are not copied from the request; an empty Reason selects the usual phrase.
type Response struct {
	Status int
	Reason string
	Message
	// Flow is where a received response came from. It is zero in one that stands for a
	// time-out (408) or a transport failure (503).
	Flow Flow
}

// Reply returns a response without a body.
func Reply(status int, headers ...Header) Response {
	return Response{Status: status, Message: Message{Headers: headers}}
}

// OK reports whether the status is 2xx.
func (r *Response) OK() bool { return r.Status/100 == 2 }

// Params are the ";name=value" parameters of a header or URI, as text.
type Params string

// CutParams splits a header value such as "1800;refresher=uac" in front of its parameters.
func CutParams(value string) (string, Params) {
	first, rest, _ := strings.Cut(value, ";")
	return strings.TrimSpace(first), Params(rest)
}

// Lookup returns the value of a parameter, without quotes, and whether it is there.
func (p Params) Lookup(name string) (string, bool) {
	for _, param := range split(string(p), ';') {
		if key, value, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(strings.TrimSpace(value), `"`), true
		}
	}
	return "", false
}

// Get returns the value of a parameter, or "".
func (p Params) Get(name string) string {
	value, _ := p.Lookup(name)
	return value
}

// split cuts at each separator outside quotes and angle brackets, and drops empty pieces.
func split(s string, separator byte) []string {
	var pieces []string
	for s != "" {
		end := indexOutside(s, separator)
		if end < 0 {
			end = len(s)
		}
		if piece := strings.TrimSpace(s[:end]); piece != "" {
			pieces = append(pieces, piece)
		}
		s = s[min(end+1, len(s)):]
	}
	return pieces
}

func indexOutside(s string, wanted byte) int {
	quoted, bracketed := false, false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case c == '"' && !bracketed:
			quoted = !quoted
		case quoted:
		case c == wanted && !bracketed:
			return i
		case c == '<' || c == '>':
			bracketed = c == '<'
		}
	}
	return -1
}
