//go:build linux

// Package rig runs programs for the interoperability tests and the benchmarks, in a network namespace that has only loopback.
package rig

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
)

// binaryVariable holds the path of the talkburst command, and is set only inside the namespace.
const binaryVariable = "TALKBURST_RIG_BINARY"

// Talkburst returns the path of the command that Isolate has built.
func Talkburst() string { return os.Getenv(binaryVariable) }

// Isolate builds the talkburst command, runs this program again in a new network namespace, and
// exits with its status. It returns nil in that second process, and an error if there can be none.
func Isolate() error {
	if Talkburst() != "" {
		if links, err := net.Interfaces(); err != nil || anyUp(links) {
			return errors.Join(err, errors.New(binaryVariable+" is set, but this is no fresh network namespace"))
		}
		if out, err := exec.Command("ip", "link", "set", "lo", "up").CombinedOutput(); err != nil {
			return fmt.Errorf("ip link set lo up: %w: %s", err, out)
		}
		return nil
	}
	_ = os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin") // where Debian keeps ip and kamailio
	dir, err := os.MkdirTemp("", "talkburst-bin")
	if err != nil {
		return err
	}
	status, err := runIsolated(filepath.Join(dir, "talkburst"))
	if err = errors.Join(err, os.RemoveAll(dir)); err == nil {
		os.Exit(status)
	}
	return err
}

func anyUp(links []net.Interface) bool {
	for _, l := range links {
		if l.Flags&net.FlagUp != 0 {
			return true
		}
	}
	return false
}

func runIsolated(binary string) (status int, err error) {
	if out, err := exec.Command("go", "build", "-o", binary, "github.com/talkburst/talkburst/cmd/talkburst").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "go build: %v\n%s", err, out)
		return 1, nil
	}
	if _, err := exec.LookPath("ip"); err != nil {
		return 0, err
	}
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Stdin, again.Stdout, again.Stderr = os.Stdin, os.Stdout, os.Stderr
	again.Env = append(os.Environ(), binaryVariable+"="+binary, "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"))
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGTERM}
	if attr := again.SysProcAttr; os.Geteuid() != 0 {
		attr.Cloneflags |= syscall.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	runtime.LockOSThread()                               // Pdeathsig follows the thread
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // the second process gets it too, and decides
	if err := again.Start(); err != nil {
		return 0, fmt.Errorf("cannot make a network namespace: %w", err)
	}
	_ = again.Wait() // the status says it all
	return again.ProcessState.ExitCode(), nil
}
