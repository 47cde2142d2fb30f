//go:build linux

package interop

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

func TestTheScreenInTmux(t *testing.T) {
	needs(t, "tmux")
	server, socket := serveExample(t), filepath.Join(t.TempDir(), "tmux")
	tmux := func(args ...string) string {
		t.Helper()
		out, err := exec.Command("tmux", append([]string{"-f", "/dev/null", "-S", socket}, args...)...).CombinedOutput()
		if err != nil {
			t.Fatalf("tmux %v: %v: %s", args, err, out)
		}
		return string(out)
	}
	shows := func(pieces ...string) {
		t.Helper()
		for _, piece := range pieces {
			eventually(t, piece+" on the screen", func() bool { return strings.Contains(tmux("capture-pane", "-p"), piece) })
		}
	}
	tmux("new-session", "-d", "-x", "100", "-y", "30", rig.Talkburst()+" ua --user sip:alice@example.org --password secret; echo status $?; read line")
	t.Cleanup(func() { tmux("kill-server") })
	shows("NO CALL", "200/REGISTER")

	bob := exampleUA(t, "bob")
	bob.do("call group fire", "floor_granted")
	shows("LISTENING to sip:bob@example.org", "U: has no permission", "receiving")
	tmux("send-keys", "Space")
	shows("QUEUED at position 1", "<- QueuePositionInfo position=1")
	bob.do("release", `floor_taken.*alice`)
	shows("YOU HAVE THE FLOOR", "sending")
	tmux("send-keys", "Space")
	shows("THE FLOOR IS IDLE")

	bob.do("press", "floor_granted")
	tmux("send-keys", "9", "Space")
	bob.await("floor_revoked")
	tmux("send-keys", ":", "hungup", "Enter")
	shows(`the nearest is "hangup"`)
	tmux("send-keys", "q")
	shows("status 0")
	bob.await("call_released")
	server.await(`alice.* devices=0`)
}
