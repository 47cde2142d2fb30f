package sip

import (
	"bufio"
	"cmp"
	"container/list"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	dialTimeout = 5 * time.Second
	// probeTimeout bounds the attempt to move a large request to TCP, since a firewall may drop it in silence.
	probeTimeout = 300 * time.Millisecond
	probeAgain   = time.Minute
	writeTimeout = 10 * time.Second
	maxUnsent    = 8 << 20
	// Anybody can open a connection. Until a request on it is accepted it may hold little, and gives way to newer ones.
	maxUnproven       = 1024
	maxUnsentUnproven = 32 << 10
)

// tcpConn queues what is written, so that a peer that does not read holds up no call.
type tcpConn struct {
	socket   *net.TCPConn
	stream   net.Conn      // the socket, or TLS over it
	unproven *list.Element // needs the endpoint's lock

	mu      sync.Mutex
	limit   int // of unsent
	unsent  []byte
	writing bool
	last    bool // close once unsent is written
}

func (c *tcpConn) close() { _ = c.socket.Close() }

func (e *Endpoint) accept(l *net.TCPListener, network Network) {
	for {
		socket, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of file descriptors, most likely
			e.cfg.Logger.Warn("cannot accept a TCP connection", "error", err)
			e.mu.Lock()
			e.evict()
			e.mu.Unlock()
			time.Sleep(20 * time.Millisecond)
			continue
		}
		c := &tcpConn{socket: socket, stream: socket, limit: maxUnsentUnproven}
		if network == TLS {
			c.stream = tls.Server(socket, e.tls.Load())
		}
		e.adopt(c, Flow{Network: network, Local: addrOf(socket.LocalAddr()), Remote: addrOf(socket.RemoteAddr())})
	}
}

// evict closes the oldest unproven connection. It needs e.mu.
func (e *Endpoint) evict() {
	if oldest := e.unproven.Front(); oldest != nil {
		peer, _ := oldest.Value.(Listener)
		e.conns[peer].close()
		e.forget(peer)
	}
}

// forget needs e.mu.
func (e *Endpoint) forget(peer Listener) {
	if c := e.conns[peer]; c.unproven != nil {
		e.unproven.Remove(c.unproven)
	}
	delete(e.conns, peer)
}

// prove marks the connection of a request that has been accepted.
func (e *Endpoint) prove(peer Listener) {
	e.mu.Lock()
	c := e.conns[peer]
	if c == nil || c.unproven == nil {
		e.mu.Unlock()
		return
	}
	e.unproven.Remove(c.unproven)
	c.unproven = nil
	e.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limit = maxUnsent
}

// surplus reports whether a connection is beyond MaxConnections. It needs e.mu.
func (e *Endpoint) surplus(peer Listener) bool {
	c := e.conns[peer]
	return c != nil && c.unproven != nil && len(e.conns)-e.unproven.Len() >= e.cfg.MaxConnections
}

func (e *Endpoint) adopt(c *tcpConn, flow Flow) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil {
		c.close()
		return
	}
	peer := flow.peer()
	if old := e.conns[peer]; old != nil {
		old.close()
		e.forget(peer)
	}
	if e.conns[peer] = c; c.limit == maxUnsentUnproven {
		if c.unproven = e.unproven.PushBack(peer); e.unproven.Len() > maxUnproven {
			e.evict()
		}
	}
	e.readers.Go(func() {
		e.readTCP(c, flow)
		e.mu.Lock()
		if e.conns[peer] == c {
			e.forget(peer)
		}
		e.mu.Unlock()
		e.enqueue(c, nil, true)
	})
}

func (e *Endpoint) dial(flow Flow, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(e.ctx, timeout)
	defer cancel()
	socket, err := new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPortFrom(flow.Local.Addr(), 0), flow.Remote)
	if err != nil {
		return err
	}
	c := &tcpConn{socket: socket, stream: socket, limit: maxUnsent}
	if flow.Network == TLS {
		config := cmp.Or(e.tls.Load().Clone(), new(tls.Config))
		config.ServerName = cmp.Or(config.ServerName, flow.Remote.Addr().WithZone("").String())
		secure := tls.Client(socket, config)
		if c.stream, err = secure, secure.HandshakeContext(ctx); err != nil {
			c.close()
			return err
		}
	}
	e.adopt(c, flow)
	return nil
}

