package sip

import (
	"cmp"
	"slices"
	"strconv"
	"time"
)

// Owner runs functions one at a time, in order. An Exchange or a Session has no lock: its
// methods must be called on its owner, and it calls back there.
type Owner interface {
	// Do runs f. Called from a function that the owner is running, it runs f afterwards.
	Do(f func())
	// After runs f once d has passed, unless stop is called first.
	After(d time.Duration, f func()) (stop func())
}

// Dialog is the state of a dialog (RFC 3261 12), or of a series of requests outside one,
// such as a registration. It is a plain value that can be saved.
type Dialog struct {
	CallID              string
	Local, Remote       string // URIs
	LocalTag, RemoteTag string
	// Target is the Request-URI, and Routes are the values of the Route header.
	Target string
	Routes []string
	// Contact is the value of this side's Contact header.
	Contact             string
	LocalSeq, RemoteSeq uint32
	Flow                Flow
	// LargeByTCP sends a request of over 1300 octets by TCP if the next hop takes connections.
	LargeByTCP bool
}

type dialogKey struct{ callID, localTag string }

// Exchange sends and receives the requests of one Dialog.
type Exchange struct {
	Dialog Dialog
	// Credentials, if set, answer challenges.
	Credentials *Credentials
	// Guard, if set, decides on a request that has the dialog's tags but comes from a new address.
	// An error is sent as the refusal. In any case a dialog by TLS takes no request without.
	Guard func(*Incoming) error

	peer    Listener // where its last message came from
	e       *Endpoint
	owner   Owner
	handler func(*Incoming)
	may     func() bool // see SessionConfig
	changed func()
}

func (x *Exchange) barred() bool { return x.may != nil && !x.may() }

func (x *Exchange) noteChange() {
	if x.changed != nil {
		x.changed()
	}
}

// Open begins an exchange at this side. It fills in the Call-ID and the local tag if they are empty.
func (e *Endpoint) Open(owner Owner, d Dialog) *Exchange {
	if d.CallID == "" {
		d.CallID = newToken() + newToken()
	}
	d.LocalTag = cmp.Or(d.LocalTag, e.marked(newToken()))
	return &Exchange{Dialog: d, e: e, owner: owner}
}

// Open begins the exchange that a 2xx to this request confirms. The request needs a Contact.
func (in *Incoming) Open(owner Owner) (*Exchange, error) {
	contact, err := in.Headers.Address("Contact")
	if err != nil {
		return nil, Refuse(400, err.Error())
	}
	x := in.e.Open(owner, Dialog{
		CallID: in.CallID, Local: in.To.URI, LocalTag: in.tag, Remote: in.From.URI, RemoteTag: in.From.Tag(),
		Target: contact.URI, Routes: in.Headers.List("Record-Route"), RemoteSeq: in.Seq,
	})
	x.peer = in.origin()
	x.aim(in.Flow)
	return x, nil
}

// Confirm takes the peer's half of the dialog from a response to the first request.
func (x *Exchange) Confirm(r *Response) {
	d := &x.Dialog
	to, _ := ParseAddress(r.Headers.Get("To"))
	d.RemoteTag, d.Routes = to.Tag(), r.Headers.List("Record-Route")
	slices.Reverse(d.Routes)
	if contact, err := r.Headers.Address("Contact"); err == nil {
		d.Target = contact.URI
	}
	x.peer = r.Flow.peer()
	x.aim(d.Flow)
}

// aim points the flow at the first route, or at the target if there is none.
func (x *Exchange) aim(known Flow) {
	next := x.Dialog.Target
	if len(x.Dialog.Routes) > 0 {
		route, _ := ParseAddress(x.Dialog.Routes[0])
		next = route.URI
	}
	x.Dialog.Flow = x.e.Toward(next, known)
}

// retarget follows a target refresh (RFC 3261 12.2).
func (x *Exchange) retarget(m Message, from Flow) {
	if contact, err := m.Headers.Address("Contact"); err == nil {
		x.Dialog.Target = contact.URI
		x.aim(from)
		x.noteChange()
	}
}

// Handle passes the peer's requests within the dialog to handler, on the owner, until Close.
// Those with a wrong tag or out of order are refused before they get there.
func (x *Exchange) Handle(handler func(*Incoming)) {
	x.handler = handler
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	x.e.dialogs[dialogKey{x.Dialog.CallID, x.Dialog.LocalTag}] = x
}

