package server

import (
	"slices"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session/internal/rig"
)

// BenchmarkRequestToGranted presses again as soon as the floor is idle. interop/cmd/bench measures a quiet server beside a peer.
func BenchmarkRequestToGranted(b *testing.B) {
	alice, _ := start(b).fireCall("bob", "carol", "dave")
	buf := make([]byte, 200)
	var times []time.Duration
	for b.Loop() {
		alice.Floor.Hex(rig.Release)
		alice.Floor.Skip(buf)
		pressed := time.Now()
		alice.Floor.Hex(rig.Request)
		alice.Floor.Skip(buf)
		if times = append(times, time.Since(pressed)); buf[0] != 0x81 {
			b.Fatalf("%x is no Floor Granted", buf)
		}
	}
	slices.Sort(times)
	b.ReportMetric(float64(times[len(times)/2].Nanoseconds())/1000, "median-µs")
}
