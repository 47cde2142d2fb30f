//go:build linux

package interop

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

// tshark returns the distinct lines of fields of the frames that pass a filter.
func tshark(t *testing.T, pcap, filter string, fields ...string) []string {
	t.Helper()
	// The ports are drawn at random, and some are those of other protocols.
	args := []string{"-n", "-r", pcap, "-o", "udp.try_heuristic_first:TRUE", "-o", "tcp.try_heuristic_first:TRUE", "-Y", filter, "-T", "fields", "-E", "separator=|"}
	for _, name := range fields {
		args = append(args, "-e", name)
	}
	out, err := exec.Command("tshark", args...).Output()
	check(t, err)
	return slices.Compact(slices.Sorted(strings.Lines(string(out))))
}

// This capture is the kernel's, so it also checks "talkburst decode" against a file that we did not write.
func TestTsharkReadsACall(t *testing.T) {
	needs(t, "tshark", "dumpcap")
	dir := t.TempDir()
	live, own := filepath.Join(dir, "live.pcapng"), filepath.Join(dir, "own.pcap")
	check(t, exec.Command("ip", "link", "set", "lo", "mtu", "1280").Run()) // so that INVITEs are fragmented
	t.Cleanup(func() { check(t, exec.Command("ip", "link", "set", "lo", "mtu", "65536").Run()) })
	dump := start(t, "tshark", "-n", "-l", "-i", "any", "-w", live, "-P", "-a", "duration:60")
	dump.await("Capture started")
	server := serveExample(t, "--pcap", own)
	alice, bob := exampleUA(t, "alice", "--explicit-grant"), exampleUA(t, "bob", "--transport", "tcp")
	carol, dave := exampleUA(t, "carol"), exampleUA(t, "dave")

	alice.do("call group fire", "floor_granted")
	for _, listener := range []program{bob, carol, dave} {
		listener.await("floor_taken")
	}
	bob.do("press 5", "floor_queued")
	bob.do("position", "floor_queued")
	dave.do("press", "floor_denied")
	carol.do("press 9", "floor_granted")
	carol.do("release")
	bob.await("floor_granted")
	bob.do("release", "floor_idle")
	for _, ua := range []program{alice, bob, carol, dave} {
		ua.finish()
	}
	server.Stop(syscall.SIGTERM)
	check(t, exec.Command("bash", "-c", "echo end >/dev/udp/127.0.0.1/9").Run())
	dump.await(` 9 Len=4`)
	dump.Stop(syscall.SIGINT)

	for _, pcap := range []string{live, own} {
		wantFloorFields(t, pcap)
		wantAll(t, start(t, rig.Talkburst(), "decode", "--check", pcap).finish(),
			"INVITE session_type=prearranged target=sip:fire@example.org mc_implicit_request=true\n",
			"Revoke cause=4 (pre-empted)", "~~>", " bob ", "INVITE to the grant", "Violations: none")
	}
	if tshark(t, live, "ip.flags.mf == 1", "ip.proto") == nil {
		t.Error("no datagram was fragmented")
	}
}

func wantFloorFields(t *testing.T, pcap string) {
	t.Helper()
	const field = "rtcp.app_data.mcptt."
	got := tshark(t, pcap, `rtcp.app.name == "MCPT" && !icmp`, "rtcp.app.subtype", field+"priority", field+"duration", "rtcp.mcptt.granted_partys_id",
		field+"perm_to_req_floor", field+"queue_pos_inf", field+"rej_cause.floor_deny", field+"rej_cause.floor_revoke")
	wantAll(t, "\n"+strings.Join(got, ""),
		"\n0|5||||||\n", "\n0|9||||||\n", // Request
		"\n1|0|30|||||\n", "\n1|9|30|||||\n", // Granted
		"\n2|0||sip:alice@example.org|1|||\n", "\n2|9||sip:carol@example.org|0|||\n", // Taken
		"\n3||||||5|\n", "\n4|||||||\n", "\n5|||||||\n", "\n6|||||||4\n", "\n8|||||||\n", "\n9|||||1||\n")
	wantAll(t, strings.Join(tshark(t, pcap, `sip.Method == "INVITE"`, "sdp.media.media", "sdp.media.proto", "mime_multipart.header.content-type"), ""),
		"audio,application|RTP/AVP,udp|application/sdp,application/vnd.3gpp.mcptt-info+xml")
	wantAll(t, strings.Join(tshark(t, pcap, "rtp && !icmp", "rtp.version", "rtp.p_type"), ""), "2|0\n")
	if bad := tshark(t, pcap, `(sip || rtp || rtcp) && !icmp && (_ws.malformed || _ws.expert.severity >= warning)`, "frame.number", "_ws.expert.message"); bad != nil {
		t.Errorf("tshark objects to frames of %s: %q", pcap, bad)
	}
}
