//go:build linux

package rig

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"sync"
	"syscall"
	"time"
)

// Patience is how long to wait for what must happen. Only a failure waits that long.
const Patience = 20 * time.Second

// Process is a running program whose output can be waited for.
type Process struct {
	cmd   *exec.Cmd
	input io.WriteCloser
	done  chan struct{}

	mu     sync.Mutex
	output []byte
	passed int // what Await has gone past
	grown  chan struct{}
}

// Start runs a program in a folder. It ends with this process at the latest.
func Start(dir, name string, args ...string) (p *Process, err error) {
	p = &Process{cmd: exec.Command(name, args...), done: make(chan struct{}), grown: make(chan struct{}, 1)}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = dir, p, p, time.Second
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if p.input, err = p.cmd.StdinPipe(); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // ProcessState has the status
		close(p.done)
	}()
	return p, nil
}

// PID returns the process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Write takes the program's output.
func (p *Process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.output = append(p.output, data...)
	select {
	case p.grown <- struct{}{}:
	default:
	}
	return len(data), nil
}

// Output returns all that the program has written to either stream.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return string(p.output)
}

// Type writes a line to the program's input.
func (p *Process) Type(line string) error {
	_, err := fmt.Fprintln(p.input, line)
	return err
}

// Await waits for output that matches a pattern, after the last match, and returns it.
func (p *Process) Await(pattern string) (string, error) {
	re, timeout := regexp.MustCompile(pattern), time.After(Patience)
	for last := false; ; {
		p.mu.Lock()
		unread := p.output[p.passed:]
		at := re.FindIndex(unread)
		if at != nil {
			p.passed += at[1]
		}
		p.mu.Unlock()
		switch {
		case at != nil:
			return string(unread[at[0]:at[1]]), nil
		case last:
			return "", fmt.Errorf("%v has not written %q, only:\n%s", p.cmd.Args, pattern, p.Output())
		}
		select {
		case <-p.grown:
		case <-p.done:
			last = true
		case <-timeout:
			last = true
		}
	}
}

// Wait closes the program's input, and returns an error unless it exits with status 0 in time.
func (p *Process) Wait(limit time.Duration) error {
	_ = p.input.Close()
	select {
	case <-p.done:
	case <-time.After(limit):
		p.Stop(syscall.SIGKILL)
	}
	if !p.cmd.ProcessState.Success() {
		return fmt.Errorf("%v: %v:\n%s", p.cmd.Args, p.cmd.ProcessState, p.Output())
	}
	return nil
}

// Stop sends a signal to the program and its children, and waits for its end.
func (p *Process) Stop(signal syscall.Signal) {
	for _, s := range []syscall.Signal{signal, syscall.SIGKILL} {
		select {
		case <-p.done:
			return
		default:
		}
		_ = syscall.Kill(-p.PID(), s)
		select {
		case <-p.done:
		case <-time.After(5 * time.Second):
		}
	}
}

// Serve starts the talkburst server with a configuration file, and waits until it is ready.
func Serve(config string) (*Process, error) {
	p, err := Start(os.TempDir(), Talkburst(), "serve", "--config", config)
	if err != nil {
		return nil, err
	}
	if _, err := p.Await("msg=ready"); err != nil {
		p.Stop(syscall.SIGKILL)
		return nil, err
	}
	return p, nil
}
