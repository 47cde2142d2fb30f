package server

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/sip"
)

const emergency = `<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`

func chats(count int) func(*Config) {
	return func(cfg *Config) {
		for n := range count {
			cfg.Groups = append(cfg.Groups, Group{ID: id(fmt.Sprint("chat", n)), Kind: session.Chat, Members: []Member{{User: id("alice"), Emergency: true}}})
		}
		cfg.Groups[2].Members = append(cfg.Groups[2].Members, Member{User: id("bob")})
	}
}

func (p *phone) joinChat(n int, more string, status int) rig.Message {
	p.lab.t.Helper()
	invite := p.invite(psi, "", groupBody("chat", id(fmt.Sprint("chat", n)), p.SDP(pcmu, listener), more))
	if status == 200 {
		return p.answered(invite)
	}
	return p.Response(invite, status)
}

func TestFailedLoginsAreLimited(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Limits.FailedLogins = 3 })
	guesser := l.peer("alice", "127.0.0.5")
	d := guesser.Dial(id("alice"), id("alice"))
	guesser.nonce = d.Do("REGISTER", "", "", 401).Find(`nonce="([^"]+)"`)
	for range 3 {
		d.Do("REGISTER", guesser.proof("REGISTER", "alice", "guess"), "", 403)
	}
	d.Do("REGISTER", guesser.proof("REGISTER", "alice", "secret"), "", 503).Has("Retry-After: 60")
	l.phone("alice")
	l.peer("bob", "127.0.0.5").register()
	for n := range 27 {
		guesser.Dial(id(fmt.Sprint(n)), id(fmt.Sprint(n))).Do("REGISTER", guesser.proof("REGISTER", fmt.Sprint(n), "guess"), "", 403)
	}
	guesser.Dial(id("carol"), id("carol")).Do("REGISTER", "", "", 503)
	l.clock.Advance(time.Minute)
	d.Do("REGISTER", guesser.proof("REGISTER", "alice", "secret"), "", 200)
}

func TestRequestsAreLimited(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Limits.RequestsPerUser, cfg.Limits.RequestsPerSource = 1, 2 })
	alice, stranger := l.phone("alice"), l.peer("x", "127.0.0.1")
	for n := range 10 {
		_, m := alice.request("REGISTER", id("alice"), "", "")
		alice.Response(m, map[bool]int{false: 200, true: 503}[n == 9])
	}
	for range 20 {
		stranger.Dial(id("x"), psi).Do("OPTIONS", "", "", 200)
	}
	stranger.Dial(id("x"), psi).Do("OPTIONS", "", "", 503).Has("Retry-After: 1", "too many requests")
	l.clock.Advance(time.Second)
	alice.register()
}

func TestCallsPerUserAreLimited(t *testing.T) {
	alice := start(t, chats(3), func(cfg *Config) { cfg.Limits.CallsPerUser = 1 }).phone("alice")
	alice.joinChat(0, "", 200)
	alice.hangUp()
	alice.joinChat(0, "", 200)
	alice.joinChat(1, "", 503).Has("Retry-After", "too many calls")
	alice.joinChat(1, emergency, 200)
	alice.joinChat(2, emergency, 503)
}

func TestTheLastPortsAreForEmergencies(t *testing.T) {
	l := start(t, chats(21), func(cfg *Config) { cfg.MediaPorts = PortRange{18400, 18479} })
	alice, bob := l.phone("alice"), l.peer("bob", "127.0.0.2").register()
	for n := range 19 {
		alice.joinChat(n, "", 200)
	}
	last := alice.call
	alice.joinChat(19, "", 503).Has("Retry-After", "no media port")
	bob.joinChat(0, "", 200)
	alice.joinChat(19, emergency, 200)
	alice.joinChat(20, emergency, 503)
	last.Do("BYE", "", "", 200)
	l.settle()
	alice.joinChat(20, emergency, 200)
}

