package sip

import (
	"cmp"
	"container/list"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Network is a transport.
type Network string

// The transports.
const (
	UDP Network = "udp"
	TCP Network = "tcp"
	TLS Network = "tls"
)

func (n Network) stream() bool { return n == TCP || n == TLS }

// Listener is a local address to take SIP on. Port 0 picks a free port: for TCP straight after
// UDP on the same IP address, the same one.
type Listener struct {
	Network Network
	Addr    netip.AddrPort
}

// ParseListener reads an address such as "udp://127.0.0.1:5060" or "tcp://[::1]:5060".
func ParseListener(text string) (Listener, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), "://")
	network := Network(strings.ToLower(scheme))
	addr, err := netip.ParseAddrPort(rest)
	if err != nil || network != UDP && !network.stream() {
		return Listener{}, fmt.Errorf("%q is not udp://IP:PORT, tcp://IP:PORT or tls://IP:PORT", text)
	}
	return Listener{network, unmap(addr)}, nil
}

func (l Listener) String() string { return string(l.Network) + "://" + l.Addr.String() }

// Config configures an Endpoint.
type Config struct {
	Listen []Listener
	// Handler gets each new request that belongs to no dialog, in the order of arrival.
	// It runs on the goroutine that reads the socket, so it must not block.
	Handler func(*Incoming)
	// Tap, if set, sees every message sent or received. It must not keep data.
	Tap func(flow Flow, sent bool, data []byte)
	// Filter, if set, stands between the sockets and the transactions. A message goes on only
	// when pass is called, which may be never, later or several times. It may keep data.
	Filter func(flow Flow, sent bool, data []byte, pass func([]byte))
	// Observe, if set, is told of every well-formed message sent or received. It must not block.
	Observe func(Sighting)
	// Relay is nil unless the endpoint is one of a cluster.
	Relay Relay
	// TLS serves for both accepting and dialling. Unless it has a ServerName, a peer's certificate must name its IP address.
	TLS *tls.Config
	// MaxConnections bounds the TCP and TLS connections in use. The default is 20,000.
	MaxConnections int
	Logger         *slog.Logger
}

// Endpoint owns the SIP sockets and transactions of one server or client.
type Endpoint struct {
	cfg       Config
	tls       atomic.Pointer[tls.Config]
	listeners []Listener
	udp       []*net.UDPConn
	tcp       map[*net.TCPListener]Network
	readers   sync.WaitGroup
	ctx       context.Context // ends on Close, to abort dials
	cancel    context.CancelFunc

	mu       sync.Mutex
	conns    map[Listener]*tcpConn // by the peer's address
	unproven list.List             // those of them on which no request has been accepted, the oldest first
	dials    map[Listener][]func(error)
	noTCP    map[netip.AddrPort]time.Time
	localIPs map[netip.Addr]netip.Addr
	incoming map[serverKey]*Incoming
	outgoing map[clientKey]*outgoing
	remnants remnants
	dialogs  map[dialogKey]*Exchange
}

// Listen binds the sockets. Nothing is read from them until Start.
func Listen(cfg Config) (*Endpoint, error) {
	if len(cfg.Listen) == 0 {
		return nil, errors.New("no address to listen on")
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	cfg.MaxConnections = cmp.Or(cfg.MaxConnections, 20000)
	e := &Endpoint{
		cfg: cfg, tcp: map[*net.TCPListener]Network{}, conns: map[Listener]*tcpConn{}, dials: map[Listener][]func(error){},
		noTCP: map[netip.AddrPort]time.Time{}, localIPs: map[netip.Addr]netip.Addr{},
		incoming: map[serverKey]*Incoming{}, outgoing: map[clientKey]*outgoing{}, dialogs: map[dialogKey]*Exchange{},
	}
	e.SetTLS(cfg.TLS)
	e.ctx, e.cancel = context.WithCancel(context.Background())
	for i, l := range cfg.Listen {
		bind := e.bind
		if l.Network == TCP && l.Addr.Port() == 0 && i > 0 && cfg.Listen[i-1] == (Listener{UDP, l.Addr}) {
			bind = e.bindTwin
		}
		if err := bind(l); err != nil {
			e.Close()
			return nil, fmt.Errorf("cannot listen on %v: %w", l, err)
		}
	}
	return e, nil
}

// bindTwin listens for TCP on the port that the last UDP socket drew. If that is taken, UDP draws again.
func (e *Endpoint) bindTwin(l Listener) (err error) {
	for range 20 {
		last := len(e.listeners) - 1
		if err = e.bind(Listener{TCP, e.listeners[last].Addr}); err == nil {
			break
		}
		_ = e.udp[len(e.udp)-1].Close()
		e.udp, e.listeners = e.udp[:len(e.udp)-1], e.listeners[:last]
		if err := e.bind(Listener{UDP, l.Addr}); err != nil {
			return err
		}
	}
	return err
}

func (e *Endpoint) bind(l Listener) error {
	network := map[bool]string{false: "udp", true: "tcp"}[l.Network.stream()] + map[bool]string{false: "4", true: "6"}[l.Addr.Addr().Is6()]
	if c := e.cfg.TLS; l.Network == TLS && (c == nil || len(c.Certificates) == 0 && c.GetCertificate == nil) {
		return errors.New("TLS needs a certificate")
	}
	if l.Network.stream() {
		socket, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(l.Addr))
		if err != nil {
			return err
		}
		e.tcp[socket], e.listeners = l.Network, append(e.listeners, Listener{l.Network, addrOf(socket.Addr())})
		return nil
	}
	socket, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(l.Addr))
	if err != nil {
		return err
	}
	_ = socket.SetReadBuffer(4 << 20) // a large group answers all at once; the system may grant less
	e.udp, e.listeners = append(e.udp, socket), append(e.listeners, Listener{UDP, addrOf(socket.LocalAddr())})
	return nil
}

