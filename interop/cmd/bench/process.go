//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

type process struct{ *rig.Process }

func (b *bench) adopt(p *rig.Process, err error) process {
	check(err)
	b.undo = append(b.undo, func() { p.Stop(syscall.SIGKILL) })
	return process{p}
}

func (b *bench) serve(config string) process {
	path := filepath.Join(b.dir, "server.yaml")
	if b.console {
		b.servers++
		config += fmt.Sprintf("\nadmin: {listen: 127.0.0.1:%d, token: %s}\n", 8000+b.servers, token)
	}
	check(os.WriteFile(path, []byte(config), 0o600))
	p := b.adopt(rig.Serve(path))
	if b.console {
		b.undo = append(b.undo, watch(fmt.Sprintf("http://127.0.0.1:%d/api/v1/", 8000+b.servers)))
	}
	return p
}

// serveChats starts a server that trusts the benchmark as its core, with chat groups g0, g1... of users u0, u1...
func (b *bench) serveChats(groups, members int) process {
	var users, lists strings.Builder
	for n := range groups * members {
		if fmt.Fprintf(&users, "  - id: sip:u%d@example.org\n", n); n%members == 0 {
			fmt.Fprintf(&lists, "  - id: sip:g%d@example.org\n    kind: chat\n    members:\n", n/members)
		}
		fmt.Fprintf(&lists, "      - user: sip:u%d@example.org\n", n)
	}
	return b.serve("sip: {listen: udp://" + serverAddress + ", identity: sip:mcptt@example.org, trusted: 127.0.0.1/32}\n" +
		"floor: {stop_talking: 1h, idle_repeat: 1h, inactivity: 1h}\nusers:\n" + users.String() + "groups:\n" + lists.String())
}

func (b *bench) peer(args ...string) process {
	p := b.adopt(rig.Start(b.dir, must(os.Executable()), append([]string{"-peer"}, args...)...))
	must(p.Await("ready"))
	return p
}

// cpu returns the processor time of all the process's threads.
func (p process) cpu() time.Duration {
	var t unix.Timespec
	const scheduled = 2
	check(unix.ClockGettime(int32(^p.PID()<<3|scheduled), &t)) // what clock_getcpuclockid returns
	return time.Duration(t.Nano())
}

// cost returns the processor time that the process uses while f runs.
func (p process) cost(f func()) time.Duration {
	before := p.cpu()
	f()
	return p.cpu() - before
}

// resident returns the process's memory in KB.
func (p process) resident() float64 {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID())))
	return must(strconv.ParseFloat(string(regexp.MustCompile(`VmRSS:\s*(\d+)`).FindSubmatch(status)[1]), 64))
}
