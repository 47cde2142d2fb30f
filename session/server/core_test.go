package server

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/talkburst/talkburst/session/internal/rig"
)

// core is an S-CSCF, at the trusted address.
type core struct{ *phone }

func (l *lab) core() core {
	c := core{l.peer("scscf", "127.0.0.13")}
	c.Contact = fmt.Sprintf("<sip:%v>", c.SIP.Addr)
	return c
}

func (c core) thirdParty(impu string, expires int, headers, body string, status int) rig.Message {
	c.lab.t.Helper()
	d := c.Dial("sip:scscf.example.org", impu)
	d.URI, d.Seq = psi, 9
	defer c.lab.settle()
	return d.Do("REGISTER", fmt.Sprintf("Expires: %d\n%s", expires, headers), body, status)
}

// enclosed is a client's REGISTER, for a message/sip body.
func enclosed(contact string, expires int, info string) string {
	info = rig.Info(info)
	return fmt.Sprintf("REGISTER sip:example.org SIP/2.0\nContact: <%s>;+g.3gpp.mcptt\nExpires: %d\nContent-Type: %s\nContent-Length: %d\n\n%s",
		contact, expires, rig.InfoType, len(info), info)
}

const messageSIP = "Content-Type: message/sip"

// as sends a request in the name of a subscriber.
func (c core) as(impu, method, uri, headers, body string) rig.Message {
	c.lab.t.Helper()
	c.call = c.Dial("sip:anonymous@anonymous.invalid", uri)
	return c.call.Send(method, "P-Asserted-Identity: <"+impu+">\n"+headers, body)
}

// wantRoute checks whether a private call to a user reaches the core, under that IMPU.
func (c core) wantRoute(caller *phone, name, impu string) {
	c.lab.t.Helper()
	invite := caller.invite(id(name), "", caller.SDP(pcmu, ""))
	if impu == "" {
		caller.Response(invite, 480).Has("not registered")
		return
	}
	c.Reply(c.Expect("INVITE "+impu+" ").Has(fmt.Sprintf("Route: <sip:%v;lr>", c.SIP.Addr), "!orig;", "!;orig>"), 486, "", "")
	c.Expect("ACK")
	caller.Response(invite, 486)
}

func TestThirdPartyRegistration(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Users[2].IMPUs = []string{"tel:+44-1632-960001"} })
	c, alice := l.core(), l.phone("alice")

	c.thirdParty(id("bob"), 7200, "", "", 200).Has("Expires: 7200")
	c.wantRoute(alice, "bob", id("bob"))
	c.thirdParty(id("bob"), 0, "", "", 200)
	c.wantRoute(alice, "bob", "")

	c.thirdParty(id("bob"), 600, messageSIP, enclosed("sip:radio@127.0.0.31", 600, ""), 200)
	c.thirdParty(id("bob"), 600, messageSIP, enclosed("sip:tablet@127.0.0.32", 600, ""), 200)
	c.wantRoute(alice, "bob", id("bob")) // one INVITE, which the core forks
	c.thirdParty(id("bob"), 0, messageSIP, enclosed("sip:radio@127.0.0.31", 0, ""), 200)
	c.wantRoute(alice, "bob", id("bob"))
	c.thirdParty(id("bob"), 0, messageSIP, enclosed("sip:tablet@127.0.0.32", 0, ""), 200)
	c.wantRoute(alice, "bob", "")

	const imsi = "sip:001010000000001@ims.example.org"
	c.thirdParty(imsi, 120, "", rig.Multipart("message/sip", enclosed("sip:x@127.0.0.33", 600, ""),
		"message/sip", "SIP/2.0 200 OK\nP-Associated-URI: <"+imsi+">, <tel:+441632960001>\nContent-Length: 0\n\n"), 200)
	c.wantRoute(alice, "carol", imsi)
	l.clock.Advance(2 * time.Minute)
	c.wantRoute(alice, "carol", "")

	c.thirdParty("sip:stranger@ims.example.org", 600, "", "", 200)
	c.thirdParty(id("bob"), 600, messageSIP, "not SIP", 400).Has("message/sip")
	core{alice}.thirdParty(id("bob"), 600, "", "", 401)
	c.wantRoute(alice, "bob", "")
	c.Quiet()
}

