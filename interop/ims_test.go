//go:build linux

package interop

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/hss"
	"github.com/talkburst/talkburst/interop/internal/lab"
	"github.com/talkburst/talkburst/interop/internal/rig"
)

// core is the lab with a server behind it.
type core struct {
	*lab.Lab
	t      *testing.T
	server program
}

func startLab(t *testing.T) *lab.Lab {
	t.Helper()
	needs(t)
	unless(t, lab.Missing())
	l, err := lab.Start(t.TempDir())
	check(t, err)
	t.Cleanup(func() {
		if l.Stop(); t.Failed() {
			t.Log(strings.Join(regexp.MustCompile(`(?m)^.*(ERROR|CRITICAL).*$`).FindAllString(l.Logs(), 100), "\n"))
		}
	})
	return l
}

// startCore replaces text in the server's configuration by the given pairs.
func startCore(t *testing.T, replace ...string) *core {
	t.Helper()
	l := startLab(t)
	config, err := os.ReadFile(l.Path("server.yaml"))
	check(t, err)
	return &core{l, t, serveFile(t, write(t, l.Dir, "server.yaml", strings.NewReplacer(replace...).Replace(string(config))))}
}

// ua registers a subscriber, and waits until the core has told the server.
func (c *core) ua(name, ip string, args ...string) program {
	c.t.Helper()
	ua := startUA(c.t, append([]string{"--user", "sip:" + name + "@ims.test", "--password", hss.Password, "--server", lab.PCSCF, "--listen", ip}, args...)...)
	c.server.await(`third-party registration" impu=sip:` + name + `@ims.test devices=[1-9]`)
	return ua
}

func (c *core) scenario(text string) {
	c.t.Helper()
	accounts := `server: ` + lab.PCSCF + `
authorise: true
users:
  - {id: sip:slow@ims.test, password: secret, listen: 127.0.0.43}
  - {id: sip:frank@ims.test, password: secret, listen: 127.0.0.41}
groups: [{id: sip:team@ims.test}]`
	start(c.t, rig.Talkburst(), "test", "--accounts", write(c.t, c.Dir, "team.yaml", accounts), write(c.t, c.Dir, "one.txt", text)).finish()
}

// The pack has registration with MD5, 3GPP digest and AKA, affiliation, each kind of call with floor
// control and voice, a session refresh, and release from either side. No MCPTT ID in it is an IMPU.
func TestThePackThroughTheCore(t *testing.T) {
	c := startCore(t)
	pcap := filepath.Join(t.TempDir(), "pack.pcap")
	wantAll(t, start(t, rig.Talkburst(), "test", "--accounts", c.Path("accounts.yaml"), "--pcap", pcap).finish(), " 0 failed, 0 skipped")
	traffic, err := os.ReadFile(pcap)
	check(t, err)
	for _, proof := range []string{"algorithm=AKAv1-MD5", "algorithm=MD5", "Route: <sip:orig@127.0.0.13:5060;lr>", "UPDATE sip:", "Via: SIP/2.0/TCP 127.0.0.20"} {
		if !strings.Contains(string(traffic), proof) {
			t.Errorf("the clients' traffic has no %q", proof)
		}
	}
}

func TestTheUACommandThroughTheCore(t *testing.T) {
	c := startCore(t, "trusted:", "entry_point: sip:127.0.0.12:5060\n  trusted:")
	pcap := filepath.Join(t.TempDir(), "bob.pcap")
	frank := c.ua("frank", "127.0.0.41", "--register-expires", "2s")
	bob := startUA(t, "--user", "sip:bob@example.org", "--impu", "sip:bob@ims.test", "--server", lab.PCSCF, "--listen", "127.0.0.32", "--pcap", pcap,
		"--aka-key", hex.EncodeToString([]byte(hss.K)), "--aka-op", hex.EncodeToString([]byte(hss.OP)), "--answer", "manual", "--affiliate", "fire")
	bob.await(`"affiliations","groups":\["sip:fire@example.org"\]`)
	c.server.await(`impu=sip:bob@ims.test devices=1`, `impu=sip:frank@ims.test devices=1`) // the second is a refresh

	frank.do("call private sip:bob@example.org", "call_ringing")
	bob.await(`call_incoming.*"caller":"sip:frank@ims.test"`)
	bob.do("answer", `floor_taken.*sip:frank@ims.test`)
	frank.await("floor_granted")
	bob.finish()
	frank.await("call_released")
	c.server.await(`impu=sip:bob@ims.test devices=0`)
	if traffic, err := os.ReadFile(pcap); err != nil || !regexp.MustCompile(`INVITE sip:bob[^\x00]*?Via: SIP/2.0/UDP 127.0.0.12`).Match(traffic) {
		t.Errorf("the INVITE has not come by way of the entry point (%v)", err)
	}
}

func TestTheCoreRefusesWrongSecrets(t *testing.T) {
	startCore(t)
	for want, args := range map[string]string{
		"403 Forbidden": "--user sip:frank@ims.test --password wrong",
		"AKA":           "--user sip:bob@ims.test --aka-op " + hex.EncodeToString([]byte(hss.OP)) + " --aka-key " + strings.Repeat("00", 16),
	} {
		ua := start(t, rig.Talkburst(), strings.Fields("ua --listen 127.0.0.41 --server "+lab.PCSCF+" "+args)...)
		if ua.await("cannot register.*" + want); ua.Wait(rig.Patience) == nil {
			t.Errorf("%s: the exit status is 0", args)
		}
	}
}

func TestRegistrationsOutliveAKilledServer(t *testing.T) {
	c := startCore(t)
	frank, grace, slow := c.ua("frank", "127.0.0.41"), c.ua("grace", "127.0.0.42"), c.ua("slow", "127.0.0.43")
	slow.do("affiliate")
	slow.do("affiliations", `"groups":\[\]`)
	c.server.Stop(syscall.SIGKILL)
	c.server = serveFile(t, c.Path("server.yaml"))

	frank.do("call group team", "floor_granted")
	grace.await(`floor_taken.*sip:frank@ims.test`)
	frank.do("participants", `"users":\["sip:frank@ims.test","sip:grace@ims.test"\]`)
	slow.do("call group team", `call_failed.*"status":403.*120`)
	if strings.Contains(c.server.Output(), "third-party registration") {
		t.Error("the core has registered somebody again, so the test shows nothing")
	}
}

func TestFloorGrantedOvertakesA200ThatTheCoreDelays(t *testing.T) {
	startCore(t).scenario(`ua slow with explicit-grant
ua frank
slow call private frank
slow expect Granted
slow expect no 200/INVITE for 1ms
slow expect 200/INVITE after 300ms
slow expect floor_granted
frank expect voice talker=slow
slow expect no sent Request for 1ms`)
}

func TestTheDocsGiveTheFilterCriteriaThatAreTested(t *testing.T) {
	doc, err := os.ReadFile("../docs/ims.md")
	check(t, err)
	if !strings.Contains(string(doc), hss.FilterCriteria) {
		t.Error("docs/ims.md does not hold internal/hss/ifc.xml")
	}
}
