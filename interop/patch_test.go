//go:build linux

package interop

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const (
	fireServer = `sip: {listen: udp://10.77.0.1:5060, identity: sip:mcptt@fire.example}
peers: [{id: sip:mcptt@police.example, address: udp://10.77.0.2:5060, password: shared, groups: [sip:patrol@police.example]}]
users: [{id: sip:alice@fire.example, password: secret}, {id: sip:bob@fire.example, password: secret}]
groups:
  - {id: sip:crew@fire.example, members: [{user: sip:alice@fire.example, type: dispatcher, priority: 5}, sip:bob@fire.example]}
  - {id: sip:incident@fire.example, constituents: [sip:crew@fire.example, sip:patrol@police.example]}`
	policeServer = `sip: {listen: udp://10.77.0.2:5060, identity: sip:mcptt@police.example}
peers: [{id: sip:mcptt@fire.example, password: shared, may_patch: [sip:patrol@police.example]}]
users: [{id: sip:pat@police.example, password: secret}, {id: sip:sam@police.example, password: secret}]
groups: [{id: sip:patrol@police.example, members: [{user: sip:pat@police.example, emergency: true}, sip:sam@police.example]}]`
)

func TestTwoServersPatchTheirGroups(t *testing.T) {
	needs(t, "tshark")
	lan, pcap := newLAN(t, 2), filepath.Join(t.TempDir(), "police.pcap")
	fire, police := lan[0].serve(fireServer), lan[1].serve(policeServer, "--pcap", pcap)
	alice, bob := lan[0].ua("alice@fire.example", lan[0].ip), lan[0].ua("bob@fire.example", lan[0].ip)
	pat, sam := lan[1].ua("pat@police.example", lan[1].ip), lan[1].ua("sam@police.example", lan[1].ip)
	alice.do("call group crew", "floor_granted")
	alice.do("release", "floor_idle")
	pat.do("call group patrol", "floor_granted")
	sam.await("floor_taken")
	sam.do("press", "floor_queued")

	// The talker of a running call keeps the floor, and the queues become one.
	alice.do("patch incident", `group_patched","target`)
	bob.await(`floor_taken.*sip:pat@police`)
	sam.await("floor_queued")
	bob.do("press", `floor_queued.*"position":2`)
	pat.do("release")
	sam.await("floor_granted")
	alice.await(`floor_taken.*sip:sam@police`)
	pat.do("emergency", "floor_granted")
	alice.await(`urgency_changed.*"emergency","by":"sip:pat@police`)
	pat.do("cancel emergency")
	alice.await(`urgency_changed.*"normal"`)

	// The link dies: each side goes on alone. When it is back, the patch is too.
	lan[1].moveTo("br1")
	bob.await("floor_granted")
	police.await("link lost", "group split")
	pat.do("release", "floor_idle")
	sam.do("press", "floor_granted")
	lan[1].moveTo("br0")
	sam.await(`floor_revoked.*"cause":4`)
	pat.await(`floor_taken.*sip:bob@fire`)

	alice.do("split incident", "group_split")
	pat.await("floor_idle")
	alice.do("patch incident", "group_patched")
	sam.await(`floor_idle`, `floor_taken.*sip:bob@fire`)
	sam.do("press", "floor_queued")
	fire.Stop(syscall.SIGKILL)
	sam.await("floor_granted")
	pat.finish()
	sam.finish()
	police.Stop(syscall.SIGINT)
	alice.Stop(syscall.SIGKILL)
	bob.Stop(syscall.SIGKILL)

	wantAll(t, start(t, rig.Talkburst(), "decode", "--check", pcap).finish(), "floor_state=floor-taken", "track=", "(temporary group)")
	const field = "rtcp.app_data.mcptt."
	wantAll(t, strings.Join(tshark(t, pcap, field+"floor_participant_ref", "rtcp.app.subtype", field+"queueing_cap", "rtcp.mcptt.participant_type", field+"user_id"), ""),
		"0|1|unknown|sip:sam@police.example\n", "1|1|unknown|\n", "9|1|unknown|\n")
}
