package media

import (
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	costListeners = 100
	costRound     = 20 // packets, which fit a listener's socket
)

func threadTime(b *testing.B) time.Duration {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now); err != nil {
		b.Fatal(err)
	}
	return time.Duration(now.Nano())
}

// round returns the CPU time of relaying some packets. The clients' work is left out, and all packets must arrive.
func (c *protectedCall) round(b *testing.B) time.Duration {
	packets, buf := c.say(costRound), make([]byte, 200)
	start := threadTime(b)
	for _, data := range packets {
		c.relay.onAudio(c.relay.lanes[0], c.talker.Addr, data)
	}
	spent := threadTime(b) - start
	for _, l := range c.listeners {
		for range packets {
			l.Skip(buf)
		}
	}
	return spent
}

// Each kind takes turns with a clear call, so that a busy machine slows both. Clear against clear shows the noise.
func BenchmarkProtectedFanOut(b *testing.B) {
	for _, p := range protections {
		b.Run(p.name, func(b *testing.B) {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			c, reference := p.call(b, costListeners), protection{}.call(b, costListeners)
			var spent, base time.Duration
			for b.Loop() {
				spent += c.round(b)
				base += reference.round(b)
			}
			b.ReportMetric(0, "ns/op") // it would include the clients
			b.ReportMetric(float64(spent)/float64(b.N*costRound*costListeners), "cpu-ns/packet")
			b.ReportMetric(float64(spent)/float64(base), "x-clear")
		})
	}
}
