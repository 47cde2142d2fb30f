//go:build linux

// Lab starts the IMS core and a Talkburst server behind it, in a network namespace, and opens a
// shell there. Arguments are run in place of the shell.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/talkburst/talkburst/interop/internal/lab"
	"github.com/talkburst/talkburst/interop/internal/rig"
)

const welcome = `The lab is up: P-CSCF 127.0.0.11, I-CSCF .12, S-CSCF .13, Talkburst .20. Try:

  talkburst ua --user sip:frank@ims.test --password secret --server 127.0.0.11 --listen 127.0.0.41
  talkburst test --accounts accounts.yaml

Frank and grace are in the group "team". Another terminal joins with:

  sudo nsenter -t %d -n env PATH=%q bash

Leave this shell to stop the lab.
`

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
		os.Exit(1)
	}
}

func run(command []string) (err error) {
	if err := rig.Isolate(); err != nil {
		return err
	}
	if err := lab.Missing(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "talkburst-lab")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	core, err := lab.Start(dir)
	if err != nil {
		return err
	}
	defer core.Stop()
	server, err := rig.Serve(core.Path("server.yaml"))
	if err != nil {
		return err
	}
	defer server.Stop(syscall.SIGTERM)
	if len(command) == 0 {
		command = []string{cmp.Or(os.Getenv("SHELL"), "sh")}
		fmt.Printf(welcome, os.Getpid(), os.Getenv("PATH"))
	}
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // it is meant for the command
	user := exec.Command(command[0], command[1:]...)
	user.Dir, user.Stdin, user.Stdout, user.Stderr = dir, os.Stdin, os.Stdout, os.Stderr
	if err = user.Run(); err != nil {
		fmt.Fprint(os.Stderr, "The logs of the core and the server:\n", core.Logs(), server.Output())
	}
	return err
}