func TestACallThroughTheCore(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Users[0].IMPUs = []string{"tel:+441632960001"} })
	c, bob := l.core(), l.phone("bob")
	routes := fmt.Sprintf("Record-Route: <sip:mo@%v;lr>\nRoute: <sip:127.0.0.1;lr>, <sip:iscmark@127.0.0.13;lr;s=1>\nRecord-Route: <sip:127.0.0.11;lr>\n", c.SIP.Addr)
	invite := c.as(`sip:unknown@ims.example.org>, "Alice, A." <tel:+44-1632-960001`, "INVITE", psi,
		routes+"Contact: <sip:alice@127.0.0.31>\nP-Charging-Vector: icid-value=\"ab/1\";orig-ioi=ims.example.org",
		groupBody("prearranged", fire, c.SDP(pcmu, allParams), `<mcptt-calling-user-id>`+id("carol")+`</mcptt-calling-user-id>`))
	bob.accept(bob.invited().Has("!carol", "!iscmark", "!P-Charging-Vector"), pcmu, listener)
	c.answered(invite).Has("Record-Route: <sip:mo@", "Record-Route: <sip:127.0.0.11;lr>", `icid-value="ab/1";orig-ioi=ims.example.org;term-ioi=example.org`)
	bob.Floor.Floor("Taken talker=" + id("alice"))
	bob.hangUp()
	c.Reply(c.Expect("BYE sip:alice@127.0.0.31 ").Has(fmt.Sprintf("Route: <sip:mo@%v;lr>\r\nRoute: <sip:127.0.0.11;lr>", c.SIP.Addr)), 200, "", "")
	l.wantFreed(c.phone, bob)

	sdp := c.SDP(pcmu, "")
	c.Response(c.as("sip:unknown@ims.example.org", "INVITE", id("bob"), "", sdp), 404).Has(`"141 `)
	c.Response(c.as(psi, "INVITE", id("bob"), "", sdp), 482)
	c.Response(c.as(id("erin"), "INVITE", fire, "P-Served-User: <"+id("carol")+">;sescase=term", sdp), 403).Has(`"116 `)
	c.as(id("erin"), "INVITE", id("bob"), "P-Served-User: <"+id("carol")+">;sescase=orig;regstate=reg", sdp)
	bob.invited().Has(`calling-user-id type="Normal"><mcpttURI>` + id("carol"))
}

func TestCallsGoToTheEntryPoint(t *testing.T) {
	entry := rig.NewPeer(t, "icscf", "127.0.0.12")
	l := start(t, func(cfg *Config) { cfg.EntryPoint = "sip:" + entry.SIP.Addr.String() })
	c, alice := l.core(), l.phone("alice")
	c.thirdParty(id("bob"), 600, "", "", 200)
	alice.callFire(allParams)
	entry.Expect("INVITE "+id("bob")).Has("Route: <sip:"+entry.SIP.Addr.String()+";lr>", "P-Asserted-Identity: <"+psi, "P-Charging-Vector: icid-value=")
	alice.invite(id("erin"), "", alice.SDP(pcmu, "")) // whom no third-party REGISTER has named
	entry.Expect("INVITE " + id("erin"))
	c.Quiet()
}

// Every other test here shows the fall back to UDP, since its core takes no connection.
func TestLargeRequestsGoByTCP(t *testing.T) {
	l := start(t)
	c, alice := l.core(), l.phone("alice")
	listening, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(c.SIP.Addr))
	for ; err != nil; listening, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(c.SIP.Addr)) {
		c = l.core()
	}
	defer func() { _ = listening.Close() }()
	c.thirdParty(id("bob"), 600, "", "", 200)
	alice.callFire(allParams)
	_ = listening.SetDeadline(time.Now().Add(rig.Patience))
	conn, err := listening.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	head, _ := bufio.NewReader(conn).Peek(120)
	rig.Parse(t, string(head)).Has("INVITE "+id("bob"), "Via: SIP/2.0/TCP")
	c.Quiet()
}

func settings(mode, info string) string {
	return rig.Multipart(rig.InfoType, rig.Info(info+"<mcptt-client-id>radio</mcptt-client-id>"), "application/poc-settings+xml",
		`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="x"><am-settings><answer-mode>`+mode+`</answer-mode></am-settings></entity></poc-settings>`)
}

const publishSettings = "Event: poc-settings\nExpires: 4294967295\n"

