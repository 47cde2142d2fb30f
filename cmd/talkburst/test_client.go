package main

import (
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"time"
)

// testClient passes a scenario's commands to the client under test: to the input of a program, or to a person.
type testClient struct {
	script          string
	prompts, errors io.Writer
	input           io.Writer
}

func (c *testClient) start(server netip.AddrPort, cleanUp *closers) error {
	if c.script == "-" {
		return c.Command("register at " + server.String())
	}
	shell := []string{"sh", "-c"}
	if runtime.GOOS == "windows" {
		shell = []string{"cmd", "/C"}
	}
	program := exec.Command(shell[0], shell[1], c.script)
	program.Env, program.Stderr, program.WaitDelay = append(os.Environ(), "TALKBURST_SERVER="+server.String()), c.errors, time.Second
	input, err := program.StdinPipe()
	if err == nil {
		c.input, err = input, program.Start()
	}
	if err != nil {
		return fmt.Errorf("--client: %w", err)
	}
	cleanUp.add(func() error {
		defer time.AfterFunc(stopTimeout, func() { _ = program.Process.Kill() }).Stop()
		_ = input.Close()
		_ = program.Wait() // the scenarios have judged the client, and its exit status adds nothing
		return nil
	})
	return nil
}

func (c *testClient) Command(line string) (err error) {
	if c.input == nil {
		_, err = fmt.Fprintln(c.prompts, ">>> on the client:", line)
	} else if _, err = fmt.Fprintln(c.input, line); err != nil {
		err = fmt.Errorf("the client takes no commands: %w", err)
	}
	return err
}