// Start begins to read the sockets.
func (e *Endpoint) Start() {
	for _, socket := range e.udp {
		e.readers.Go(func() { e.readUDP(socket) })
	}
	for socket, network := range e.tcp {
		e.readers.Go(func() { e.accept(socket, network) })
	}
}

// SetTLS replaces Config.TLS for the connections that are yet to be made.
func (e *Endpoint) SetTLS(c *tls.Config) { e.tls.Store(c) }

// Listeners returns the addresses that are bound.
func (e *Endpoint) Listeners() []Listener { return slices.Clone(e.listeners) }

// Close closes the sockets, ends every transaction and waits for the readers.
// It must not be called from a handler.
func (e *Endpoint) Close() {
	e.mu.Lock()
	e.cancel()
	e.remnants.clear()
	var stop []func()
	for _, c := range e.conns {
		stop = append(stop, c.close)
	}
	for _, in := range e.incoming {
		stop = append(stop, in.tx.Terminate)
	}
	for _, out := range e.outgoing {
		stop = append(stop, out.abandon)
	}
	e.mu.Unlock()
	for _, f := range stop {
		f()
	}
	for _, socket := range e.udp {
		_ = socket.Close()
	}
	for socket := range e.tcp {
		_ = socket.Close()
	}
	e.readers.Wait()
}

// receive takes one message from either transport.
func (e *Endpoint) receive(flow Flow, data []byte) {
	e.tap(flow, false, data)
	if e.cfg.Filter != nil {
		e.cfg.Filter(flow, false, slices.Clone(data), func(data []byte) { e.dispatch(Arrival{Flow: flow, Data: data}) })
		return
	}
	e.dispatch(Arrival{Flow: flow, Data: data})
}

func (e *Endpoint) dispatch(a Arrival) {
	f, err := parseFrame(a.Data)
	switch {
	case !f.isResponse():
		e.receiveRequest(a, f, err)
	case err == nil:
		e.receiveResponse(a, f)
	}
}

func (e *Endpoint) tap(flow Flow, sent bool, data []byte) {
	if e.cfg.Tap != nil {
		e.cfg.Tap(flow, sent, data)
	}
}

func (e *Endpoint) readUDP(socket *net.UDPConn) {
	bound := addrOf(socket.LocalAddr())
	buf := make([]byte, maxMessageSize)
	for {
		n, from, err := socket.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if from = unmap(from); err == nil && n > len("\r\n\r\n") { // anything shorter is a keep-alive
			e.receive(Flow{Network: UDP, Local: e.concrete(bound, from), Remote: from}, buf[:n])
		}
	}
}

func (e *Endpoint) write(flow Flow, data []byte) error {
	if e.cfg.Observe != nil {
		e.cfg.Observe(sight(true, lineAfter(data, ""), lineAfter(data, "\r\nCSeq: "), lineAfter(data, "\r\nCall-ID: ")))
	}
	if e.cfg.Filter != nil {
		e.cfg.Filter(flow, true, data, func(data []byte) { _ = e.Write(flow, data) })
		return nil
	}
	return e.Write(flow, data)
}

// Write sends bytes as they are, outside any transaction. A TCP or TLS flow must be connected.
func (e *Endpoint) Write(flow Flow, data []byte) error {
	if flow.Node != "" {
		return e.cfg.Relay.Send(flow, data)
	}
	e.tap(flow, true, data)
	if flow.Network.stream() {
		return e.writeTCP(flow, data)
	}
	for _, socket := range e.udp {
		if covers(addrOf(socket.LocalAddr()), flow.Local) {
			_, err := socket.WriteToUDPAddrPort(data, flow.Remote)
			return err
		}
	}
	return fmt.Errorf("no UDP socket on %v", flow.Local)
}

func addrOf(a net.Addr) netip.AddrPort {
	switch a := a.(type) {
	case *net.UDPAddr:
		return unmap(a.AddrPort())
	case *net.TCPAddr:
		return unmap(a.AddrPort())
	}
	return netip.AddrPort{}
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