func TestServiceAuthorisation(t *testing.T) {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	other, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	keys, _ := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}})
	l := start(t, func(cfg *Config) { cfg.Tokens = Tokens{KeySet: keys, Issuer: "idms", Audience: "mcptt"} })
	c, alice := l.core(), l.phone("alice")
	type claims struct {
		jwt.Claims
		ID string `json:"mcptt_id"`
	}
	token := func(signing jose.SigningKey, edit func(*claims)) string {
		body := claims{jwt.Claims{Issuer: "idms", Audience: jwt.Audience{"mcptt"}, Expiry: jwt.NewNumericDate(l.clock.Now().Add(time.Hour))}, id("bob")}
		edit(&body)
		signer, _ := jose.NewSigner(signing, nil)
		text, _ := jwt.Signed(signer).Claims(body).Serialize()
		return `<mcptt-access-token type="Normal"><mcpttString>` + text + `</mcpttString></mcptt-access-token>`
	}
	right, keep := jose.SigningKey{Algorithm: jose.ES256, Key: key}, func(*claims) {}
	const impu = "sip:ue7@ims.example.org"

	c.thirdParty(id("bob"), 600, "", "", 200) // an identity that equals the MCPTT ID is not enough
	c.Response(c.as(id("bob"), "INVITE", id("alice"), "", c.SDP(pcmu, "")), 404).Has(`"141 `)
	for _, bad := range []string{
		token(jose.SigningKey{Algorithm: jose.ES256, Key: other}, keep),
		token(jose.SigningKey{Algorithm: jose.HS256, Key: keys}, keep),
		token(right, func(c *claims) { c.Expiry = jwt.NewNumericDate(l.clock.Now().Add(-time.Hour)) }),
		token(right, func(c *claims) { c.Expiry = nil }),
		token(right, func(c *claims) { c.Issuer = "another" }),
		token(right, func(c *claims) { c.Audience = nil }),
		token(right, func(c *claims) { c.ID = id("nobody") }),
		"<mcptt-access-token>eyJhbGciOiJub25lIn0.eyJtY3B0dF9pZCI6InNpcDpib2JAZXhhbXBsZS5vcmcifQ.</mcptt-access-token>",
	} {
		c.thirdParty(impu, 600, messageSIP, enclosed("sip:x@127.0.0.31", 600, bad), 403).Has(`"101 `)
		c.Response(c.as(impu, "PUBLISH", psi, publishSettings, settings("automatic", bad)), 403).Has(`"101 `)
	}
	c.wantRoute(alice, "bob", "")
	_, request := alice.request("PUBLISH", psi, publishSettings, settings("automatic", token(right, keep)))
	alice.Response(request, 403).Has(`"101 `)

	tag := c.Response(c.as(impu, "PUBLISH", psi, publishSettings, settings("automatic", token(right, keep))), 200).Header("SIP-ETag")
	c.wantRoute(alice, "bob", impu)
	c.Response(c.as(impu, "PUBLISH", psi, "Event: poc-settings\nExpires: 0\nSIP-If-Match: "+tag, ""), 200)
	c.wantRoute(alice, "bob", "")

	c.thirdParty(impu, 600, messageSIP, enclosed("sip:x@127.0.0.31", 600, token(right, keep)), 200)
	c.thirdParty(impu, 600, messageSIP, enclosed("sip:x@127.0.0.31", 600, ""), 200) // a refresh keeps the binding
	c.wantRoute(alice, "bob", impu)
	c.thirdParty(impu, 600, messageSIP, strings.Replace(enclosed("sip:x@127.0.0.31", 600, ""), ";+g.3gpp.mcptt", "", 1), 200)
	c.wantRoute(alice, "bob", "")
}

func TestAnUncheckedTokenProvesNothing(t *testing.T) {
	l := start(t)
	c := l.core()
	const token = "<mcptt-access-token>eyJhbGciOiJub25lIn0.eyJtY3B0dF9pZCI6InNpcDpib2JAZXhhbXBsZS5vcmcifQ.</mcptt-access-token>"
	c.thirdParty("sip:ue7@ims.example.org", 600, messageSIP, enclosed("sip:x@127.0.0.31", 600, token), 200)
	c.Response(c.as("sip:ue7@ims.example.org", "PUBLISH", psi, publishSettings, settings("manual", token)), 403)
	c.wantRoute(l.phone("alice"), "bob", "")
}

func TestWhatWasAcknowledgedOutlivesTheServer(t *testing.T) {
	state := filepath.Join(t.TempDir(), "state.db")
	keep := func(cfg *Config) { cfg.State = state }
	l := start(t, keep)
	c, carol, dave := l.core(), l.phone("carol"), l.phone("dave")
	c.thirdParty(id("bob"), 600, "", "", 200)
	c.thirdParty(id("erin"), 600, "", "", 200)
	c.thirdParty(id("erin"), 0, "", "", 200)
	c.Response(c.as(id("bob"), "PUBLISH", psi, publishSettings, settings("manual", "")), 200)
	dave.affiliate("", ops)
	if _, err := Start(l.dir().cfg); err == nil || !strings.Contains(err.Error(), "another process is using it") {
		t.Errorf("a second server on the file: %v", err)
	}
	l.kill()

	l = start(t, keep)
	alice := l.phone("alice")
	c.lab, c.SIP.Peer = l, l.Listeners()[0].Addr
	c.wantRoute(alice, "erin", "")
	alice.callFire(allParams)
	c.Expect("INVITE " + id("bob")).Has("Answer-Mode: Manual")
	carol.invited()
	alice.sync()
	dave.Quiet()
}
