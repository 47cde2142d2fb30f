package scenario

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func runnerFor(t *testing.T, edit func(*server.Config)) *Runner {
	t.Helper()
	cfg := must(config.Parse("server.yaml", ServerConfig)).Server
	cfg.Listen, cfg.MediaPorts = []sip.Listener{{Network: sip.UDP, Addr: netip.MustParseAddrPort("127.0.0.1:0")}}, server.PortRange{}
	if edit != nil {
		edit(&cfg)
	}
	r := &Runner{Accounts: AccountsOf(cfg)}
	stop := must(r.StartServer(cfg))
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		if err := stop(ctx); err != nil {
			t.Error(err)
		}
	})
	return r
}

func wantVerdict(t *testing.T, r Result, want Verdict) {
	t.Helper()
	if r.Verdict != want {
		var ladder strings.Builder
		_ = new(trace.Ladder).Draw(&ladder, r.Ladder)
		t.Errorf("%s:%d has %s: %s: %s, %q\n%s", r.File, r.Line, r.Verdict, r.Step, r.Problem, r.Came, &ladder)
	}
}

// The command's tests run the pack over UDP and IPv4.
func TestThePackElsewhere(t *testing.T) {
	for name, edit := range map[string]func(*server.Config){
		"tcp":  func(c *server.Config) { c.Listen[0].Network = sip.TCP },
		"ipv6": func(c *server.Config) { c.Listen[0].Addr = netip.MustParseAddrPort("[::1]:0") },
		"strict": func(c *server.Config) {
			for i := range c.Users {
				c.Users[i].Strict = true
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := runnerFor(t, edit)
			for _, s := range must(ServerPack.Load()) {
				want := Passed
				if name == "ipv6" && strings.HasPrefix(s.Name, "multicast") {
					continue // the group's address is of IPv4, and the interop tests have a link for IPv6
				}
				if s.needsDrafts && name == "strict" {
					want = Skipped
				}
				wantVerdict(t, r.Run(t.Context(), s), want)
			}
		})
	}
}

const preamble = "ua alice bob\nalice call group fire\nalice expect floor_granted\nbob expect floor_taken\n"

func TestWhatMakesAScenarioFail(t *testing.T) {
	r := runnerFor(t, nil)
	for steps, want := range map[string]string{
		"bob press\nbob expect QueuePositionInfo position=2 within 1s":                           "6: it did not come within 1s [QueuePositionInfo position=1 queue_priority=0]",
		"bob press\nbob expect no QueuePositionInfo for 5s":                                      "6: it came, and must not",
		"bob press\nbob expect QueuePositionInfo after 1m":                                       "6: it came too early",
		"bob expect voice\nbob expect no voice talker=alice for 5s":                              "6: it came, and must not [voice talker=sip:alice@example.org]",
		"bob press\nbob expect floor_queued\nbob release\nbob expect floor_queued within 100ms":  "8: it did not come",
		"bob delay 200ms sent Request\nbob press\nwait 1s\nbob expect floor_queued within 100ms": "8: it came too late",
		"bob drop sent Release": "5: no such message passed",
		"bob position":          "5: no request is queued",
	} {
		result := r.Run(t.Context(), must(Parse("a.txt", []byte(preamble+steps))))
		if got := fmt.Sprint(result.Line, ": ", result.Problem, " ", result.Came); result.Verdict != Failed || !strings.HasPrefix(got, want) || len(result.Ladder) < 5 {
			t.Errorf("%q: want %q, got %s: %s", steps, want, result.Verdict, got)
		}
	}
}

func TestFaultsDoWhatTheySay(t *testing.T) {
	r := runnerFor(t, nil)
	for _, steps := range []string{
		"bob duplicate sent Request\nbob press\nbob expect QueuePositionInfo\nbob expect QueuePositionInfo\nbob expect no QueuePositionInfo",
		"bob drop sent Request 2 times\nbob press\nbob expect QueuePositionInfo after 1s",
		"bob reorder sent Request\nbob press\nbob release\nbob expect Taken\nbob expect QueuePositionInfo",
		"bob send sip\n| OPTIONS {psi} SIP/2.0\n| Via: SIP/2.0/UDP {local};branch=z9hG4bK{unique}\n| From: <{user}>;tag=1\n| To: <{psi}>\n" +
			"| Call-ID: 1\n| CSeq: 1 OPTIONS\n| Content-Length: {length}\n|\n| hello\nbob expect 200/OPTIONS Allow~invite",
	} {
		wantVerdict(t, r.Run(t.Context(), must(Parse("a.txt", []byte(preamble+steps)))), Passed)
	}
}

func TestANameThatTheAccountsLack(t *testing.T) {
	r := runnerFor(t, nil)
	err := r.Check(must(Parse("a.txt", []byte("ua alice fire\nalice call group fier\nalice expect Taken talker=bib"))))
	for _, want := range []string{`a.txt:1: unknown account "fire"`, `a.txt:2: unknown user or group "fier"; the nearest is "fire"`, `a.txt:3: `} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q in %v", want, err)
		}
	}
}

func TestReportsHoldNoSecret(t *testing.T) {
	r := runnerFor(t, nil)
	alice := r.Accounts.users["alice"]
	alice.Token = "the-token"
	r.Accounts.users["alice"], r.Timeout = alice, 10*time.Second
	rows := r.Run(t.Context(), must(Parse("a.txt", []byte("ua alice\nalice authorise\nalice expect 200")))).Ladder
	i := slices.IndexFunc(rows, func(r trace.Row) bool { return r.Label == "PUBLISH" })
	if text := rows[i].Detail; strings.Contains(text, "the-token") || !strings.Contains(text, `response="..."`) || !strings.Contains(text, "mcptt-access-token") {
		t.Errorf("got %s", text)
	}
}

func TestTimersThatThePackLeavesOut(t *testing.T) {
	for name, tc := range map[string]struct {
		edit func(*server.Config)
		text string
	}{
		"TNG3": {func(c *server.Config) { c.Groups[0].MaxDuration = 2 * time.Second }, preamble + "alice,bob expect BYE after 2s"},
		"private call": {
			func(c *server.Config) { c.MaxPrivateDuration = 2 * time.Second },
			"ua alice bob\nalice call private bob\nalice expect floor_granted\nalice,bob expect BYE after 2s",
		},
		"T132": {nil, strings.Replace(preamble, "alice bob", "alice bob with confirm-grant", 1) +
			"bob press\nbob expect floor_queued\nalice release\nbob expect Granted\nbob expect sent Release after 2s\nalice expect Idle\nalice expect no voice talker=bob"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantVerdict(t, runnerFor(t, tc.edit).Run(t.Context(), must(Parse("a.txt", []byte(tc.text)))), Passed)
		})
	}
}
