//go:build linux && !386 && !portable

package media

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/talkburst/talkburst/session"
)

// conn is a UDP socket that is read and written by raw system calls. They never block, and unlike
// those of package net they do not wake the runtime's monitor thread, which costs more than
// relaying a packet does. A floor socket has a goroutine in Go's poller; voice sockets share a Poller.
type conn struct {
	// life is held for each system call, so that none is made on a descriptor that has been reused.
	life sync.RWMutex
	fd   int
	file *os.File // only for a floor socket

	// reading keeps the packets of a voice socket in order.
	reading sync.Mutex
	handle  handler
	leave   func()
}

// sockaddr is a sockaddr_in or a sockaddr_in6.
type sockaddr struct {
	family uint16
	rest   [unix.SizeofSockaddrInet6 - 2]byte
}

func sockaddrOf(addr netip.AddrPort) (s sockaddr) {
	binary.BigEndian.PutUint16(s.rest[:], addr.Port())
	if ip := addr.Addr(); ip.Is4() {
		s.family, *(*[4]byte)(s.rest[2:]) = unix.AF_INET, ip.As4()
	} else {
		s.family, *(*[16]byte)(s.rest[6:]) = unix.AF_INET6, ip.As16()
	}
	return s
}

func (s *sockaddr) addrPort() netip.AddrPort {
	ip := netip.AddrFrom16([16]byte(s.rest[6:])).Unmap()
	if s.family == unix.AF_INET {
		ip = netip.AddrFrom4([4]byte(s.rest[2:]))
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(s.rest[:]))
}

// open binds an address, and returns the port.
func (c *conn) open(addr netip.AddrPort) (port uint16, err error) {
	name := sockaddrOf(addr)
	if c.fd, err = unix.Socket(int(name.family), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
		return 0, fmt.Errorf("cannot open a UDP socket: %w", err)
	}
	// No packet is long enough to be fragmented, and saying so spares the kernel from drawing an IP ID for each.
	_ = unix.SetsockoptInt(c.fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
	length := uint32(unsafe.Sizeof(name))
	_, _, errno := unix.RawSyscall(unix.SYS_BIND, uintptr(c.fd), uintptr(unsafe.Pointer(&name)), uintptr(length))
	if errno == 0 && addr.Port() == 0 {
		_, _, errno = unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(c.fd), uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&length)))
	}
	if errno != 0 {
		return 0, errors.Join(fmt.Errorf("cannot bind %v: %w", addr, errno), unix.Close(c.fd))
	}
	return name.addrPort().Port(), nil
}

// serve passes on each datagram until close, and then calls done.
func (c *conn) serve(s *Socket, handle handler, done func()) error {
	if c.handle = handle; s.protocol == session.RTP {
		leave, err := s.pool.poller.add(c)
		if err == nil {
			c.leave = func() {
				leave()
				go func() { // its last packet may still be with the handler
					c.reading.Lock()
					defer c.reading.Unlock()
					done()
				}()
			}
		}
		return err
	}
	c.file = os.NewFile(uintptr(c.fd), "udp")
	raw, err := c.file.SyscallConn()
	if err != nil {
		return err
	}
	go func() {
		defer done()
		var p packet
		receive := p.receive
		for raw.Read(receive) == nil { // the handler runs outside Read, since Close waits for that
			p.deliver(handle)
		}
	}()
	return nil
}

// packet is a datagram that has been read. It holds a buffer only until it is delivered.
type packet struct {
	buf  *[maxDatagram]byte
	size int
	from sockaddr
}

// receive reports whether there was a datagram.
func (p *packet) receive(fd uintptr) bool {
	p.buf = takeBuffer()
	length := uint32(unsafe.Sizeof(p.from))
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(p.buf)), maxDatagram, 0, uintptr(unsafe.Pointer(&p.from)), uintptr(unsafe.Pointer(&length)))
	if p.size = int(n); errno != 0 {
		buffers.Put(p.buf)
		p.buf = nil
	}
	return errno == 0
}

func (p *packet) deliver(handle handler) {
	if p.size > 0 && p.size < maxDatagram {
		handle(p.from.addrPort(), p.buf[:p.size])
	}
	buffers.Put(p.buf)
	p.buf = nil
}

// readOne passes on the next datagram of a voice socket, and reports whether there was one.
func (c *conn) readOne() bool {
	c.reading.Lock()
	defer c.reading.Unlock()
	var p packet
	c.life.RLock()
	got := c.fd >= 0 && p.receive(uintptr(c.fd))
	c.life.RUnlock()
	if got {
		p.deliver(c.handle)
	}
	return got
}

// flush reads no more than a socket can hold, so that a flood cannot keep it going.
func (c *conn) flush() {
	for i := 0; i < 512 && c.readOne(); i++ {
	}
}

// mmsghdr is the kernel's structure of that name.
type mmsghdr struct {
	header unix.Msghdr
	_      uint32
}

// headers are the system call's form of some datagrams. Their number bounds the time for which a
// raw system call keeps the garbage collector waiting.
type headers struct {
	messages [128]mmsghdr
	names    [128]sockaddr
	vectors  [128]unix.Iovec
}

// spareHeaders are shared by all sockets, which keeps them in the processor's cache.
var spareHeaders sync.Pool

func takeHeaders() *headers {
	h, ok := spareHeaders.Get().(*headers)
	if !ok {
		h = new(headers)
		for i := range h.messages {
			h.messages[i].header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&h.names[i])), Namelen: unix.SizeofSockaddrInet6, Iov: &h.vectors[i], Iovlen: 1}
		}
	}
	return h
}

func (c *conn) write(datagrams []datagram) {
	h := takeHeaders()
	defer spareHeaders.Put(h)
	c.life.RLock()
	defer c.life.RUnlock()
	for len(datagrams) > 0 && c.fd >= 0 {
		some := datagrams[:min(len(datagrams), len(h.messages))]
		for i, d := range some {
			h.names[i], h.vectors[i].Base = sockaddrOf(d.to), unsafe.SliceData(d.data)
			h.vectors[i].SetLen(len(d.data))
		}
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(c.fd), uintptr(unsafe.Pointer(&h.messages)), uintptr(len(some)), 0, 0, 0)
		switch {
		case errno == 0:
			datagrams = datagrams[n:]
		case errno != unix.EAGAIN:
			datagrams = datagrams[1:] // one unreachable listener must not cost the others their packet
		case !c.awaitRoom():
			return
		}
	}
}

// yield lets the receiver of what was just sent run first, if it is on this host. The kernel wakes
// it on the sender's processor, where it would wait for all that is sent next.
func yield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// awaitRoom gives the network device a moment to catch up. It must be brief, because other calls wait too.
func (c *conn) awaitRoom() bool {
	const milliseconds = 5
	n, err := unix.Poll([]unix.PollFd{{Fd: int32(c.fd), Events: unix.POLLOUT}}, milliseconds)
	return n > 0 || errors.Is(err, unix.EINTR)
}

func (c *conn) close() {
	if c.leave != nil {
		c.leave()
	}
	c.life.Lock()
	defer c.life.Unlock()
	if c.file != nil {
		_ = c.file.Close()
	} else {
		_ = unix.Close(c.fd)
	}
	c.fd = -1
}
