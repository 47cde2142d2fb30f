package sip

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"

	sipgo "github.com/emiago/sipgo/sip"
)

// quiet is the logger for sipgo's transactions. Their failures come back as errors, and are reported once, here.
var quiet = slog.New(slog.DiscardHandler)

// wire gives a sipgo transaction this package's sockets.
type wire struct {
	e    *Endpoint
	flow Flow
	may  func() bool

	mu   sync.Mutex
	last []byte
}

func (w *wire) WriteMsg(m sipgo.Message) error {
	data := render(m)
	w.mu.Lock()
	w.last = data
	if w.mu.Unlock(); w.may != nil && !w.may() {
		return nil // as if it were lost
	}
	return w.e.write(w.flow, data)
}

// latest returns a copy, without spare room, of the message that was written last.
func (w *wire) latest() []byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	return bytes.Clone(w.last)
}

func (w *wire) LocalAddr() net.Addr  { return net.UDPAddrFromAddrPort(w.flow.Local) }
func (*wire) Ref(int) int            { return 1 }
func (*wire) TryClose() (int, error) { return 1, nil }
func (*wire) Close() error           { return nil }

func render(m sipgo.Message) []byte {
	size := 256 + len(m.Body())
	for _, h := range nativeHeaders(m) {
		size += len(h.Name()) + len(h.Value()) + len(": \r\n")
	}
	b := bytes.NewBuffer(make([]byte, 0, size))
	m.StringWrite(b)
	return b.Bytes()
}

type clientKey struct{ branch, method string }

// outgoing is one client transaction.
type outgoing struct {
	method, uri, branch string
	msg                 Message // without Via
	// deliver gets every response, and each repeat of a 2xx to an INVITE, on a reader's goroutine.
	deliver func(*Response)
	may     func() bool

	mu    sync.Mutex
	wire  *wire
	tx    *sipgo.ClientTx
	final bool
}

func newBranch() string { return sipgo.RFC3261BranchMagicCookie + newToken() }

func (o *outgoing) native(flow Flow) *sipgo.Request {
	transport := strings.ToUpper(string(flow.Network))
	r := sipgo.NewRequest(sipgo.RequestMethod(o.method), verbatimURI(o.uri))
	r.SetTransport(transport)
	r.AppendHeader(sipgo.NewHeader("Via", "SIP/2.0/"+transport+" "+flow.sentBy()+";branch="+o.branch+";rport"))
	toNative(r, o.msg)
	return r
}

// largeRequest is the size above which RFC 3261 18.1.1 wants a transport with congestion control.
const largeRequest = 1300

// send opens the connection if need be and starts the transaction. An ACK has none, and is only written.
func (e *Endpoint) send(o *outgoing, flow Flow, largeByTCP bool) {
	switch {
	case flow.Node != "":
		e.start(o, flow)
	case flow.Network.stream():
		e.connect(flow, dialTimeout, func(err error) {
			if err != nil {
				o.fail(err)
				return
			}
			e.start(o, flow)
		})
	case largeByTCP && len(render(o.native(flow))) > largeRequest:
		e.preferTCP(flow, func(flow Flow) { e.start(o, flow) })
	default:
		e.start(o, flow)
	}
}

func (e *Endpoint) start(o *outgoing, flow Flow) {
	if o.method == "ACK" {
		_ = e.write(flow, render(o.native(flow))) // if it is lost, the 2xx comes again
		return
	}
	if err := e.begin(o, flow); err != nil {
		o.fail(err)
	}
}

