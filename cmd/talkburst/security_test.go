package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
)

// certificate returns the files of a self-signed certificate for 127.0.0.1.
func certificate(t *testing.T) (chain, key string) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	secret, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(err, keyErr); err != nil {
		t.Fatal(err)
	}
	return write(t, "chain.pem", "\ufeff"+string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))),
		write(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})))
}

func keyFile(t *testing.T) string {
	key, _ := execute(t, "config", "key")
	return write(t, "key", strings.Replace(key, "\n", "\r\n", 1))
}

var floorName = regexp.MustCompile(`MCP[TC][^T]`)

// repeats reports whether a file holds the default tone in the clear, whose period is 20 samples.
func repeats(data string) bool {
	for i := 0; i+60 <= len(data); i += 10 {
		if data[i:i+40] == data[i+20:i+60] && data[i:i+10] != data[i+1:i+11] {
			return true
		}
	}
	return false
}

func TestProtectedCalls(t *testing.T) {
	t.Parallel()
	chain, private := certificate(t)
	bobKey, groupKey, pcap := keyFile(t), keyFile(t), filepath.Join(t.TempDir(), "server.pcap")
	hashes := launch(t, strings.NewReader("secret\r\n"), "config", "hash", "alice@example.org").do("", "sha256")
	const members = `members: ["sip:alice@example.org", "sip:bob@example.org"]`
	path := write(t, "server.yaml", fmt.Sprintf(`
sip: {listen: ["udp://127.0.0.1:0", "TLS://127.0.0.1:0"], identity: "sip:mcptt@example.org", tls: {certificate: %q, key: %q}}
media: {ports: 20000-60000, networks: [127.0.0.0/8]}
users:
  - {id: "sip:alice@example.org", %s}
  - {id: "sip:bob@example.org", password_file: %q, key_file: %q}
  - {id: "sip:carol@example.org", password: secret}
  - {id: "sip:dave@example.org", password: secret}
groups:
  - {id: "sip:hop@example.org", protection: Required, %[6]s}
  - {id: "sip:sealed@example.org", protection: end_to_end, %[6]s}
  - {id: "sip:north@example.org", protection: required, members: ["sip:alice@example.org"]}
  - {id: "sip:south@example.org", protection: required, members: ["sip:bob@example.org"]}
  - {id: "sip:both@example.org", protection: required, constituents: ["sip:north@example.org", "sip:south@example.org"]}
`, chain, private, hashes, write(t, "password", "secret\n"), bobKey, members))

	t.Run("calls", func(t *testing.T) {
		server := launch(t, nil, "serve", "--config", path, "--pcap", pcap)
		addresses := regexp.MustCompile(`(udp://[\d.:]+) (tls://[\d.:]+)`).FindStringSubmatch(server.do("", "msg=ready"))
		udp, tls := addresses[1], addresses[2]
		stranger, _ := certificate(t)
		want(t, 1, strings.Join(userArgs("alice", tls, "--tls-ca", stranger), " "), "certificate signed by unknown authority")
		want(t, 1, strings.Join(userArgs("alice", tls, "--tls-ca", chain, "--tls-name", "other.example"), " "), "other.example")
		want(t, 1, strings.Join(userArgs("alice", udp, "--srtp"), " "), "takes SIP over TLS, or a key")
		t.Run("without the group key", func(t *testing.T) {
			keyless := launch(t, nil, userArgs("alice", tls, "--tls-ca", chain, "--srtp")...)
			launch(t, nil, userArgs("bob", udp, "--key-file", bobKey)...).do("", "registered")
			keyless.do("call group sealed", "call_failed.*488.*end to end")
		})

		for _, c := range []struct {
			group, protection string
			flags             []string
		}{
			{"hop", "hop_by_hop", nil}, {"hop", "hop_by_hop", []string{"--pre-established"}}, {"hop", "hop_by_hop", []string{"--max-calls=2"}},
			{"sealed", "end_to_end", []string{"--pre-established"}}, {"both", "hop_by_hop", nil},
		} {
			heard := filepath.Join(t.TempDir(), "heard.wav")
			t.Run(fmt.Sprint(c), func(t *testing.T) {
				flags := append([]string{"--group-key", "sealed=" + groupKey}, c.flags...)
				alice := launch(t, nil, append(userArgs("alice", tls, "--tls-ca", chain, "--srtp"), flags...)...)
				bob := launch(t, nil, append(userArgs("bob", udp, "--key-file", bobKey, "--record", heard), flags...)...)
				ready := map[bool]string{false: "registered", true: "pre_established"}[len(c.flags) > 0 && c.flags[0] == "--pre-established"]
				alice.do("", ready)
				bob.do("", ready)
				alice.do("call group "+c.group, `call_established.*"protection":"`+c.protection)
				bob.do("", `floor_taken.*"talker":"sip:alice`)
				bob.do("press", "floor_queued")
				alice.do("wait 100ms\nrelease", `floor_taken.*"talker":"sip:bob`)
				alice.do("hangup", "call_released")
				bob.do("hangup", "call_released")
			})
			if sound := read(t, heard); len(sound) < 44+320 || sound[44:84] != sound[84:124] || strings.Trim(sound[44:84], "\x00") == "" {
				t.Errorf("%v: Bob has not recorded the tone, but %d octets", c, len(sound))
			}
		}
	})
	capture := read(t, pcap)
	if floorName.MatchString(capture) || repeats(capture) || !strings.Contains(capture, "inline:AAAA") || regexp.MustCompile(`inline:A{0,20}[^A]`).MatchString(capture) {
		t.Error("the capture holds a clear floor message, the tone or a key, or no SDP")
	}
	want(t, 0, "decode --check "+pcap, "INVITE", "voice", "Violations: none")

	t.Run("the check for the tone can fail", func(t *testing.T) {
		want(t, 0, "demo --pcap "+pcap)
		if clear := read(t, pcap); !repeats(clear) || !floorName.MatchString(clear) {
			t.Error("a clear capture passes for a protected one")
		}
	})
}