func TestConnectionsAreLimited(t *testing.T) {
	l := start(t, func(cfg *Config) {
		cfg.Listen, cfg.Limits.Connections = append(cfg.Listen, sip.Listener{Network: sip.TCP, Addr: cfg.Listen[0].Addr}), 1
	})
	stranger, alice, bob := l.peer("x", "127.0.0.1"), l.peer("alice", "127.0.0.1"), l.peer("bob", "127.0.0.1")
	for _, p := range []*phone{stranger, alice, bob} {
		p.Tunnel(l.Listeners()[1].Addr, nil)
	}
	stranger.sync() // takes no place
	alice.register()
	bob.Dial(id("bob"), id("bob")).Do("REGISTER", "", "", 503).Has("Retry-After", "too many connections")
	alice.joinOps()
}

func TestBodiesAreLimited(t *testing.T) {
	alice := start(t).phone("alice")
	nested := func(depth int) string {
		return groupBody("chat", ops, alice.SDP(pcmu, listener), strings.Repeat("<x>", depth-2)+strings.Repeat("</x>", depth-2))
	}
	alice.Response(alice.invite(psi, "", nested(33)), 400).Has("more than 32 deep")
	alice.Response(alice.invite(psi, "", rig.Multipart(strings.Fields(strings.Repeat("text/plain x ", 33))...)), 400).Has("more than 32 parts")
	alice.answered(alice.invite(psi, "", nested(32)))
}

// gate holds up the intake, and keeps the log.
type gate struct {
	entered, open chan struct{}
	mu            sync.Mutex
	log           bytes.Buffer
}

func (g *gate) Write(line []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.log.Write(line)
}

func TestUnderOverloadRunningCallsAndEmergenciesComeFirst(t *testing.T) {
	g := &gate{entered: make(chan struct{}), open: make(chan struct{})}
	l := start(t, chats(2), func(cfg *Config) {
		cfg.Logger = slog.New(slog.NewTextHandler(g, nil))
		cfg.Filter = func(p session.Packet, pass func([]byte)) {
			if p.Sent && bytes.Contains(p.Data, []byte("sip:stall@")) {
				close(g.entered)
				<-g.open
			}
			pass(p.Data)
		}
	})
	alice, carol, stranger := l.phone("alice"), l.phone("carol").joinOps(), l.peer("x", "127.0.0.1")
	stranger.Dial(id("stall"), psi).Send("OPTIONS", "", "")
	<-g.entered
	big := strings.Repeat("x", 60000)
	for range mostWaitingSize / len(big) {
		l.peer("x", "127.0.0.1").Dial(id("x"), psi).Send("OPTIONS", "Subject: "+big[400:], "")
		stranger.Dial(id("x"), psi).Do("BYE", "Require: pace", "", 420) // that is answered by the reader, so none is lost
	}
	for range 300 {
		stranger.Dial(id(big[:5000]), psi).Do("OPTIONS", "Subject: "+big[:55000], "", 503)
	}
	carol.call.Do("BYE", "", "", 200)
	ordinary := alice.invite(psi, "", groupBody("chat", id("chat0"), alice.SDP(pcmu, listener), ""))
	pressing := alice.invite(psi, "", groupBody("chat", id("chat1"), alice.SDP(pcmu, listener), emergency))
	stranger.Dial(id("x"), psi).Do("BYE", "Require: pace", "", 420)
	close(g.open)
	if first := alice.Expect("SIP/2.0", "INVITE"); first.Header("Call-ID") != pressing.Header("Call-ID") {
		t.Errorf("the emergency was not answered first, but %s", ordinary.Header("Call-ID"))
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if lines := strings.Count(g.log.String(), "request refused"); lines == 0 || lines > 200 || g.log.Len() > 200_000 {
		t.Errorf("300 refusals have left %d lines, and %d octets", lines, g.log.Len())
	}
}
