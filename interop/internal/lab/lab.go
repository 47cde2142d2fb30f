//go:build linux

// Package lab is an IMS core: Kamailio as P-CSCF, I-CSCF and S-CSCF, and the HSS stub.
// Kamailio's IPsec module flushes the kernel's tables, so the lab runs only after rig.Isolate.
package lab

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/talkburst/talkburst/interop/internal/hss"
	"github.com/talkburst/talkburst/interop/internal/rig"
)

// PCSCF is the address that clients send to.
const PCSCF = "127.0.0.11:5060"

//go:embed core
var files embed.FS

const schemas = "/usr/share/kamailio/db_sqlite"

// Lab is a running core. Its folder holds server.yaml for the application server, and accounts.yaml.
type Lab struct {
	Dir   string
	hss   *hss.Server
	nodes []*rig.Process
}

// Missing returns an error if the lab's programs are not installed.
func Missing() error {
	_, kamailio := exec.LookPath("kamailio")
	_, sqlite := exec.LookPath("sqlite3")
	_, schema := os.Stat(schemas)
	if modules, _ := filepath.Glob("/usr/lib/*/kamailio/modules/ims_isc.so"); errors.Join(kamailio, sqlite, schema) != nil || modules == nil {
		return errors.New("the lab needs Debian's kamailio, kamailio-ims-modules, kamailio-presence-modules, kamailio-sqlite-modules and sqlite3")
	}
	return nil
}

// Start writes the configuration to an empty folder, and returns once every node is ready.
func Start(dir string) (l *Lab, err error) {
	if rig.Talkburst() == "" {
		return nil, errors.New("the lab must run in a network namespace of its own")
	}
	l = &Lab{Dir: dir}
	if err := l.write(); err != nil {
		return nil, err
	}
	if l.hss, err = hss.Start(); err != nil {
		return nil, err
	}
	if err := l.run(); err != nil {
		l.Stop()
		return nil, err
	}
	return l, nil
}

// Path returns the path of a file in the lab's folder.
func (l *Lab) Path(name string) string { return filepath.Join(l.Dir, name) }

func (l *Lab) write() error {
	entries, err := files.ReadDir("core")
	for _, entry := range entries {
		text, readErr := files.ReadFile("core/" + entry.Name())
		err = errors.Join(err, readErr, os.WriteFile(l.Path(entry.Name()), bytes.ReplaceAll(text, []byte("LABDIR"), []byte(l.Dir)), 0o600))
	}
	if err != nil {
		return err
	}
	out, err := exec.Command("sqlite3", l.Path("lab.db"), "pragma synchronous=off",
		".read "+schemas+"/standard-create.sql", ".read "+schemas+"/presence-create.sql", ".read "+l.Path("lab.sql")).CombinedOutput()
	if err != nil {
		return fmt.Errorf("sqlite3: %w: %s", err, out)
	}
	return nil
}

func (l *Lab) run() error {
	for _, name := range []string{"scscf", "icscf", "pcscf"} {
		if err := os.Mkdir(l.Path(name), 0o700); err != nil {
			return err
		}
		node, err := rig.Start(l.Dir, "kamailio", "-DD", "-E", "-m", "64", "-f", l.Path(name+".cfg"), "-Y", l.Path(name), "-w", l.Path(name))
		if err != nil {
			return err
		}
		l.nodes = append(l.nodes, node)
	}
	return l.awaitReady()
}

// Logs returns what the nodes have logged.
func (l *Lab) Logs() (text string) {
	for _, node := range l.nodes {
		text += node.Output()
	}
	return text
}

// Stop stops the core.
func (l *Lab) Stop() {
	for _, node := range l.nodes {
		node.Stop(syscall.SIGKILL) // they keep nothing
	}
	_ = l.hss.Close()
}
