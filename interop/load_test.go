//go:build linux

package interop

import (
	"syscall"
	"testing"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

func TestLoadSpreadsOverProcessesWhenFilesRunShort(t *testing.T) {
	needs(t, "sh")
	const flags = " load --groups 6 --members 10 --duration 2s --burst 1s --talking 1"
	config := start(t, "sh", "-c", rig.Talkburst()+flags+" --print-config").finish()
	server := serveFile(t, write(t, t.TempDir(), "load.yaml", config))
	wantAll(t, start(t, "sh", "-c", "ulimit -n 160; "+rig.Talkburst()+flags+" --json").finish(),
		"measuring", `"registered":60,"calls":6,"calls_failed":0`, `"extra_talkers":0`, `"packets_lost":0`, `"processes":3`, `"access_time":{"count":1`)

	interrupted := start(t, rig.Talkburst(), "load", "--groups", "6", "--duration", "1h")
	interrupted.await("measuring")
	interrupted.Stop(syscall.SIGINT)
	interrupted.await("60 users in 6 groups", "interrupted")
	server.await("u60@example.org devices=0", "u60@example.org devices=0")
}
