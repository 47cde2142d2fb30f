//go:build linux && !386 && !portable

package media

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// tick is how long voice waits to be handled with other voice, once there is much of it.
	// Waking up costs more than relaying a packet to ten listeners.
	tick = 2 * time.Millisecond
	// There is much voice if a window of this length has had two packets for each tick.
	window      = 20 * time.Millisecond
	busyPackets = int(2 * window / tick)
)

// Poller reads voice sockets. It has a goroutine only while it has a socket. The zero value is ready for use.
type Poller struct {
	mu  sync.Mutex
	run *pollRun
}

// pollRun is a Poller from its first socket to its last.
type pollRun struct {
	owner *Poller
	// The epoll instance sockets is inside the instance gate, which is inside Go's. While the gate is shut,
	// a packet wakes nobody, and the timer does.
	sockets     int
	gate, timer pollFile
	conns       map[int32]*conn // needs the owner's lock

	events [256]unix.EpollEvent
	found  int
	ready  []*conn
	// help is share, made once so that starting a helper allocates nothing.
	help    func()
	next    atomic.Int32
	helping sync.WaitGroup
}

type pollFile struct {
	*os.File
	raw syscall.RawConn
}

func fileOf(fd int, err error) (f pollFile, _ error) {
	if err != nil {
		return f, err
	}
	err = unix.SetNonblock(fd, true)
	f.File = os.NewFile(uintptr(fd), "poller")
	raw, rawErr := f.SyscallConn()
	f.raw = raw
	return f, errors.Join(err, rawErr)
}

// control makes a call on the file, unless it is closed.
func (f pollFile) control(call func(fd int) error) (err error) {
	closed := f.raw.Control(func(fd uintptr) { err = call(int(fd)) })
	return errors.Join(closed, err)
}

func newPollRun(owner *Poller) (*pollRun, error) {
	r := &pollRun{owner: owner, conns: map[int32]*conn{}}
	var socketsErr, gateErr, timerErr error
	r.sockets, socketsErr = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	r.gate, gateErr = fileOf(unix.EpollCreate1(unix.EPOLL_CLOEXEC))
	r.timer, timerErr = fileOf(unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC))
	err := errors.Join(socketsErr, gateErr, timerErr)
	if err == nil {
		err = r.setGate(unix.EPOLL_CTL_ADD, unix.EPOLLIN)
	}
	if err != nil {
		r.stop()
		_ = unix.Close(r.sockets)
		return nil, fmt.Errorf("cannot poll the voice sockets: %w", err)
	}
	r.help = r.share
	go r.loop()
	return r, nil
}

func (r *pollRun) setGate(operation int, events uint32) error {
	return r.gate.control(func(fd int) error { return unix.EpollCtl(fd, operation, r.sockets, &unix.EpollEvent{Events: events}) })
}

func (r *pollRun) stop() {
	_ = r.gate.Close()
	_ = r.timer.Close()
}

// add reads a socket until leave is called, just before the socket is closed.
func (p *Poller) add(c *conn) (leave func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.run == nil {
		if p.run, err = newPollRun(p); err != nil {
			return nil, err
		}
	}
	r, fd := p.run, int32(c.fd)
	remove := func() {
		if delete(r.conns, fd); len(r.conns) == 0 {
			r.stop()
			p.run = nil
		}
	}
	if err := unix.EpollCtl(r.sockets, unix.EPOLL_CTL_ADD, c.fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: fd}); err != nil {
		remove()
		return nil, fmt.Errorf("cannot poll a voice socket: %w", err)
	}
	r.conns[fd] = c
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		remove()
	}, nil
}

func (r *pollRun) loop() {
	defer func() { _ = unix.Close(r.sockets) }()
	// Closing a file waits for these two, so they must take no lock.
	anyReady := func(uintptr) bool { return r.poll() }
	ticked := func(fd uintptr) bool {
		var count uint64
		_, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
		return errno == 0
	}
	var busy bool
	var last time.Duration // how long the last round took
	for packets, opened := 0, time.Now(); ; {
		if busy && r.timer.raw.Read(ticked) != nil || !busy && r.gate.raw.Read(anyReady) != nil {
			return
		}
		began := time.Now()
		// A quiet poller has its first sockets already, and finds any more before it sleeps.
		for more := !busy || r.poll(); more; more = busy && r.poll() && time.Since(began) < window {
			r.lookUp()
			packets += len(r.ready)
			r.read(helpersFor(max(last, time.Since(began))))
		}
		now := time.Now()
		if last = now.Sub(began); now.Sub(opened) >= window {
			if much := time.Duration(packets)*window >= time.Duration(busyPackets)*now.Sub(opened); much != busy {
				busy = much
				r.setBusy(busy)
			}
			packets, opened = 0, now
		}
	}
}

// setBusy fails only if the run has stopped, which the next wait shows.
func (r *pollRun) setBusy(busy bool) {
	events, interval := uint32(unix.EPOLLIN), unix.Timespec{}
	if busy {
		events, interval = 0, unix.NsecToTimespec(int64(tick))
	}
	_ = r.setGate(unix.EPOLL_CTL_MOD, events)
	_ = r.timer.control(func(fd int) error {
		return unix.TimerfdSettime(fd, 0, &unix.ItimerSpec{Interval: interval, Value: interval}, nil)
	})
}

// poll finds the sockets that have a packet, and reports whether there are any.
func (r *pollRun) poll() bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(r.sockets), uintptr(unsafe.Pointer(&r.events)), uintptr(len(r.events)), 0, 0, 0)
	if r.found = int(n); errno != 0 {
		r.found = 0
	}
	return r.found > 0 || errno == unix.EINTR
}

// lookUp leaves out the sockets that have been closed since.
func (r *pollRun) lookUp() {
	clear(r.ready)
	r.ready = r.ready[:0]
	r.owner.mu.Lock()
	defer r.owner.mu.Unlock()
	for _, e := range r.events[:r.found] {
		if c := r.conns[e.Fd]; c != nil {
			r.ready = append(r.ready, c)
		}
	}
}

// helpersFor returns how many goroutines share a round of this length. Starting even one wakes
// another thread, which then watches the floor sockets. A processor is left for those, unless voice is about to fall behind.
func helpersFor(round time.Duration) int {
	switch {
	case round < tick/2:
		return 0
	case round < window/2:
		return max(1, runtime.GOMAXPROCS(0)-1)
	}
	return runtime.GOMAXPROCS(0)
}

// read handles one packet from each socket that is ready.
func (r *pollRun) read(helpers int) {
	if helpers = min(helpers, len(r.ready)); helpers == 0 {
		for _, c := range r.ready {
			c.readOne()
		}
		return
	}
	r.next.Store(0)
	r.helping.Add(helpers)
	for range helpers {
		go r.help()
	}
	r.helping.Wait()
}

func (r *pollRun) share() {
	defer r.helping.Done()
	for i := int(r.next.Add(1)) - 1; i < len(r.ready); i = int(r.next.Add(1)) - 1 {
		r.ready[i].readOne()
	}
}
