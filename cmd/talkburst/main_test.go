package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
)

// TestMain lets the test binary stand in for the command, as the client of "test --client".
func TestMain(m *testing.M) {
	if os.Getenv("TALKBURST_TEST_AS_COMMAND") != "" {
		main()
	}
	os.Exit(m.Run())
}

// execute runs a command line, and returns its output and its exit status.
func execute(t *testing.T, args ...string) (string, int) {
	t.Helper()
	var out strings.Builder
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(&out)
	err := root.ExecuteContext(t.Context())
	if status, ok := errors.AsType[exitStatus](err); ok {
		return out.String() + err.Error(), status.code
	} else if err != nil {
		return out.String() + err.Error(), 1
	}
	return out.String(), 0
}

// want fails unless a command exits with the status, and prints the patterns in order.
func want(t *testing.T, status int, line string, patterns ...string) {
	t.Helper()
	out, got := execute(t, strings.Fields(line)...)
	if got != status || !regexp.MustCompile("(?s)"+strings.Join(patterns, ".*")).MatchString(out) {
		t.Errorf("talkburst %s: want status %d and %q, got %d:\n%s", line, status, patterns, got, out)
	}
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// background is a command that runs until its input or its context ends.
type background struct {
	t     *testing.T
	input *io.PipeWriter
	lines chan string
	done  chan error
}

func launch(t *testing.T, input io.Reader, args ...string) *background {
	ctx, stop := context.WithCancel(context.Background())
	typed, keys := io.Pipe()
	printed, out := io.Pipe()
	b := &background{t, keys, make(chan string, 10000), make(chan error, 1)}
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(out)
	root.SetErr(out)
	if root.SetIn(typed); input != nil {
		root.SetIn(input)
	}
	go func() {
		b.done <- errors.Join(root.ExecuteContext(ctx), out.Close())
		close(b.done)
	}()
	go func() {
		for lines := bufio.NewScanner(printed); lines.Scan(); {
			b.lines <- lines.Text()
		}
		close(b.lines)
	}()
	t.Cleanup(func() {
		stop()
		if err := errors.Join(<-b.done, keys.Close()); err != nil {
			t.Error(err)
		}
	})
	return b
}

// do types a command, if there is one, and returns the next line that matches.
func (b *background) do(command, pattern string) string {
	b.t.Helper()
	if command != "" {
		_, _ = fmt.Fprintln(b.input, command)
	}
	ctx, cancel := context.WithTimeout(b.t.Context(), 4*stopTimeout)
	defer cancel()
	for passed := ""; ; {
		select {
		case line, open := <-b.lines:
			if passed += line + "\n"; regexp.MustCompile(pattern).MatchString(line) {
				return line
			} else if !open {
				cancel()
			}
		case <-ctx.Done():
			b.t.Fatalf("no %q after %q, only:\n%s", pattern, command, passed)
		}
	}
}

// serve starts a server on a free port, and returns its address.
func serve(t *testing.T, configuration string) string {
	path := write(t, "server.yaml", strings.NewReplacer(":5060", ":0", "20000-29999", "20000-60000").Replace(configuration))
	return regexp.MustCompile(`udp://([\d.:]+)`).FindStringSubmatch(launch(t, nil, "serve", "--config", path).do("", "msg=ready"))[1]
}

func userArgs(name, server string, more ...string) []string {
	return append([]string{"ua", "--json", "--user", "sip:" + name + "@example.org", "--password", "secret", "--server", server}, more...)
}

func user(t *testing.T, name, server string, more ...string) *background {
	b := launch(t, nil, userArgs(name, server, more...)...)
	b.do("", `"event":"registered"`)
	return b
}

func TestDemo(t *testing.T) {
	t.Parallel()
	pcap := filepath.Join(t.TempDir(), "demo.pcap")
	want(t, 0, "demo --pcap "+pcap, "INVITE .*mc_implicit_request", "voice talker=alice", "QueuePositionInfo position=1", "Granted", "Taken talker=bob",
		"Revoke cause=4", "Release", "Granted", "voice talker=carol", "Idle", "BYE", "as it should")
	want(t, 0, "decode "+pcap, "alice +server +bob +carol", "Revoke cause=4", "Access time")
	whole := read(t, pcap)
	cut := write(t, "cut.pcap", whole[:len(whole)-7])
	want(t, 0, "decode "+cut, "Revoke cause=4", "cut off")
	want(t, 1, "decode --check --summary "+cut, `^\d+ frames`, "cut off")
}

func TestDecodeHex(t *testing.T) {
	want(t, 0, "decode 0x83cc0003 00:00:00:01 4D435054 02020005", "Floor Deny", "cause=5 .*receive only")
	want(t, 0, "decode 82cc0005000000014d435054 04031b5b4a000000 0d021200", "Floor Taken", `talker="\\x1b\[J"`, "emergency, dual floor")
	want(t, 1, "decode 83cc0009000000014d435054", "header says 40 octets, 12 are left")
	want(t, 1, "decode 80cc00020000000141424344", `its name is "ABCD"`)
	want(t, 1, "decode 80c", "odd number")
	want(t, 1, "decode missing.pcap", "missing.pcap: no such file")
	want(t, 1, "decode "+write(t, "a.txt", "this is not a capture of anything"), "not a pcap or pcapng")
}

func TestLoadRefusesUnboundedRuns(t *testing.T) {
	want(t, 1, "load --duration 0", "--duration must be above 0")
	want(t, 1, "load --groups 100000 --members 100000", "more than 200000 users")
	want(t, 1, "load --talking NaN", "shares from 0 to 1")
	want(t, 1, "load --server "+serve(t, string(config.Example)), "u[0-9]+@example.org cannot register")
}

func TestConfigCommands(t *testing.T) {
	example, _ := execute(t, "config", "example")
	want(t, 0, "config check "+write(t, "a.yaml", example), "is valid")
	want(t, 1, "config check "+write(t, "a.yaml", example+"stat: x\n"), `line \d+: unknown key "stat"; the nearest known key is "state"`)
	want(t, 1, "serve --config missing.yaml", "missing.yaml")
}

func TestTheUAThroughAPipe(t *testing.T) {
	server := serve(t, string(config.Example))
	alice, bob := user(t, "alice", server), user(t, "bob", server)
	alice.do("call group sip:nobody@example.org", `"event":"call_failed".*"status":404`)
	alice.do("pres", `line 2: pres: unknown command "pres"; the nearest is "press"`)
	var event struct{ Time, Event, State string }
	if err := json.Unmarshal([]byte(alice.do("call group sip:fire@example.org", "floor_granted")), &event); err != nil || event.Time == "" || event.State != "U: has permission" {
		t.Errorf("got %+v, %v", event, err)
	}
	bob.do("", `"event":"floor_taken","state":"U: has no permission","talker":"sip:alice@example.org"`)
	bob.do("press", `"event":"floor_queued","state":"U: queued","position":1`)
	alice.do("release", "floor_taken")
	alice.do("press 9", "floor_granted")
	bob.do("", `"event":"floor_revoked".*"cause":4`)
	_ = alice.input.Close() // the end of the input is quit
	bob.do("", "call_released")
	alice.do("", "call_released")
	if err := <-alice.done; err != nil {
		t.Error(err)
	}
	bob.do("call private sip:alice@example.org", `call_failed.*not registered`)
	want(t, 1, "ua --user sip:bob@example.org --password wrong --server "+server, "cannot register: 40[13]")
}

func TestAnAMRStreamArrivesOctetForOctet(t *testing.T) {
	speech := "#!AMR-WB\n"
	for i := range 20 {
		speech += "\x14" + strings.Repeat(string(rune('A'+i)), 31) + "\x80"
	}
	server, heard := serve(t, string(config.Example)), filepath.Join(t.TempDir(), "heard.awb")
	bob := user(t, "bob", server, "--record", heard)
	commands := write(t, "commands", "call private bob\nwait 1m\n")
	alice := launch(t, strings.NewReader(speech), userArgs("alice", server, "--play", "-", "--commands", commands)...)
	alice.do("", "play_finished")
	polls := time.NewTicker(10 * time.Millisecond) // a file has no event to wait on
	defer polls.Stop()
	for i := 0; i < 1000 && len(read(t, heard)) < len(speech); i++ {
		<-polls.C
	}
	bob.do("hangup", "call_released")
	if got := read(t, heard); got != speech {
		t.Errorf("want %q, got %q", speech, got)
	}
}
