package server

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/sip"
)

func proofSHA256(nonce, count, user, password string) string {
	hash := func(parts ...string) string {
		return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(parts, ":"))))
	}
	return fmt.Sprintf(`Authorization: Digest username="%s", realm="example.org", nonce="%s", uri="%s", algorithm=SHA-256, qop=auth, nc=%s, cnonce="c", response="%s"`,
		user, nonce, psi, count, hash(hash(user, "example.org", password), nonce, count, "c", "auth", hash("REGISTER", psi)))
}

func TestDigestWithSHA256AndHashes(t *testing.T) {
	l := start(t, func(cfg *Config) {
		cfg.Users[1] = User{ID: id("bob"), PasswordSHA256: fmt.Sprintf("%X", sha256.Sum256([]byte("bob:example.org:secret")))}
		cfg.Users[2] = User{ID: id("carol"), PasswordMD5: sip.MD5.Hash("carol", "example.org", "secret")}
	})
	for name, offers := range map[string]string{"alice": "algorithm=MD5", "bob": "!algorithm=MD5"} {
		d := l.peer(name, "127.0.0.1").Dial(id(name), id(name))
		nonce := d.Do("REGISTER", "", "", 401).Has("algorithm=SHA-256", offers).Find(`nonce="([^"]+)"`)
		d.Do("REGISTER", proofSHA256(nonce, "00000001", name, "wrong"), "", 403)
		d.Do("REGISTER", proofSHA256(nonce, "00000001", name, ""), "", 403)
		d.Do("REGISTER", proofSHA256(nonce, "00000001", name, "secret"), "", 200)
		d.Do("REGISTER", proofSHA256(nonce, "00000001", name, "secret"), "", 401).Has("stale=true")
		d.Do("REGISTER", proofSHA256(nonce, "00000002", name, "secret"), "", 200)
		l.clock.Advance(5 * time.Minute)
		d.Do("REGISTER", proofSHA256(nonce, "00000003", name, "secret"), "", 401).Has("stale=true")
	}
	l.phone("carol")
}

func TestMD5CanBeSwitchedOff(t *testing.T) {
	alice := start(t, func(cfg *Config) { cfg.Digest = []sip.Algorithm{sip.SHA256} }).peer("alice", "127.0.0.1")
	d := alice.Dial(id("alice"), id("alice"))
	alice.nonce = d.Do("REGISTER", "", "", 401).Has("!MD5").Find(`nonce="([^"]+)"`)
	d.Do("REGISTER", alice.proof("REGISTER", "alice", "secret"), "", 401)
}

// Erin has her own password, and has seen all that Alice has sent.
func TestNobodyActsAsAnother(t *testing.T) {
	l := startCounted(t)
	alice, others := l.fireCall("bob")
	erin := l.phone("erin")
	for _, method := range []string{"REGISTER", "INVITE", "PUBLISH", "SUBSCRIBE", "MESSAGE", "REFER"} {
		d := erin.Dial(id("alice"), id("alice"))
		d.Do(method, "P-Asserted-Identity: <"+id("alice")+">", "", 401)
		d.Do(method, erin.proof(method, "erin", "secret"), "", 403)
	}
	_, watch := erin.request("SUBSCRIBE", alice.call.URI, "Event: conference", "")
	erin.Response(watch, 403)

	stolen := func(of *rig.Dialog, by *phone) *rig.Dialog {
		d := by.Dial(id("erin"), psi)
		d.URI, d.From, d.To, d.CallID, d.Seq = of.URI, of.From, of.To, of.CallID, 1000
		return d
	}
	subscription, subscribe := alice.request("SUBSCRIBE", psi, "Event: presence", "")
	subscription.Confirm(alice.Response(subscribe, 200))
	stolen(subscription, erin).Do("SUBSCRIBE", "Event: presence\nExpires: 0", "", 401)
	for _, victim := range []*phone{alice, others[0]} {
		d := stolen(victim.call, erin)
		d.Do("INVITE", "", erin.SDP(pcmu, listener), 401)
		d.Do("BYE", "", "", 401)
		d.Do("BYE", erin.proof("BYE", "erin", "secret"), "", 403)
	}
	alice.Audio.Speak(0, "mine")
	others[0].Audio.Hear(0, "mine")
	erin.Floor.Peer = alice.Floor.Peer
	erin.Floor.Hex(rig.Release)
	l.await("floor", 1)
	alice.Audio.Speak(0, "still mine")
	others[0].Audio.Hear(0, "still mine")

	// Alice herself can go on from a new address.
	moved := l.peer("alice", "127.0.0.3")
	moved.nonce, moved.count = alice.nonce, 500
	stolen(alice.call, moved).Do("BYE", moved.proof("BYE", "alice", "secret"), "", 200)
	others[0].released()

	invite := alice.callFire(allParams)
	others[0].invited()
	erin.Response(erin.Cancel(rig.Parse(t, strings.Replace(invite.Text, ";branch", ";rport;branch", 1))), 481)
	alice.Response(alice.Cancel(invite), 200)
}
