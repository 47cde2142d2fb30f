//go:build linux

package interop

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

// etcd is one member, whose data outlives a restart.
type etcd struct {
	program
	host    *host
	command []string
	// access is what a node's cluster section needs to reach it.
	access string
}

// etcdCommand names every address, since the defaults are host names.
func etcdCommand(t *testing.T, url string, flags ...string) []string {
	const peer = "http://127.0.0.1:2380"
	return append([]string{
		"etcd", "--data-dir", filepath.Join(t.TempDir(), "etcd"), "--listen-client-urls", url, "--advertise-client-urls", url,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default=" + peer,
	}, flags...)
}

const etcdReady = `serving (insecure )?client requests`

func (e *etcd) start() {
	e.program = e.host.start(e.command...)
	e.await(etcdReady)
}

func plainEtcd(h *host) *etcd {
	url := "http://" + h.ip + ":2379"
	e := &etcd{host: h, command: etcdCommand(h.t, url), access: fmt.Sprintf("etcd: [%q]", url)}
	e.start()
	return e
}

// askEtcd uses etcd's JSON gateway.
func askEtcd(t *testing.T, transport *http.Transport, url, request string) []byte {
	t.Helper()
	response, err := (&http.Client{Timeout: rig.Patience, Transport: transport}).Post(url, "application/json", strings.NewReader(request))
	check(t, err)
	body, err := io.ReadAll(response.Body)
	if check(t, errors.Join(err, response.Body.Close())); response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s", url, body)
	}
	return body
}

func keysUnder(folder string) string {
	encode := base64.StdEncoding.EncodeToString
	return fmt.Sprintf(`"key": %q, "range_end": %q`, encode([]byte(folder+"/")), encode([]byte(folder+"0")))
}

// awaitSavedLegs is needed before a new call's owner is killed, since a leg is saved only after it is answered.
func awaitSavedLegs(t *testing.T, url string, count int) {
	t.Helper()
	eventually(t, "the legs to be saved", func() bool {
		var found struct{ KVs []struct{ Key []byte } }
		check(t, json.Unmarshal(askEtcd(t, &http.Transport{DisableKeepAlives: true}, url+"/v3/kv/range", "{"+keysUnder("/talkburst/default/state")+"}"), &found))
		legs := 0
		for _, entry := range found.KVs {
			legs += bytes.Count(entry.Key, []byte("/leg/"))
		}
		return legs == count
	})
}

// certify makes NAME.pem and NAME.key in dir. All but the authority's own are signed by ca.pem.
func certify(t *testing.T, dir, name string, flags ...string) (certificate, key string) {
	t.Helper()
	certificate, key = filepath.Join(dir, name+".pem"), filepath.Join(dir, name+".key")
	if name != "ca" {
		flags = append(flags, "-CA", filepath.Join(dir, "ca.pem"), "-CAkey", filepath.Join(dir, "ca.key"), "-addext", "basicConstraints=CA:FALSE")
	}
	start(t, "openssl", append([]string{
		"req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=" + name, "-out", certificate, "-keyout", key,
	}, flags...)...).finish()
	return certificate, key
}

// guardedEtcd demands a client certificate, and has a user who may touch the cluster's keys alone.
// The certificate names no user, so it does not stand in for the password.
func guardedEtcd(h *host) *etcd {
	t, dir, url := h.t, h.t.TempDir(), "https://"+h.ip+":2379"
	needs(t, "openssl")
	ca, _ := certify(t, dir, "ca")
	own, ownKey := certify(t, dir, "etcd", "-addext", "subjectAltName=IP:"+h.ip)
	client, clientKey := certify(t, dir, "client")
	e := &etcd{
		host:    h,
		command: etcdCommand(t, url, "--cert-file", own, "--key-file", ownKey, "--client-cert-auth", "--trusted-ca-file", ca),
		access: fmt.Sprintf("etcd: [%q], name: north, ca: %s, certificate: %s, key: %s, username: mcptt, password_file: %s",
			url, ca, client, clientKey, write(t, dir, "password", "etcd-secret\n")),
	}
	e.start()

	pair, err := tls.LoadX509KeyPair(client, clientKey)
	check(t, err)
	authority, err := os.ReadFile(ca)
	check(t, err)
	transport := h.transport()
	transport.TLSClientConfig = &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool()}
	transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(authority)
	for _, step := range [][2]string{
		{"user/add", `{"name": "root", "password": "root-secret"}`},
		{"user/grant", `{"user": "root", "role": "root"}`},
		{"role/add", `{"name": "north"}`},
		{"role/grant", `{"name": "north", "perm": {"permType": "READWRITE", ` + keysUnder("/talkburst/north") + `}}`},
		{"user/add", `{"name": "mcptt", "password": "etcd-secret"}`},
		{"user/grant", `{"user": "mcptt", "role": "north"}`},
		{"enable", `{}`},
	} {
		askEtcd(t, transport, url+"/v3/auth/"+step[0], step[1])
	}
	return e
}

// killBehindTLS restarts etcd first, which makes it forget the tokens that it gave for the passwords.
func killBehindTLS(c *cluster) (moved int) {
	n := c.nodes[0]
	wrong := strings.Replace(c.etcd.access, "username: mcptt", "username: root", 1)
	refused := n.host.start(rig.Talkburst(), "serve", "--config", write(c.t, c.t.TempDir(), "server.yaml", c.config(n, wrong)))
	if refused.await("authentication failed"); strings.Contains(refused.Output(), "msg=ready") {
		c.t.Error("a node with the wrong password is ready")
	}
	refused.Stop(syscall.SIGKILL)

	c.startTalking()
	c.etcd.Stop(syscall.SIGKILL)
	c.etcd.start()
	c.talksOn(0)
	return c.kill(c.busiest())
}
