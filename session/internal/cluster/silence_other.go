//go:build !linux

package cluster

import "syscall"

func limitSilence(_, _ string, _ syscall.RawConn) error { return nil }
