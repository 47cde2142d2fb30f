package sip

import (
	"bytes"
	"slices"
	"strings"
)

// Relay joins the endpoints of several servers, so that a message that comes to one can be handled
// by another. Its methods are called on the goroutines that read sockets, and must not block.
type Relay interface {
	// Mark returns a short token, with which this endpoint ends its tags and branches.
	Mark() string
	// Divert gets each message for which this endpoint has no transaction or dialog, and reports
	// whether it has taken it. mark is that of its branch or its To tag, and r is nil for a response.
	Divert(a Arrival, mark string, r *Request) bool
	// Send has the endpoint at flow.Node call Emit.
	Send(flow Flow, data []byte) error
}

// Arrival is a message as a socket has read it.
type Arrival struct {
	Flow Flow
	// Data is valid only during the call that it is passed to.
	Data []byte
	// Hops is the Relay's to count.
	Hops int
}

func (e *Endpoint) marked(token string) string {
	if e.cfg.Relay == nil {
		return token
	}
	return token + "." + e.cfg.Relay.Mark()
}

func (e *Endpoint) divert(a Arrival, marked string, r *Request) bool {
	return e.cfg.Relay != nil && e.cfg.Relay.Divert(a, marked[strings.LastIndexByte(marked, '.')+1:], r)
}

// Deliver handles a message that another endpoint has read, or that Divert has kept.
func (e *Endpoint) Deliver(a Arrival) { e.dispatch(a) }

// Emit sends a message for another endpoint, on a flow of this one.
func (e *Endpoint) Emit(flow Flow, data []byte) {
	if flow.Node = ""; !flow.Network.stream() {
		_ = e.Write(flow, data) // if it is lost, it comes again
		return
	}
	if bytes.HasPrefix(data, []byte("SIP/2.0 2")) || bytes.HasPrefix(data, []byte("SIP/2.0 18")) {
		e.prove(flow.peer())
	}
	data = slices.Clone(data)
	e.connect(flow, dialTimeout, func(err error) {
		if err == nil { // otherwise its transaction times out
			_ = e.Write(flow, data)
		}
	})
}

// withdraw forgets a request without an answer, and reports whether it had none but 100.
func (in *Incoming) withdraw() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.status > 100 || in.tx == nil {
		return false
	}
	in.status = 487
	in.tx.Terminate()
	return true
}

// Redeliver takes back a request that has no response yet, and offers it to the Relay again.
func (in *Incoming) Redeliver() {
	if in.withdraw() && in.arrival.Data != nil {
		in.arrival.Hops++
		in.e.dispatch(in.arrival)
	}
}
