package server

import (
	"context"
	"crypto/md5"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	psi  = "sip:mcptt@example.org"
	fire = "sip:fire@example.org"
	ops  = "sip:ops@example.org"

	pcmu      = "0"
	allParams = "mc_queueing;mc_priority=9;mc_granted;mc_implicit_request"
	listener  = "mc_queueing;mc_priority=9"
)

func id(name string) string { return "sip:" + name + "@example.org" }

// lab is a server on a clock that the test moves.
type lab struct {
	*Server
	t     testing.TB
	clock *rig.Clock
	freed chan struct{}
	// handled gets the protocol of each media packet once the server has dealt with it, after startCounted.
	handled chan session.Protocol
}

// counted lets a test wait until media packets have been dealt with, though they cause no answer.
func (l *lab) counted(cfg *Config) {
	l.handled = make(chan session.Protocol, 1000)
	cfg.Filter = func(p session.Packet, pass func([]byte)) {
		if pass(p.Data); !p.Sent && p.Protocol != session.SIP {
			l.handled <- p.Protocol
		}
	}
}

func startCounted(t *testing.T, edits ...func(*Config)) *lab {
	t.Helper()
	l := new(lab)
	return l.start(t, append(edits, l.counted))
}

func (l *lab) await(protocol session.Protocol, count int) {
	l.t.Helper()
	for count > 0 {
		select {
		case p := <-l.handled:
			if p == protocol {
				count--
			}
		case <-time.After(rig.Patience):
			l.t.Fatalf("%d %s packets were not handled", count, protocol)
		}
	}
	l.settle()
}

func baseConfig() Config {
	members := []Member{{User: id("alice"), Priority: 5}, {User: id("bob"), Priority: 9}, {User: id("carol"), Priority: 9}, {User: id("dave"), ReceiveOnly: true}}
	cfg := Config{
		Listen: []sip.Listener{{Network: sip.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}}, Identity: psi,
		Trusted: []netip.Prefix{netip.MustParsePrefix("127.0.0.13/32")},
		Groups:  []Group{{ID: fire, Members: members}, {ID: ops, Kind: session.Chat, Members: slices.Clone(members)}},
	}
	for _, name := range []string{"alice", "bob", "carol", "dave", "erin"} {
		cfg.Users = append(cfg.Users, User{ID: id(name), Password: "secret", Priority: 3})
	}
	return cfg
}

func start(t testing.TB, edits ...func(*Config)) *lab {
	t.Helper()
	return new(lab).start(t, edits)
}

func (l *lab) start(t testing.TB, edits []func(*Config)) *lab {
	t.Helper()
	l.t, l.clock, l.freed = t, new(rig.Clock), make(chan struct{}, 1000)
	cfg := baseConfig()
	cfg.Clock, cfg.Logger = l.clock, slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
	for _, edit := range edits {
		edit(&cfg)
	}
	var err error
	if l.Server, err = Start(cfg); err != nil {
		t.Fatal(err)
	}
	l.clock.Settle = l.peer("clock", "127.0.0.1").sync // time passes only after all that was sent has been handled
	t.Cleanup(l.kill)
	return l
}

func (l *lab) Write(line []byte) (int, error) {
	if strings.Contains(string(line), `"call freed"`) {
		select {
		case l.freed <- struct{}{}:
		default:
		}
	}
	return len(line), nil
}

func (l *lab) kill() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if err := l.Shutdown(ctx); err != nil {
		l.t.Error(err)
	}
}

// settle returns once the registry and every loop have finished what they had begun.
func (l *lab) settle() {
	done := make(chan struct{})
	refuse := func(*store.Record) error { return errStopping }
	for range 2 { // a batch reports its refusals before its changes, so it takes a second one to be past them
		_ = l.registry.submit(update{apply: refuse, done: func(store.Record, error) { done <- struct{}{} }})
		<-done
	}
	l.mu.Lock()
	calls := slices.Collect(maps.Values(l.calls))
	l.mu.Unlock()
	for _, c := range calls {
		c.loop.Sync(func() {})
		c.loop.Sync(func() {}) // release step 2 is queued by the event before it
	}
	l.presence.loop.Sync(func() {})
}

// wantFreed waits for release step 2 of the only call, and checks that it has left nothing behind.
func (l *lab) wantFreed(phones ...*phone) {
	l.t.Helper()
	select {
	case <-l.freed:
	case <-time.After(rig.Patience):
		l.t.Fatal("the call was not freed")
	}
	if timers := l.clock.Pending(); timers != 1 {
		l.t.Errorf("%d timers are set; only the registry's sweep should be", timers)
	}
	l.ports.Wait() // no reader is left
	for _, p := range phones {
		if rig.Bound(p.Audio.Peer) || rig.Bound(p.Floor.Peer) {
			l.t.Errorf("the ports of %s are still bound", p.name)
		}
	}
}

