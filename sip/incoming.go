package sip

import (
	"cmp"
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"
	"sync"

	sipgo "github.com/emiago/sipgo/sip"
)

// Incoming is a request that awaits its response. Its methods may be called from any goroutine.
type Incoming struct {
	Request
	// Flow leads back to the hop that sent the request.
	Flow Flow
	// Source is the address that the request came from, whatever its Via says, and Size its length in octets.
	Source netip.AddrPort
	Size   int

	e       *Endpoint
	key     uint64 // of its remnant
	wire    *wire
	arrival Arrival // only with a Relay
	tx      *sipgo.ServerTx
	tag     string // this side's To tag, the same in every response

	mu        sync.Mutex
	always    Headers
	status    int // of the latest response
	onCancel  func()
	forgotten bool
}

// serverKey also serves peers whose branch parameters are missing or not unique.
type serverKey struct {
	sentBy, branch, callID, method string
	seq                            uint32
}

var extensions = []string{"timer", "100rel", "path", "resource-priority", "multiple-refer", "norefersub", "tdialog"}

func newToken() string { return strings.ToLower(rand.Text()[:16]) }

func (e *Endpoint) receiveRequest(a Arrival, f frame, err error) {
	flow := a.Flow
	var r Request
	if err == nil {
		r, err = f.request()
	}
	v, viaErr := topVia(f.Headers)
	if err = cmp.Or(err, viaErr); err != nil {
		e.refuseStatelessly(flow, f, &Refusal{Status: 400, Text: err.Error()})
		return
	}
	key := serverKey{v.sentBy, v.params.Get("branch"), r.CallID, r.Method, r.Seq}
	if r.Method == "ACK" || r.Method == "CANCEL" {
		key.method = "INVITE"
	}
	e.mu.Lock()
	earlier, ended := e.incoming[key], e.remnants.byKey[key.hash()]
	dialog, surplus := e.dialogs[dialogKey{r.CallID, r.To.Tag()}], e.surplus(flow.peer())
	e.mu.Unlock()

	if earlier == nil && ended == nil && dialog == nil && !surplus && e.divert(a, r.To.Tag(), &r) {
		return
	}
	e.observe(f)
	in := e.newIncoming(flow, r)
	if e.cfg.Relay != nil && dialog == nil {
		in.arrival = Arrival{flow, slices.Clone(a.Data), a.Hops}
	}
	switch in.Size = len(a.Data); {
	case r.Method == "ACK":
		if (earlier == nil || !earlier.absorbAck()) && (ended == nil || !ended.refused) && dialog != nil {
			dialog.deliver(in)
		}
	case r.Method == "CANCEL" && ended != nil:
		in.tag = ended.tag
		in.Respond(Reply(200))
	case ended != nil:
		if ended.again != nil {
			_ = e.write(in.Flow, ended.again) // if it is lost, the request comes again
		}
	case r.Method == "CANCEL":
		in.cancel(earlier)
	case earlier != nil:
		earlier.repeat()
	case surplus && dialog == nil:
		in.Refuse(Refuse(503, "there are too many connections", H("Retry-After", "30")))
	case !in.begin(key, f) || !in.checkExtensions():
	case r.To.Tag() == "":
		e.cfg.Handler(in)
	case dialog != nil:
		dialog.deliver(in)
	default:
		in.dismiss(Refuse(481, "no such dialog"))
	}
}

// newIncoming works out where responses go (RFC 3261 18.2.2, RFC 3581). They always go to the
// sender's IP address, so that a Via cannot aim them at a third party.
func (e *Endpoint) newIncoming(flow Flow, r Request) *Incoming {
	source := flow.Remote
	if v, err := topVia(r.Headers); err == nil {
		claimed := v.addrPort()
		_, rport := v.params.Lookup("rport")
		flow.NAT = claimed.Addr().IsValid() && claimed.Addr() != flow.Remote.Addr().WithZone("")
		switch {
		case flow.Network.stream():
			flow.Redial = netip.AddrPortFrom(flow.Remote.Addr(), claimed.Port())
		case rport:
			flow.NAT = flow.NAT || claimed.Port() != flow.Remote.Port()
		case !flow.NAT:
			flow.Remote = netip.AddrPortFrom(flow.Remote.Addr(), claimed.Port())
		}
	}
	return &Incoming{Request: r, Flow: flow, Source: source, e: e, tag: cmp.Or(r.To.Tag(), e.marked(newToken()))}
}

