//go:build linux

package interop

import (
	"os"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/hss"
	"github.com/talkburst/talkburst/interop/internal/lab"
)

// sippUser runs scenarios from testdata as one user, always at the same address.
type sippUser struct {
	t                                 *testing.T
	server, name, domain, credentials string
	options                           []string
}

func (u sippUser) start(scenario string) program {
	u.t.Helper()
	text, err := os.ReadFile("testdata/" + scenario + ".xml")
	check(u.t, err)
	file := write(u.t, u.t.TempDir(), "scenario.xml", strings.ReplaceAll(string(text), "CREDENTIALS", u.credentials))
	const ip = "127.0.0.51"
	return start(u.t, "sipp", append([]string{
		u.server, "-sf", file, "-s", u.name, "-key", "domain", u.domain, "-auth_uri", u.domain, "-i", ip, "-mi", ip, "-ci", ip, "-p", "5060",
		"-m", "1", "-r", "100", "-timeout", "20", "-timeout_error", "-nostdin", "-trace_err", "-error_file", "/dev/stderr",
	}, u.options...)...)
}

// calls has SIPp call the group, and then be called by the other member.
func (u sippUser) calls(scenario string, other program) {
	u.t.Helper()
	caller := u.start(scenario)
	if other.await(`call_established.*"codec":"AMR-WB"`); scenario == "call-challenged" { // the other scenario leaves at once
		other.await(`floor_taken.*"talker":"sip:` + u.name + `@example.org"`)
		other.do("hangup")
	}
	other.await("call_released")
	caller.finish()
	if u.options != nil {
		return // over TCP the registration has ended with its connection
	}
	callee := u.start("answer") // the INVITE is repeated until it listens
	other.do("call group sip:fire@example.org", "floor_granted")
	other.do("hangup", "call_released")
	callee.finish()
}

func TestSIPpDirectly(t *testing.T) {
	for name, options := range map[string][]string{"udp": nil, "tcp": {"-t", "t1"}} {
		t.Run(name, func(t *testing.T) {
			needs(t, "sipp")
			serveExample(t)
			alice := sippUser{t, "127.0.0.1:5060", "alice", "example.org", "username=alice password=secret", options}
			alice.start("register").finish()
			alice.calls("call-challenged", exampleUA(t, "bob"))
		})
	}
}

// SIPp has a Milenage of its own, so this also checks the vectors of ours.
func TestSIPpWithAKAThroughTheCore(t *testing.T) {
	needs(t, "sipp")
	c := startCore(t)
	bob := sippUser{t, lab.PCSCF, "bob", hss.Realm, "username=bob@ims.test aka_K=" + hss.K + " aka_OP=" + hss.OP + " aka_AMF=am", nil}
	bob.start("register").finish()
	c.server.await(`impu=sip:bob@ims.test devices=1 authorised=true`)
	bob.calls("call", c.ua("alice", "127.0.0.31", "--user", "sip:alice@example.org", "--impu", "sip:alice@ims.test", "--psi", "sip:mcptt@ims.test"))
}
