package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
)

func TestTheBuiltInPack(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	junit, html := filepath.Join(dir, "a.xml"), filepath.Join(dir, "a.html")
	want(t, 0, "test --junit "+junit+" --html "+html, `PASS .* preemption `, `\n1\d\d passed, 0 failed, 0 skipped`)
	if page := read(t, html); !strings.Contains(read(t, junit), `failures="0"`) || !strings.Contains(page, "Revoke cause=4") || strings.Contains(page, " src=") {
		t.Error("a report lacks its results, or loads something")
	}
}

func TestThePackAgainstAnotherServer(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "pack")
	want(t, 0, "test --export "+dir)
	want(t, 2, "test --export "+dir, "exists")
	server := serve(t, read(t, filepath.Join(dir, "server.yaml")))
	want(t, 0, "test --run ^(queue|floor|refuse) --accounts "+dir+"/accounts.yaml --server "+server+" "+dir+"/server", " 0 failed, 0 skipped")
	want(t, 0, "test --run ^(timer|broadcast) --server "+serve(t, string(config.Example)), `SKIP .*the accounts have no "timed"`, "2 passed, 0 failed, 4 skipped")
	wrong := write(t, "wrong.yaml", strings.ReplaceAll(read(t, dir+"/accounts.yaml"), "secret", "wrong"))
	want(t, 2, "test --accounts "+wrong+" --server "+server, "giving up", "alice cannot register")
}

func TestExitStatusesOfTest(t *testing.T) {
	junit := filepath.Join(t.TempDir(), "a.xml")
	failing := write(t, "a.txt", "ua alice\nalice call chat ops\nalice expect floor_idle\nalice press\nalice expect Granted within 1s\n")
	want(t, 1, "test --junit "+junit+" "+failing, "FAIL", "a.txt:5: ", "expected: alice: Granted", "came: +Deny cause=3", "INVITE", "Request", "Deny", "1 failed")
	if !strings.Contains(read(t, junit), `failures="1"`) {
		t.Error("the JUnit file has no failure")
	}
	want(t, 2, "test "+write(t, "b.txt", "ua alice\nalice expect Grantd\n"), `^\S+b.txt:2: unknown message`)
	want(t, 2, "test "+t.TempDir(), "holds no scenario")
	want(t, 2, "test --run nothing-like-it", "matches")
	want(t, 2, "test --html /nonexistent/a.html", "^open /nonexistent")
}

func TestPlayingTheServerForAClient(t *testing.T) {
	t.Parallel()
	client := "TALKBURST_TEST_AS_COMMAND=1 " + os.Args[0] + " ua --user sip:alice@example.org --password secret --server $TALKBURST_SERVER"
	if out, status := execute(t, "test", "--client", client); status != 0 || !strings.Contains(out, "11 passed, 0 failed") {
		t.Errorf("status %d:\n%s", status, out)
	}
	// A client that never lets go of the button.
	if out, status := execute(t, "test", "--run", "^group-call", "--timeout", "3s", "--client", "while read -r line; do [ \"$line\" = release ] || echo \"$line\"; done | "+client); status != 1 || !strings.Contains(out, "expected: server: Release") {
		t.Errorf("status %d:\n%s", status, out)
	}
}

// These scenarios break no rule, so whatever decode objects to is a fault of its own or of the server's.
func TestDecodeFollowsEveryKindOfFloor(t *testing.T) {
	pcap := filepath.Join(t.TempDir(), "all.pcap")
	want(t, 0, "test --run ^(emergency-|imminent|policy|dual|several|audio|queue-cancel|temporary|pre-established|multicast$|floor-port) --pcap "+pcap, " 0 failed, 0 skipped")
	out, status := execute(t, "decode", "--check", pcap)
	for _, pattern := range []string{
		`INVITE .*emergency=true`, `Taken .*\(emergency\)`, `Granted .*\(dual floor\)`, `talkers=sip:alice@example.org,sip:bob`,
		`ReleaseMultiTalker`, `\(the requests are cancelled\)`, `regroup=create`, `REFER session_type=prearranged target=sip:fire`, `Connect .*group=sip:fire`,
		`MapGroup .*239.255.77.1:30000`, ` multicast `, `listening=true`,
	} {
		if status != 0 || !regexp.MustCompile(pattern).MatchString(out) {
			t.Fatalf("want status 0 and %s, got %d:\n%s", pattern, status, out)
		}
	}
	want(t, 0, "decode 89cc0007222222224d435054030202050b0e0107756e6b6e6f776e0000000011", `track=17 +Track Info`)
	want(t, 0, "decode 82cc0003111111114d43504306020001", `Acknowledge: a client`, `Reason Code: busy`)
}

func TestTheOffNetworkPack(t *testing.T) {
	t.Parallel()
	pcap := filepath.Join(t.TempDir(), "air.pcap")
	want(t, 0, "test --off-network --pcap "+pcap, "15 passed, 0 failed, 0 skipped")
	want(t, 0, "decode --check "+pcap, `alice +multicast +bob`, `Probe group=sip:fire`, `Announcement .*call_type=emergency`, `Granted .*waiting=.*carol`, `Request to Granted +\d`)
	want(t, 2, "test "+write(t, "a.txt", "off-network fire T233=4s\nua alice\n"), `a.txt:1: T205 x C205 \+ T233 is 80ms x 4 \+ 4s, and must be below T203`)

	deaf := "off-network fire\nua alice bob\nalice call chat fire\nalice,bob expect call_established\n" +
		"alice,bob drop received floor always\nalice,bob drop received voice always\nalice,bob press\nalice,bob expect floor_granted\nwait 1500ms\n"
	want(t, 0, "test --pcap "+pcap+" "+write(t, "b.txt", deaf))
	want(t, 1, "decode --check "+pcap, `two talkers: \w+ and \w+ have both talked for over 1s`)
}