func (e *Endpoint) refuseStatelessly(flow Flow, f frame, r *Refusal) {
	e.cfg.Logger.Debug("bad SIP message", "from", flow.Remote, "cause", r.Text)
	if f.isResponse() || strings.HasPrefix(f.startLine, "ACK ") || f.Headers.Get("Via") == "" && f.native == nil {
		return
	}
	to, _ := ParseAddress(f.Headers.Get("To"))
	e.newIncoming(flow, Request{Message: f.Message, To: to}).Refuse(r)
}

func (in *Incoming) begin(key serverKey, f frame) bool {
	native, ok := f.native.(*sipgo.Request)
	if !ok {
		return false
	}
	e := in.e
	native.SetTransport(strings.ToUpper(string(in.Flow.Network)))
	native.SetSource(in.Flow.Remote.String())
	in.key, in.wire = key.hash(), &wire{e: e, flow: in.Flow}
	in.tx = sipgo.NewServerTx(key.branch, native, in.wire, quiet)
	in.tx.OnTerminate(func(string, error) {
		e.mu.Lock()
		delete(e.incoming, key)
		e.mu.Unlock()
	})
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil || e.incoming[key] != nil || e.remnants.byKey[in.key] != nil || in.tx.Init() != nil {
		return false
	}
	e.incoming[key] = in
	return true
}

func (in *Incoming) checkExtensions() bool {
	unknown := slices.DeleteFunc(in.Headers.List("Require"), func(tag string) bool {
		return slices.Contains(extensions, strings.ToLower(tag))
	})
	if len(unknown) > 0 {
		list := strings.Join(unknown, ", ")
		in.dismiss(Refuse(420, "unsupported extension "+list, H("Unsupported", list)))
	}
	return len(unknown) == 0
}

// repeat answers a retransmission with the latest response.
func (in *Incoming) repeat() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.status == 0 && in.Method == "INVITE" {
		in.respond(Reply(100))
		return
	}
	if response := in.wire.latest(); response != nil {
		_ = in.e.write(in.Flow, response) // if it is lost, the request comes again
	}
}

// absorbAck reports whether the ACK is for a refusal, and so belongs to this transaction.
func (in *Incoming) absorbAck() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.status >= 300 && in.tx != nil {
		in.retire(&remnant{tag: in.tag, refused: true})
	}
	return in.status >= 300
}

// cancel answers a CANCEL. Under the INVITE's lock, either its 487 or its 2xx is sent, never both.
func (in *Incoming) cancel(invite *Incoming) {
	if invite == nil || !sameSender(invite.origin(), in.origin()) {
		in.Refuse(Refuse(481, "no such INVITE"))
		return
	}
	in.tag = invite.tag
	in.Respond(Reply(200))
	invite.mu.Lock()
	then := invite.onCancel // respond forgets it
	cancelled := invite.respond(Reply(487))
	invite.mu.Unlock()
	if cancelled && then != nil {
		then()
	}
}

func (in *Incoming) origin() Listener { return Listener{in.Flow.Network, in.Source} }

// sameSender allows for a connection that has been made anew.
func sameSender(a, b Listener) bool {
	return a == b || a.Network == b.Network && a.Network.stream() && a.Addr.Addr() == b.Addr.Addr()
}

// whenCancelled reports false if the request has its final response already.
func (in *Incoming) whenCancelled(then func()) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.onCancel = then
	return in.status < 200
}
