package scenario

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
)

// rewriting changes the server's floor messages in one direction. False drops a message.
func rewriting(sent bool, change func(*floor.Message) bool) session.Filter {
	return func(p session.Packet, pass func([]byte)) {
		messages, _ := floor.Parse(p.Data)
		if p.Protocol != session.Floor || p.Sent != sent || len(messages) != 1 {
			pass(p.Data)
		} else if change(&messages[0]) {
			pass(must(messages[0].Marshal()))
		}
	}
}

// leaking sends the voice that the server keeps back to whoever has been sent voice before, if leak says so.
// ever tells whether the talker's voice has been relayed before, and none whether any is relayed now.
func leaking(leak func(ever, none bool) bool) session.Filter {
	var mu sync.Mutex
	listeners, relayed, talkers := map[netip.AddrPort]bool{}, map[[2]string]bool{}, map[netip.AddrPort]bool{}
	return func(p session.Packet, pass func([]byte)) {
		if pass(p.Data); p.Protocol != session.RTP {
			return
		}
		mu.Lock()
		defer mu.Unlock()
		payload := string(p.Data[12:])
		if p.Sent {
			listeners[p.Remote], relayed[[2]string{payload, p.Remote.String()}] = true, true
			return
		}
		none := true
		for to := range listeners {
			none = none && !relayed[[2]string{payload, to.String()}]
		}
		for to := range listeners {
			if to != p.Remote && !relayed[[2]string{payload, to.String()}] && leak(talkers[p.Remote], none) {
				conn := must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)))
				_, _ = conn.Write(p.Data)
				_ = conn.Close()
			}
		}
		talkers[p.Remote] = talkers[p.Remote] || !none
	}
}

func TestThePackCatchesBrokenServers(t *testing.T) {
	var rising sync.Mutex
	var priority uint8
	for name, tc := range map[string]struct {
		fault func() session.Filter
		red   []string
	}{
		"two grants at once": {func() session.Filter {
			return rewriting(true, func(m *floor.Message) bool {
				if m.Type == floor.QueuePositionInfo || m.Type == floor.Deny {
					*m = floor.Message{Type: floor.Granted}
				}
				return true
			})
		}, []string{"floor-simultaneous-requests", "floor-deny-while-taken", "queue-granted-on-release", "preemption"}},
		"the queue ignores priority": {func() session.Filter {
			return rewriting(false, func(m *floor.Message) bool { m.Priority.Present = m.Priority.Value > 5; return true })
		}, []string{"queue-order-of-priority"}},
		"the queue serves the last first": {func() session.Filter {
			return rewriting(false, func(m *floor.Message) bool {
				rising.Lock()
				defer rising.Unlock()
				if m.Type == floor.Request {
					priority++
					m.Priority = floor.Some(priority)
				}
				return true
			})
		}, []string{"queue-order-of-arrival"}},
		"no Revoke": {func() session.Filter {
			return rewriting(true, func(m *floor.Message) bool { return m.Type != floor.Revoke })
		}, []string{"preemption", "timer-stop-talking", "voice-without-floor"}},
		"a non-holder's voice is relayed": {func() session.Filter {
			return leaking(func(ever, _ bool) bool { return !ever })
		}, []string{"voice-without-floor"}},
		"voice after Floor Release": {func() session.Filter {
			return leaking(func(ever, none bool) bool { return ever && none })
		}, []string{"voice-after-floor-release", "preemption-ignored"}},
		"voice after BYE": {func() session.Filter {
			return leaking(func(_, none bool) bool { return !none })
		}, []string{"voice-after-leaving"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ran := 0
			for _, s := range must(ServerPack.Load()) {
				red := slices.Contains(tc.red, s.Name)
				if !red && s.Name != "group-call-explicit-grant" { // none of the faults touches this one
					continue
				}
				r, want := runnerFor(t, func(c *server.Config) { c.Filter = tc.fault() }), Passed
				if red {
					r.Timeout, want = time.Second, Failed
					ran++
				}
				result := r.Run(t.Context(), s)
				if wantVerdict(t, result, want); red && result.Line < 6 && s.Name != "timer-stop-talking" {
					t.Errorf("%s fails in its opening lines, which the fault leaves alone: %s", s.Name, result.Step)
				}
			}
			if ran != len(tc.red) {
				t.Errorf("the pack lacks one of %v", tc.red)
			}
		})
	}
}