func TestMistakesInSecretsDoNotRepeatThem(t *testing.T) {
	path := write(t, "server.yaml", `sip: {listen: "tls://127.0.0.1:0", identity: "sip:mcptt@example.org", digest: [sha1]}
limits: {connections: 0}
users:
  - {id: "sip:a@example.org", key: hunter2}
  - {id: "sip:b@example.org", password_md5: hunter2}
  - {id: "sip:c@example.org", password: hunter2, password_file: nothing}
groups: [{id: "sip:g@example.org", protection: required, multicast: "239.1.1.1:3000"}]
`)
	want(t, 1, "config check "+path, "line 1: .*sip.tls.certificate", "line 2: .*at least 1", "line 4: .*32 random hex", "line 5: .*not a hash", "line 6: .*not both", "line 7: .*never protected")
	for _, args := range [][]string{
		{"config", "check", path},
		{"config", "check", write(t, "a.yaml", "users: [{id: a, password: [hunter2]}, {password: {hunter2: x}}]")},
		{"config", "check", write(t, "a.yaml", "users:\n  - password: *hunter2\n")},
		{"config", "check", write(t, "a.yaml", "users: [{id: a, password:hunter2}]")},
		{"config", "check", write(t, "a.yaml", string(config.Example)+"\npeers: [{id: 'sip:p@example.org', password: x,hunter2}]")},
		{"config", "check", write(t, "a.yaml", strings.Replace(string(config.Example), "secret", "!hunter2 ", 1))},
		{"config", "check", write(t, "a.yaml", strings.Replace(string(config.Example), "secret", "&hunter2 ", 1))},
		userArgs("alice", "127.0.0.1:9", "--key-file", write(t, "key", "hunter2")),
	} {
		if out, status := execute(t, args...); status == 0 || strings.Contains(out, "hunter2") {
			t.Errorf("status %d: %s", status, out)
		}
	}
}

func TestLoadWithAKey(t *testing.T) {
	t.Parallel()
	plan, key := "load --groups 1 --members 3 --duration 1s --burst 500ms --talking 1 --json ", keyFile(t)
	configuration, _ := execute(t, strings.Fields(plan+"--print-config --key-file "+key)...)
	plan += "--server " + serve(t, configuration)
	want(t, 0, plan+" --key-file "+key, `"mouth_to_ear":\s*{\s*"count":\s*[1-9]`)
	want(t, 1, plan, "must be protected")
	want(t, 1, "load --server tls://127.0.0.1:9", "has no TLS")
}