// begin holds o.mu throughout, because sipgo sets its timers only after it has sent the
// request, and a quick response would otherwise get in between.
func (e *Endpoint) begin(o *outgoing, flow Flow) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	key := clientKey{o.branch, o.method}
	o.wire = &wire{e: e, flow: flow, may: o.may}
	o.tx = sipgo.NewClientTx(o.branch, o.native(flow), o.wire, quiet)
	o.tx.OnTerminate(func(_ string, err error) {
		e.mu.Lock()
		delete(e.outgoing, key)
		e.mu.Unlock()
		if errors.Is(err, sipgo.ErrTransactionTimeout) || errors.Is(err, sipgo.ErrTransactionTransport) {
			go o.fail(err) // sipgo holds its own lock here
		}
	})
	e.mu.Lock()
	err := e.ctx.Err()
	if err == nil {
		e.outgoing[key] = o
	}
	e.mu.Unlock()
	if err == nil {
		err = o.tx.Init()
	}
	if err != nil {
		o.tx.Terminate()
	}
	return err
}

// fail reports a failure as the response that RFC 3261 8.1.3.1 puts in its place.
func (o *outgoing) fail(err error) {
	o.mu.Lock()
	was := o.final
	o.final = true
	o.mu.Unlock()
	if was || o.deliver == nil {
		return
	}
	status, text := 503, err.Error()
	if errors.Is(err, sipgo.ErrTransactionTimeout) {
		status, text = 408, "no response came"
	}
	r := Reply(status, H("Warning", `399 - "`+plain(text)+`"`))
	o.deliver(&r)
}

// abandon ends a transaction whose final response is no longer awaited.
func (o *outgoing) abandon() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.final && o.tx != nil {
		o.final = true
		o.tx.Terminate()
	}
}

// flow returns the flow that the request went on, which a CANCEL must take too.
func (o *outgoing) flow() Flow {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.wire.flow
}

func (e *Endpoint) receiveResponse(a Arrival, f frame) {
	flow := a.Flow
	native, ok := f.native.(*sipgo.Response)
	v, viaErr := topVia(f.Headers)
	_, method, seqErr := parseCSeq(f.Headers)
	if !ok || viaErr != nil || seqErr != nil || native.StatusCode < 100 || native.StatusCode > 699 {
		return
	}
	key := clientKey{v.params.Get("branch"), method}
	e.mu.Lock()
	o, ended := e.outgoing[key], e.remnants.byKey[key.hash()]
	e.mu.Unlock()
	if o == nil && ended == nil && e.divert(a, key.branch, nil) {
		return
	}
	e.observe(f)
	r := &Response{Status: native.StatusCode, Reason: native.Reason, Message: f.Message, Flow: flow}
	switch {
	case ended == nil && o != nil && o.receive(native, flow.Network):
		o.deliver(r)
	case ended == nil:
	case r.OK():
		ended.accepted(r)
	case r.Status >= 300 && ended.again != nil:
		_ = e.write(flow, ended.again) // if it is lost, the refusal comes again
	}
}

// receive runs the transaction, and reports whether the response is to be passed up.
func (o *outgoing) receive(r *sipgo.Response, by Network) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.wire.flow.Network == TLS && by != TLS {
		return false
	}
	invite := o.method == "INVITE"
	if o.final {
		return invite && r.IsSuccess()
	}
	// Of the final responses, sipgo has work to do only for a refusal of an INVITE, whose ACK it sends.
	refused := invite && r.StatusCode >= 300
	if (r.IsProvisional() || refused) && !o.pass(r) {
		return false
	}
	if o.final = !r.IsProvisional(); !o.final {
		return true
	}
	if invite {
		ended := &remnant{accepted: o.deliver}
		if refused {
			ended.again = o.wire.latest()
		}
		o.wire.e.remember(clientKey{o.branch, o.method}.hash(), ended)
	}
	o.tx.Terminate()
	o.tx, o.wire = nil, &wire{e: o.wire.e, flow: o.wire.flow}
	return true
}

// pass gives sipgo a response, which it hands back through a channel while Receive is still running.
func (o *outgoing) pass(r *sipgo.Response) (handedBack bool) {
	done, tx := make(chan struct{}), o.tx
	go func() {
		tx.Receive(r)
		close(done)
	}()
	select {
	case <-tx.Responses():
		<-done
		return true
	case <-done:
		return false
	}
}