// phone is a client that registers directly.
type phone struct {
	*rig.Peer
	lab         *lab
	name, nonce string
	count       int
	call        *rig.Dialog
}

func (l *lab) peer(name, ip string) *phone {
	p := &phone{Peer: rig.NewPeer(l.t, name, ip), lab: l, name: name}
	p.SIP.Peer = l.Listeners()[0].Addr
	return p
}

func (l *lab) phone(name string) *phone { return l.peer(name, "127.0.0.1").register() }

func (p *phone) register() *phone {
	p.lab.t.Helper()
	d := p.Dial(id(p.name), id(p.name))
	p.nonce = d.Do("REGISTER", "", "", 401).Find(`nonce="([^"]+)"`)
	d.Do("REGISTER", p.proof("REGISTER", p.name, "secret"), "", 200)
	p.lab.settle()
	return p
}

// proof computes a digest by RFC 2617, apart from the library that the server uses.
func (p *phone) proof(method, user, password string) string {
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	p.count++
	count := fmt.Sprintf("%08x", p.count)
	return fmt.Sprintf(`Authorization: Digest username="%s", realm="example.org", nonce="%s", uri="%s", qop=auth, nc=%s, cnonce="c", response="%s"`+"\n",
		user, p.nonce, psi, count, hash(hash(user, "example.org", password), p.nonce, count, "c", "auth", hash(method, psi)))
}

// request sends an authenticated request that begins a dialog.
func (p *phone) request(method, uri, headers, body string) (*rig.Dialog, rig.Message) {
	p.lab.t.Helper()
	d := p.Dial(id(p.name), uri)
	return d, d.Send(method, p.proof(method, p.name, "secret")+headers, body)
}

func (p *phone) invite(uri, headers, body string) (m rig.Message) {
	p.lab.t.Helper()
	p.call, m = p.request("INVITE", uri, headers, body)
	return m
}

func groupBody(kind, group, sdp, more string) string {
	return rig.Multipart("application/sdp", sdp, rig.InfoType,
		rig.Info(`<session-type>`+kind+`</session-type><mcptt-request-uri type="Normal"><mcpttURI>`+group+`</mcpttURI></mcptt-request-uri>`+more))
}

func privateBody(sdp string, callees ...string) string {
	list := ""
	for _, callee := range callees {
		list += `<entry uri="` + callee + `"/>`
	}
	return rig.Multipart("application/sdp", sdp, rig.InfoType, rig.Info(`<session-type>private</session-type>`),
		"application/resource-lists+xml", `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`+list+`</list></resource-lists>`)
}

func (p *phone) callFire(params string) rig.Message {
	p.lab.t.Helper()
	return p.invite(psi, "", groupBody("prearranged", fire, p.SDP(pcmu, params), ""))
}

// answered waits for the 200 to an INVITE, and acknowledges it.
func (p *phone) answered(invite rig.Message) rig.Message {
	p.lab.t.Helper()
	ok := p.Aim(p.Response(invite, 200))
	p.call.Confirm(ok)
	p.call.Send("ACK", "", "")
	p.sync()
	return ok
}

// sync returns once the server has handled all the SIP that this phone has sent.
func (p *phone) sync() {
	p.lab.t.Helper()
	p.Dial(id(p.name), psi).Do("OPTIONS", "", "", 200)
	p.lab.settle()
}

func (p *phone) joinOps() *phone {
	p.lab.t.Helper()
	p.answered(p.invite(psi, "", groupBody("chat", ops, p.SDP(pcmu, listener), "")))
	p.Floor.Floor("")
	return p
}

func (p *phone) invited() rig.Message {
	p.lab.t.Helper()
	invite := p.Aim(p.Expect("INVITE"))
	p.call = p.Called(invite)
	return invite
}

func (p *phone) accept(invite rig.Message, audio, params string) {
	p.lab.t.Helper()
	p.Reply(invite, 200, "", p.SDP(audio, params))
	p.Expect("ACK")
	p.lab.settle()
}

func (p *phone) hangUp() {
	p.lab.t.Helper()
	p.call.Do("BYE", "", "", 200)
	p.lab.settle()
}

func (p *phone) released() {
	p.lab.t.Helper()
	p.Reply(p.Expect("BYE"), 200, "", "")
}

// fireCall sets up a call in which alice holds the floor, and the others have been told so.
func (l *lab) fireCall(names ...string) (alice *phone, others []*phone) {
	l.t.Helper()
	alice = l.phone("alice")
	for _, name := range names {
		others = append(others, l.phone(name))
	}
	invite := alice.callFire(allParams)
	for _, p := range others {
		p.accept(p.invited(), pcmu, listener)
		p.Floor.Floor("Taken talker=" + id("alice"))
	}
	alice.answered(invite).Has("mc_granted")
	return alice, others
}
