package sip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

// Network is a transport.
type Network string

// The transports.
const (
	UDP Network = "udp"
	TCP Network = "tcp"
)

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
	if err != nil || network != UDP && network != TCP {
		return Listener{}, fmt.Errorf("%q is not udp://IP:PORT or tcp://IP:PORT", text)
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
	Logger *slog.Logger
}

// Endpoint owns the SIP sockets and transactions of one server or client.
type Endpoint struct {
	cfg       Config
	listeners []Listener
	udp       []*net.UDPConn
	tcp       []*net.TCPListener
	readers   sync.WaitGroup
	ctx       context.Context // ends on Close, to abort dials
	cancel    context.CancelFunc

	mu       sync.Mutex
	conns    map[netip.AddrPort]*tcpConn
	dials    map[netip.AddrPort][]func(error)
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
	e := &Endpoint{
		cfg: cfg, conns: map[netip.AddrPort]*tcpConn{}, dials: map[netip.AddrPort][]func(error){},
		noTCP: map[netip.AddrPort]time.Time{}, localIPs: map[netip.Addr]netip.Addr{},
		incoming: map[serverKey]*Incoming{}, outgoing: map[clientKey]*outgoing{}, dialogs: map[dialogKey]*Exchange{},
	}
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
	network := string(l.Network) + "4"
	if l.Addr.Addr().Is6() {
		network = string(l.Network) + "6"
	}
	if l.Network == TCP {
		socket, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(l.Addr))
		if err != nil {
			return err
		}
		e.tcp, e.listeners = append(e.tcp, socket), append(e.listeners, Listener{TCP, addrOf(socket.Addr())})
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
	for _, socket := range e.tcp {
		e.readers.Go(func() { e.accept(socket) })
	}
}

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
	for _, socket := range e.tcp {
		_ = socket.Close()
	}
	e.readers.Wait()
}

// receive takes one message from either transport.
func (e *Endpoint) receive(flow Flow, data []byte) {
	e.tap(flow, false, data)
	if e.cfg.Filter != nil {
		e.cfg.Filter(flow, false, slices.Clone(data), func(data []byte) { e.dispatch(flow, data) })
		return
	}
	e.dispatch(flow, data)
}

func (e *Endpoint) dispatch(flow Flow, data []byte) {
	f, err := parseFrame(data)
	switch {
	case !f.isResponse():
		e.receiveRequest(flow, f, err)
	case err == nil:
		e.receiveResponse(flow, f)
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
	if e.cfg.Filter != nil {
		e.cfg.Filter(flow, true, data, func(data []byte) { _ = e.Write(flow, data) })
		return nil
	}
	return e.Write(flow, data)
}

// Write sends bytes as they are, outside any transaction. A TCP flow must be connected.
func (e *Endpoint) Write(flow Flow, data []byte) error {
	e.tap(flow, true, data)
	if flow.Network == TCP {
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