// Close forgets the dialog. Requests for it then get 481.
func (x *Exchange) Close() {
	x.handler = nil
	x.e.mu.Lock()
	defer x.e.mu.Unlock()
	delete(x.e.dialogs, dialogKey{x.Dialog.CallID, x.Dialog.LocalTag})
}

func (x *Exchange) deliver(in *Incoming) {
	x.owner.Do(func() {
		d := &x.Dialog
		known := x.handler != nil && (d.RemoteTag == "" || d.RemoteTag == in.From.Tag())
		err := Refuse(481, "no such dialog")
		if known {
			err = x.admit(in)
		}
		switch {
		case x.barred():
			in.withdraw() // its repeat may find the server that has the dialog now
		case in.Method == "ACK":
			if err == nil {
				x.handler(in)
			}
		case err != nil:
			in.dismiss(err)
		case in.Seq < d.RemoteSeq:
			in.Refuse(Refuse(500, "CSeq is out of order"))
		default:
			d.RemoteSeq = in.Seq
			x.noteChange()
			x.handler(in)
		}
	})
}

func (x *Exchange) admit(in *Incoming) error {
	from := in.origin()
	switch {
	case x.Dialog.Flow.Network == TLS && from.Network != TLS:
		return Refuse(403, "the dialog needs TLS")
	case x.Guard == nil || from == x.peer || from == x.Dialog.Flow.peer():
		return nil
	case in.Method == "ACK" && from.Addr.Addr() == x.peer.Addr.Addr(): // it cannot be challenged
		return nil
	}
	target, _ := ParseURI(x.Dialog.Target)
	if contact, _ := target.AddrPort(); contact == from.Addr {
		return nil
	}
	err := x.Guard(in)
	if err == nil {
		x.peer = from
	}
	return err
}

// Request sends a request other than INVITE, and calls done with its final response.
func (x *Exchange) Request(method string, m Message, done func(*Response)) {
	x.request(method, m, 0, done)
}

func (x *Exchange) request(method string, m Message, challenges int, done func(*Response)) {
	x.send(method, m, func(r *Response) {
		switch {
		case r.Status < 200:
		case x.Credentials.accept(r, challenges):
			x.request(method, m, challenges+1, done)
		default:
			done(r)
		}
	})
}

// send starts a transaction with the next CSeq.
func (x *Exchange) send(method string, m Message, each func(*Response)) *outgoing {
	x.Dialog.LocalSeq++
	for _, answer := range x.Credentials.authorize(method, x.Dialog, m.Body) {
		m.Headers = append(slices.DeleteFunc(slices.Clone(m.Headers), func(h Header) bool { return h.Name == answer.Name }), answer)
	}
	o := x.Dialog.compose(method, x.Dialog.LocalSeq, m)
	o.branch, o.may = x.e.marked(o.branch), x.may
	x.noteChange()
	o.deliver = func(r *Response) { x.owner.Do(func() { each(r) }) }
	x.e.send(o, x.Dialog.Flow, x.Dialog.LargeByTCP)
	return o
}

func (d Dialog) compose(method string, seq uint32, m Message) *outgoing {
	to := "<" + d.Remote + ">"
	if d.RemoteTag != "" {
		to += ";tag=" + d.RemoteTag
	}
	headers := make(Headers, 0, 8+len(m.Headers))
	for _, route := range d.Routes {
		headers = append(headers, H("Route", route))
	}
	headers = append(headers,
		H("Max-Forwards", "70"), H("From", "<"+d.Local+">;tag="+d.LocalTag), H("To", to),
		H("Call-ID", d.CallID), H("CSeq", strconv.FormatUint(uint64(seq), 10)+" "+method))
	// A Contact means nothing in a PUBLISH (RFC 3903 4), but Kamailio's P-CSCF finds the registration by it.
	if d.Contact != "" && !slices.Contains([]string{"ACK", "BYE", "CANCEL", "PRACK", "INFO"}, method) {
		headers = append(headers, H("Contact", d.Contact))
	}
	return &outgoing{method: method, uri: d.Target, branch: newBranch(), msg: Message{append(headers, m.Headers...), m.Body}}
}
