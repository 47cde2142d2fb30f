package cluster

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// limitSilence ends a connection whose data goes unacknowledged. Otherwise TCP would back off for
// minutes, and the link would stay dead long after a partition has healed.
func limitSilence(_, _ string, c syscall.RawConn) error {
	return c.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(requestTimeout.Milliseconds())) // it only hastens recovery
	})
}
