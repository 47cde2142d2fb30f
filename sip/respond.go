package sip

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	sipgo "github.com/emiago/sipgo/sip"
)

// A refusal of an INVITE is repeated until its ACK, which keeps both messages. Beyond these limits it is sent once.
const (
	maxTransactions = 8192
	maxRepeatedSize = 6 << 10
)

// Always adds a header to every response that follows.
func (in *Incoming) Always(h Header) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.always = append(in.always, h)
}

// Respond sends a response. It reports false if a final one was sent before, as after a CANCEL.
func (in *Incoming) Respond(r Response) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.respond(r)
}

// Refuse sends the response that RefusalOf gives for err.
func (in *Incoming) Refuse(err error) {
	r := RefusalOf(err)
	headers := r.Headers
	if r.Text != "" {
		headers = append(slices.Clip(headers), in.WarningHeader(r.Text))
	}
	in.Respond(Response{Status: r.Status, Message: Content{Info: r.Info}.Message(headers...)})
}

// Forget leaves no state behind once the final response is sent (RFC 3261 8.2.7), so that a repeat is
// a new request. It is for senders who have proved nothing.
func (in *Incoming) Forget() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.forgotten = true
}

// dismiss is Forget and Refuse.
func (in *Incoming) dismiss(err error) {
	in.Forget()
	in.Refuse(err)
}

// stateless reports whether a final response is the last of its transaction.
// After a 100 a client repeats its INVITE no more, so then it is for this side to repeat, if it has room.
func (in *Incoming) stateless(r Response) bool {
	if in.tx == nil || r.Status < 200 || in.Method != "INVITE" {
		return in.tx != nil && r.Status >= 200 && in.forgotten
	}
	if r.Status < 300 {
		return false
	}
	in.e.mu.Lock()
	crowded := len(in.e.incoming) > maxTransactions
	in.e.mu.Unlock()
	return crowded || in.Size > maxRepeatedSize || in.forgotten && in.wire.latest() == nil
}

// WarningHeader returns a Warning header for a response to this request.
func (in *Incoming) WarningHeader(text string) Header {
	return H("Warning", "399 "+in.Flow.sentBy()+` "`+plain(text)+`"`)
}

func (in *Incoming) respond(r Response) bool {
	if in.status >= 200 {
		return false
	}
	if in.status = r.Status; r.Status >= 200 {
		in.onCancel = nil // a refusal is repeated until its ACK, and must not keep the call in memory
	}
	if in.stateless(r) {
		in.tx.Terminate()
		in.tx = nil
	} else if in.Flow.Network.stream() && r.Status > 100 && r.Status < 300 && in.tx != nil {
		in.e.prove(in.origin())
	}
	native := in.build(r)
	var err error
	if in.tx == nil {
		err = in.e.write(in.Flow, render(native))
	} else {
		err = in.tx.Respond(native)
	}
	if err != nil {
		in.e.cfg.Logger.Debug("cannot send a response", "to", in.Flow.Remote, "error", err)
	}
	switch {
	case in.tx == nil || r.Status < 200:
	case in.Method != "INVITE":
		in.retire(&remnant{again: in.wire.latest()})
	case r.Status < 300: // repeating it is the dialog's duty
		in.retire(&remnant{tag: in.tag})
	}
	return true
}

// retire ends a transaction that has nothing left to do but answer repeats.
func (in *Incoming) retire(r *remnant) {
	in.e.remember(in.key, r)
	in.tx.Terminate()
}

// resend sends a 2xx or a reliable provisional response again, which is the dialog's duty.
func (in *Incoming) resend(r Response) {
	in.mu.Lock()
	defer in.mu.Unlock()
	_ = in.e.write(in.Flow, render(in.build(r)))
}

func (in *Incoming) build(r Response) *sipgo.Response {
	headers := make(Headers, 0, 8+len(r.Headers))
	for i, value := range in.Headers.List("Via") {
		if i == 0 {
			value = in.stampVia(value)
		}
		headers = append(headers, H("Via", value))
	}
	if r.Status > 100 && r.Status < 300 && in.Method != "REGISTER" {
		headers = append(headers, in.Headers.Lines("Record-Route")...)
	}
	for _, name := range [...]string{"From", "To", "Call-ID", "CSeq"} {
		value := in.Headers.Get(name)
		if value == "" {
			continue
		}
		if name == "To" && r.Status > 100 && in.To.Tag() == "" {
			value += ";tag=" + in.tag
		}
		headers = append(headers, H(name, value))
	}
	native := sipgo.NewResponse(r.Status, cmp.Or(r.Reason, reason(r.Status)))
	toNative(native, Message{slices.Concat(headers, in.always, r.Headers), r.Body})
	return native
}

// stampVia tells the sender where its request was seen to come from.
func (in *Incoming) stampVia(value string) string {
	params := split(value, ';')
	i := slices.IndexFunc(params, func(p string) bool { return strings.EqualFold(p, "rport") })
	if i >= 0 {
		params[i] = "rport=" + strconv.Itoa(int(in.Flow.Remote.Port()))
	}
	if i >= 0 || in.Flow.NAT {
		params = append(params, "received="+in.Flow.Remote.Addr().WithZone("").String())
	}
	return strings.Join(params, ";")
}
