//go:build linux

package interop

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

func radioCommand(n int, address string, args ...string) []string {
	return append([]string{rig.Talkburst(), "ua", "--json", "--user", fmt.Sprintf("sip:radio%d@x.example", n), "--off-network", address, "--group", "fire"}, args...)
}

// startRadios returns a UA on each host, all in one call.
func startRadios(hosts []*host, address string, args ...string) (radios []program) {
	for n, h := range hosts {
		radio := h.start(radioCommand(n, address, args...)...)
		radio.await("call_established")
		radios = append(radios, radio)
	}
	return radios
}

func multicastLAN(t *testing.T, count int) []*host {
	t.Helper()
	lan := newLAN(t, count)
	for _, h := range lan {
		h.run("ip route add 224.0.0.0/4 dev eth0")
	}
	return lan
}

// talkerOf returns "me" if the radio has the floor by its last event, and otherwise whom it last named.
func talkerOf(radio program) (talker string) {
	for line := range strings.Lines(radio.Output()) {
		var e struct{ Event, Talker string }
		if json.Unmarshal([]byte(line), &e) != nil {
			continue
		}
		switch e.Event {
		case "floor_granted":
			talker = "me"
		case "floor_taken", "floor_idle", "floor_revoked":
			talker = e.Talker
		}
	}
	return talker
}

// oneTalker waits until one radio has the floor and all the others name it.
func oneTalker(t *testing.T, radios []program) (talker int) {
	t.Helper()
	eventually(t, "agreement on one talker", func() bool {
		views := make([]string, len(radios))
		for n, radio := range radios {
			views[n] = talkerOf(radio)
		}
		if talker = slices.Index(views, "me"); talker < 0 {
			return false
		}
		return !slices.ContainsFunc(slices.Delete(views, talker, talker+1), func(view string) bool { return view != fmt.Sprintf("sip:radio%d@x.example", talker) })
	})
	return talker
}

func TestFivePressAtOnceOffNetwork(t *testing.T) {
	for family, address := range map[string]string{"IPv4": "239.77.0.9:8809", "IPv6": "[ff15::79]:8809"} {
		t.Run(family, func(t *testing.T) {
			t.Parallel()
			radios := startRadios(multicastLAN(t, 5), address)
			for _, radio := range radios {
				radio.do("press")
			}
			first := oneTalker(t, radios)
			for n, radio := range radios {
				if n != first {
					radio.await("floor_queued")
				}
			}
			// The queue travels with the floor, so each gets one turn.
			turns := []int{first}
			for len(turns) < len(radios) {
				last := radios[turns[len(turns)-1]]
				last.do("release")
				eventually(t, "the release", func() bool { return talkerOf(last) != "me" })
				turns = append(turns, oneTalker(t, radios))
			}
			for n, radio := range radios {
				if grants := strings.Count(radio.finish(), "floor_granted"); grants != 1 {
					t.Errorf("radio %d had the floor %d times, in the turns %v", n, grants, turns)
				}
			}
		})
	}
}

func TestTheOffNetworkTalkerIsKilled(t *testing.T) {
	t.Parallel()
	radios := startRadios(multicastLAN(t, 3), "239.77.0.9", "--timer", "T203=1500ms", "--timer", "T233=1s")
	radios[2].do("press", "floor_granted")
	oneTalker(t, radios)
	radios[1].do("press", "floor_queued")
	radios[2].Stop(syscall.SIGKILL)
	radios[1].await("floor_granted")
	if talker := oneTalker(t, radios[:2]); talker != 1 {
		t.Errorf("radio %d talks", talker)
	}
}

func TestAnOffNetworkPartitionHeals(t *testing.T) {
	t.Parallel()
	lan := multicastLAN(t, 4)
	radios := startRadios(lan, "239.77.0.9")
	lan[2].moveTo("br1")
	lan[3].moveTo("br1")
	radios[0].do("press 3", "floor_granted")
	radios[2].do("press 7", "floor_granted")
	radios[1].await(`"talker":"sip:radio0`)
	radios[3].await(`"talker":"sip:radio2`)

	lan[2].moveTo("br0")
	lan[3].moveTo("br0")
	radios[0].await("floor_revoked")
	if talker := oneTalker(t, radios); talker != 2 {
		t.Errorf("radio %d talks, and radio 2 has the higher priority", talker)
	}
}

func TestOffNetworkOnOneHost(t *testing.T) {
	t.Parallel()
	needs(t, "unshare", "nsenter", "tshark")
	h, dir := newNamespace(t), t.TempDir()
	h.start(radioCommand(0, "239.77.0.9")...).await("ip route add")
	h.run("ip route add 224.0.0.0/4 dev lo")

	pcap, heard := filepath.Join(dir, "air.pcap"), filepath.Join(dir, "heard.wav")
	radios := startRadios([]*host{h, h}, "239.77.0.9")
	listener := h.start(radioCommand(2, "239.77.0.9", "--pcap", pcap, "--record", heard)...)
	listener.await("call_established")
	radios[0].do("press 4", "floor_granted")
	radios[1].do("press 2", "floor_queued")
	listener.do("press 1", "floor_queued")
	radios[0].do("release")
	listener.await(`"talker":"sip:radio1`)
	radios[1].do("wait 200ms\nrelease")
	listener.await("floor_granted")
	listener.finish()

	if samples, _ := readWAV(t, heard); toneFrames(samples) == 0 {
		t.Error("the recording has no tone")
	}
	wantAll(t, strings.Join(tshark(t, pcap, "rtcp.app.name == MCPT", "rtcp.app.subtype", "rtcp.app_data.mcptt.user_id", "rtcp.mcptt.queued_user_id"), ""),
		"0|sip:radio1@x.example|\n", "9|sip:radio0@x.example|sip:radio1@x.example\n", "1|sip:radio1@x.example|sip:radio2@x.example\n")
	wantAll(t, start(t, rig.Talkburst(), "decode", "--check", pcap).finish(), "Announcement group=sip:fire@x.example", "Accept", "waiting=")
}
