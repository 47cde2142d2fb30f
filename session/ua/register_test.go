package ua

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/sip"
)

const challenge = `WWW-Authenticate: Digest realm="example.org", nonce="abc"`

func TestRegistration(t *testing.T) {
	b := start(t)
	done := b.async(b.Register)
	b.server.Reply(b.server.Expect("REGISTER sip:example.org").Has("+g.3gpp.mcptt", "+sip.instance", "Expires: 600"), 401, challenge, "")
	hash := func(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) }
	proof := hash(hash("alice:example.org:secret") + ":abc:" + hash("REGISTER:sip:example.org"))
	b.server.Reply(b.server.Expect("REGISTER").Has(`response="`+proof), 200, "Expires: 100\nService-Route: <sip:orig@127.0.0.13;lr>", "")
	b.check(done())
	b.want(Registered)

	_, invite := b.dial(Dial{Kind: session.Chat, Target: fire})
	b.server.Reply(invite.Has(fmt.Sprintf("Route: <sip:%v;lr>\r\nRoute: <sip:orig@127.0.0.13;lr>", b.server.SIP.Addr)), 480, "", "")
	b.server.Expect("ACK")
	b.clock.Advance(49 * time.Second)
	b.server.Quiet()
	b.clock.Advance(time.Second)
	b.server.Reply(b.server.Expect("REGISTER"), 503, "", "")
	b.want(CallFailed, RegistrationFailed)
	b.clock.Advance(registerRetry)
	b.server.Reply(b.server.Expect("REGISTER"), 423, "Min-Expires: 3600", "")
	b.server.Reply(b.server.Expect("REGISTER").Has("Expires: 3600"), 200, "", "")
	b.want(Registered)

	done = b.async(b.Close)
	b.server.Reply(b.server.Expect("REGISTER").Has("Expires: 0"), 200, "", "")
	b.check(done())
	if rig.Bound(b.Addr()) {
		t.Error("the SIP port is still bound")
	}
}

func TestAWrongPasswordIsNotTriedForEver(t *testing.T) {
	b := start(t, func(c *Config) { c.IMPI = "alice@example.org" })
	done := b.async(b.Register)
	b.server.Reply(b.server.Expect("REGISTER").Has(`username="alice@example.org"`, `response=""`), 401, challenge, "")
	b.server.Reply(b.server.Expect("REGISTER"), 401, challenge, "")
	if refusal, ok := errors.AsType[*sip.Refusal](done()); !ok || refusal.Status != 401 {
		t.Errorf("got %v", refusal)
	}
}

func TestANewNonceIsAnsweredUpToThreeTimes(t *testing.T) {
	b := start(t, func(c *Config) { c.IMPI = "alice@example.org" })
	done := b.async(b.Register)
	for _, nonces := range [][2]string{{"", "1"}, {"1", "2"}, {"2", "3"}, {"3", "4"}} {
		b.server.Reply(b.server.Expect("REGISTER").Has(`nonce="`+nonces[0]+`"`), 401, strings.Replace(challenge, "abc", nonces[1], 1), "")
	}
	if refusal, ok := errors.AsType[*sip.Refusal](done()); !ok || refusal.Status != 401 {
		t.Errorf("got %v", refusal)
	}
}

func TestPublishing(t *testing.T) {
	b := start(t, func(c *Config) { c.Token, c.ManualAnswer = "the-token", true })
	done := b.async(b.Authorise)
	b.server.Reply(b.server.Expect("PUBLISH").Has("Event: poc-settings", "the-token", ">manual<", "Contact: "), 200, "", "")
	b.check(done())

	affiliate := func(ctx context.Context) error { return b.Affiliate(ctx, fire) }
	done = b.async(affiliate)
	b.server.Reply(b.server.Expect("PUBLISH").Has("Event: presence", `group="`+fire, "!SIP-If-Match"), 200, "SIP-ETag: one", "")
	b.check(done())
	done = b.async(affiliate)
	b.server.Reply(b.server.Expect("PUBLISH").Has("SIP-If-Match: one"), 412, "", "")
	b.server.Reply(b.server.Expect("PUBLISH").Has("!SIP-If-Match"), 200, "", "")
	b.check(done())
}

func TestBadConfigurations(t *testing.T) {
	for want, edit := range map[string]func(*Config){
		"is not a URI":   func(c *Config) { c.User = "alice" },
		"address and":    func(c *Config) { c.Server = netip.AddrPort{} },
		"RFC 4028":       func(c *Config) { c.SessionExpires = time.Second },
		"would last 6s":  func(c *Config) { c.Timers.Request = 2 * time.Second },
		"cannot be sent": func(c *Config) { c.Codecs = append(c.Codecs, "G729") },
	} {
		cfg := Config{User: alice, Server: netip.MustParseAddrPort("127.0.0.1:5060")}
		edit(&cfg)
		if _, err := Start(cfg); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
