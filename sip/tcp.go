package sip

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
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
)

// tcpConn queues what is written, so that a peer that does not read holds up no call.
type tcpConn struct {
	socket *net.TCPConn

	mu      sync.Mutex
	unsent  []byte
	writing bool
	last    bool // close once unsent is written
}

func (c *tcpConn) close() { _ = c.socket.Close() }

func (e *Endpoint) accept(l *net.TCPListener) {
	for {
		socket, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			e.cfg.Logger.Warn("cannot accept a TCP connection", "error", err)
			time.Sleep(100 * time.Millisecond) // out of file descriptors, most likely
			continue
		}
		e.adopt(socket, Flow{Network: TCP, Local: addrOf(socket.LocalAddr()), Remote: addrOf(socket.RemoteAddr())})
	}
}

func (e *Endpoint) adopt(socket *net.TCPConn, flow Flow) {
	c := &tcpConn{socket: socket}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil {
		c.close()
		return
	}
	if old := e.conns[flow.Remote]; old != nil {
		old.close()
	}
	e.conns[flow.Remote] = c
	e.readers.Go(func() {
		e.readTCP(c, flow)
		e.mu.Lock()
		if e.conns[flow.Remote] == c {
			delete(e.conns, flow.Remote)
		}
		e.mu.Unlock()
		e.enqueue(c, nil, true)
	})
}

// connect calls then once a TCP connection for the flow is open, or cannot be.
func (e *Endpoint) connect(flow Flow, timeout time.Duration, then func(error)) {
	to := cmp.Or(flow.Redial, flow.Remote)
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
		dialer := net.Dialer{Timeout: timeout}
		socket, err := dialer.DialTCP(e.ctx, "tcp", netip.AddrPortFrom(flow.Local.Addr(), 0), to)
		if err == nil {
			e.adopt(socket, Flow{Network: TCP, Local: flow.Local, Remote: to})
		}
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
	return cmp.Or(e.conns[flow.Remote], e.conns[flow.Redial])
}

func (e *Endpoint) writeTCP(flow Flow, data []byte) error {
	e.mu.Lock()
	c := e.connFor(flow)
	e.mu.Unlock()
	if c == nil {
		return fmt.Errorf("the TCP connection to %v is closed", flow.Remote)
	}
	e.enqueue(c, data, false)
	return nil
}

func (e *Endpoint) enqueue(c *tcpConn, data []byte, last bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unsent) > maxUnsent {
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
		if _, err := c.socket.Write(data); err != nil {
			c.close()
		}
	}
}

func (e *Endpoint) readTCP(c *tcpConn, flow Flow) {
	r := bufio.NewReader(c.socket)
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

// ReadMessage cuts one message from a stream. It returns nil for a keep-alive. After a
// *Refusal, the start of the next message is unknown.
func ReadMessage(r *bufio.Reader) ([]byte, error) {
	var data []byte
	size, blanks, lineStart := 0, 0, 0
	for {
		piece, err := r.ReadSlice('\n')
		if data = append(data, piece...); len(data) > maxMessageSize {
			return data, Refuse(413, "the message is longer than 65535 octets")
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		} else if err != nil {
			return nil, err
		}
		line := bytes.TrimRight(data[lineStart:], "\r\n")
		if len(line) == 0 && lineStart > 0 {
			break
		}
		if len(line) == 0 {
			if data, blanks = nil, blanks+1; blanks == 2 {
				return nil, nil
			}
		}
		lineStart = len(data)
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimRight(name, " \t"); bytes.EqualFold(name, []byte("Content-Length")) || bytes.EqualFold(name, []byte("l")) {
			if size, err = strconv.Atoi(string(bytes.TrimSpace(value))); err != nil {
				size = -1
			}
		}
	}
	switch {
	case size < 0:
		return data, Refuse(400, "bad Content-Length header")
	case size > maxMessageSize-len(data):
		return data, Refuse(413, "the message is longer than 65535 octets")
	}
	data = append(data, make([]byte, size)...)
	_, err := io.ReadFull(r, data[len(data)-size:])
	return data, err
}
