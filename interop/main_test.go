//go:build linux

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

// notIsolated says why the tests have no network namespace.
var notIsolated error

func TestMain(m *testing.M) {
	notIsolated = rig.Isolate()
	os.Exit(m.Run())
}

// unless skips a test on a laptop, and fails it in CI.
func unless(t testing.TB, missing error) {
	t.Helper()
	if missing != nil && os.Getenv("CI") != "" {
		t.Fatal(missing)
	} else if missing != nil {
		t.Skip(missing)
	}
}

func needs(t testing.TB, programs ...string) {
	t.Helper()
	unless(t, notIsolated)
	for _, name := range programs {
		_, err := exec.LookPath(name)
		unless(t, err)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// program is a process that lasts as long as its test at most.
type program struct {
	*rig.Process
	t testing.TB
}

func adopt(t testing.TB, p *rig.Process, err error) program {
	t.Helper()
	check(t, err)
	t.Cleanup(func() {
		if p.Stop(syscall.SIGTERM); t.Failed() {
			t.Log(p.Output())
		}
	})
	return program{p, t}
}

func start(t testing.TB, name string, args ...string) program {
	t.Helper()
	p, err := rig.Start(t.TempDir(), name, args...)
	return adopt(t, p, err)
}

// await waits for each pattern in turn, and returns the last match.
func (p program) await(patterns ...string) (match string) {
	p.t.Helper()
	for _, pattern := range patterns {
		var err error
		match, err = p.Await(pattern)
		check(p.t, err)
	}
	return match
}

// do types a command, and waits for the patterns.
func (p program) do(command string, patterns ...string) {
	p.t.Helper()
	check(p.t, p.Type(command))
	p.await(patterns...)
}

// finish returns the output of a program that must succeed.
func (p program) finish() string {
	p.t.Helper()
	check(p.t, p.Wait(6*rig.Patience))
	return p.Output()
}

func write(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func serveFile(t testing.TB, config string) program {
	t.Helper()
	p, err := rig.Serve(config)
	return adopt(t, p, err)
}

// serveExample starts the server that has no configuration file.
func serveExample(t *testing.T, args ...string) program {
	t.Helper()
	server := start(t, rig.Talkburst(), append([]string{"serve"}, args...)...)
	server.await("msg=ready")
	return server
}

// startUA starts a UA, and waits until it has registered.
func startUA(t *testing.T, args ...string) program {
	t.Helper()
	ua := start(t, rig.Talkburst(), append([]string{"ua", "--json"}, args...)...)
	ua.await(`"registered"`)
	return ua
}

func exampleUA(t *testing.T, name string, args ...string) program {
	t.Helper()
	return startUA(t, append([]string{"--user", "sip:" + name + "@example.org", "--password", "secret"}, args...)...)
}

func wantAll(t *testing.T, text string, pieces ...string) {
	t.Helper()
	for _, piece := range pieces {
		if !strings.Contains(text, piece) {
			t.Errorf("want %q in:\n%s", piece, text)
		}
	}
}

func TestTheBinaryHasNoneOfTheLabsDependencies(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "../cmd/talkburst").Output()
	check(t, err)
	wantAll(t, string(out), "emiago/sipgo")
	if strings.Contains(string(out), "diameter") || strings.Contains(string(out), "/interop") {
		t.Errorf("the binary depends on the lab:\n%s", out)
	}
}
