//go:build !linux || 386 || portable

package media

import (
	"errors"
	"net"
	"net/netip"
	"time"
)

// Poller has nothing to do on this system, where each socket has a goroutine.
type Poller struct{}

// conn is a UDP socket that is read and written one datagram at a time.
type conn struct {
	udp     *net.UDPConn
	addr    netip.AddrPort
	flushed chan struct{}
}

// open binds an address, and returns the port.
func (c *conn) open(addr netip.AddrPort) (port uint16, err error) {
	if c.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)); err != nil {
		return 0, err
	}
	c.flushed = make(chan struct{}, 1)
	c.addr, err = netip.ParseAddrPort(c.udp.LocalAddr().String())
	return c.addr.Port(), err
}

// serve passes on each datagram until close, and then calls done.
func (c *conn) serve(_ *Socket, handle handler, done func()) error {
	go func() {
		defer done()
		for buf := takeBuffer(); ; {
			switch n, from, err := c.udp.ReadFromUDPAddrPort(buf[:]); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil || n == len(buf):
			case n > 0:
				handle(netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port()), buf[:n])
			case from.Port() == c.addr.Port():
				select {
				case c.flushed <- struct{}{}:
				default:
				}
			}
		}
	}()
	return nil
}

// flush sends the socket an empty datagram, and waits for that to come out.
func (c *conn) flush() {
	select {
	case <-c.flushed:
	default:
	}
	c.write([]datagram{{to: c.addr}})
	select {
	case <-c.flushed:
	case <-time.After(50 * time.Millisecond): // it was lost
	}
}

func (c *conn) write(datagrams []datagram) {
	for _, d := range datagrams {
		_, _ = c.udp.WriteToUDPAddrPort(d.data, d.to) // a failure is a lost packet
	}
}

func yield() {}

func (c *conn) close() { _ = c.udp.Close() }
