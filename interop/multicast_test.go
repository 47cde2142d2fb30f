//go:build linux

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestMulticastAndItsFallBack(t *testing.T) {
	for family, group := range map[string]string{"ip": "239.77.0.1", "ipv6": "[ff15::77]"} {
		t.Run(family, func(t *testing.T) {
			t.Parallel()
			needs(t, "tshark")
			lan, dir := newLAN(t, 3), t.TempDir()
			address, pcap, heard := lan[0].ip, filepath.Join(dir, "server.pcap"), filepath.Join(dir, "bob.wav")
			if family == "ipv6" {
				address = "[" + lan[0].ip6 + "]"
			}
			server := lan[0].serve(fmt.Sprintf(`sip: {listen: "udp://%s:5060", identity: sip:mcptt@x.example}
users: [{id: sip:alice@x.example, password: secret}, {id: sip:bob@x.example, password: secret}, {id: sip:carol@x.example, password: secret}]
groups: [{id: sip:wide@x.example, multicast: "%s:30000", members: [sip:alice@x.example, sip:bob@x.example, sip:carol@x.example]}]`, address, group), "--pcap", pcap)
			alice := lan[0].ua("alice@x.example", address)
			bob, carol := lan[1].ua("bob@x.example", address, "--multicast", "--record", heard), lan[2].ua("carol@x.example", address, "--multicast")
			alice.do("call group wide", "floor_granted")
			bob.await("multicast_started")
			carol.await("multicast_started")
			alice.do("release")
			carol.await("floor_idle")
			alice.do("press")
			carol.await("floor_taken")

			// The switch stops passing multicast to Carol, who thereby misses Floor Idle. Neighbour discovery is multicast too, but has been done.
			lan[2].bridge.run("bridge link set dev " + lan[2].port + " mcast_flood off")
			alice.do("release")
			carol.await("multicast_stopped|floor_idle", "multicast_stopped|floor_idle")
			alice.do("press")
			carol.await("floor_taken")
			lan[2].bridge.run("bridge link set dev " + lan[2].port + " mcast_flood on")
			carol.await("multicast_started")
			alice.do("release")
			bob.await("floor_idle", "floor_idle", "floor_idle")
			for _, ua := range []program{bob, carol, alice} {
				ua.finish()
			}
			server.Stop(syscall.SIGTERM)

			spoken := len(tshark(t, pcap, "udp.length == 180 && "+family+".dst == "+strings.Trim(address, "[]"), "udp.payload"))
			byMulticast := len(tshark(t, pcap, "udp.dstport == 30000", "frame.number"))
			toBob := len(tshark(t, pcap, "udp.length == 180 && (ip.dst == "+lan[1].ip+" || ipv6.dst == "+lan[1].ip6+")", "frame.number"))
			recording, err := os.Stat(heard)
			check(t, err)
			// Bob hears each packet once, though a few may come both ways, or neither if he is invited late.
			if frames := int(recording.Size()-44) / 320; byMulticast == 0 || frames > spoken || frames <= toBob {
				t.Errorf("of %d packets, %d went by multicast and %d to Bob, who has recorded %d", spoken, byMulticast, toBob, frames)
			}
			wantAll(t, strings.Join(tshark(t, pcap, "udp.dstport == 30002", "rtcp.app.name", "rtcp.app.subtype"), ""), "MCMC|0\n", "MCMC|1\n", "MCPT|2\n", "MCPT|5\n")
		})
	}
}