// connect calls then once a TCP connection for the flow is open, or cannot be.
func (e *Endpoint) connect(flow Flow, timeout time.Duration, then func(error)) {
	to := Listener{flow.Network, cmp.Or(flow.Redial, flow.Remote)}
	e.mu.Lock()
	if err := e.ctx.Err(); err != nil || e.connFor(flow) != nil {
		e.mu.Unlock()
		then(err)
		return
	}
	defer e.mu.Unlock()
	if e.dials[to] = append(e.dials[to], then); len(e.dials[to]) > 1 {
		return
	}
	e.readers.Go(func() {
		err := e.dial(Flow{Network: flow.Network, Local: flow.Local, Remote: to.Addr}, timeout)
		e.mu.Lock()
		waiting := e.dials[to]
		delete(e.dials, to)
		e.mu.Unlock()
		for _, then := range waiting {
			then(err)
		}
	})
}

// preferTCP calls then with the TCP twin of a UDP flow if the peer takes connections,
// and otherwise with the flow itself (RFC 3261 18.1.1).
func (e *Endpoint) preferTCP(flow Flow, then func(Flow)) {
	e.mu.Lock()
	refused := time.Now().Before(e.noTCP[flow.Remote])
	e.mu.Unlock()
	local, ok := e.localFor(TCP, flow.Remote, flow.Local.Addr())
	if refused || !ok {
		then(flow)
		return
	}
	twin := Flow{Network: TCP, Local: local, Remote: flow.Remote}
	e.connect(twin, probeTimeout, func(err error) {
		if err == nil {
			then(twin)
			return
		}
		e.mu.Lock()
		if len(e.noTCP) >= 1024 {
			clear(e.noTCP)
		}
		e.noTCP[flow.Remote] = time.Now().Add(probeAgain)
		e.mu.Unlock()
		then(flow)
	})
}

// connFor needs e.mu.
func (e *Endpoint) connFor(flow Flow) *tcpConn {
	return cmp.Or(e.conns[flow.peer()], e.conns[Listener{flow.Network, flow.Redial}])
}

func (e *Endpoint) writeTCP(flow Flow, data []byte) error {
	e.mu.Lock()
	c := e.connFor(flow)
	e.mu.Unlock()
	if c == nil {
		return fmt.Errorf("the connection to %v is closed", flow.peer())
	}
	e.enqueue(c, data, false)
	return nil
}

func (e *Endpoint) enqueue(c *tcpConn, data []byte, last bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unsent) > c.limit {
		c.close()
		return
	}
	c.unsent, c.last = append(c.unsent, data...), c.last || last
	if !c.writing {
		c.writing = true
		go c.drain()
	}
}

func (c *tcpConn) drain() {
	for {
		c.mu.Lock()
		data, last := c.unsent, c.last
		c.unsent, c.writing = nil, len(data) > 0
		c.mu.Unlock()
		if len(data) == 0 {
			if last {
				c.close()
			}
			return
		}
		_ = c.socket.SetWriteDeadline(time.Now().Add(writeTimeout))
		if _, err := c.stream.Write(data); err != nil {
			c.close()
		}
	}
}

func (e *Endpoint) readTCP(c *tcpConn, flow Flow) {
	if secure, ok := c.stream.(*tls.Conn); ok {
		if err := secure.HandshakeContext(e.ctx); err != nil {
			e.cfg.Logger.Info("TLS handshake failed", "from", flow.Remote, "cause", err)
			return
		}
		flow.Certified = len(secure.ConnectionState().VerifiedChains) > 0
	}
	r := bufio.NewReader(c.stream)
	for {
		data, err := ReadMessage(r)
		if refusal, ok := errors.AsType[*Refusal](err); ok {
			// Where the next message starts is unknown, so the connection ends with the answer.
			f, _ := parseFrame(data)
			e.refuseStatelessly(flow, f, refusal)
		}
		switch {
		case err != nil:
			return
		case data == nil:
			e.enqueue(c, []byte("\r\n"), false) // the answer to a keep-alive (RFC 5626 3.5.1)
		default:
			e.receive(flow, data)
		}
	}
}
