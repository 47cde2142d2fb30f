//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

type times struct {
	P50 float64 `json:"p50_ms"`
	P99 float64 `json:"p99_ms"`
	Max float64 `json:"max_ms"`
}

// outcome is the JSON of "talkburst load", and what the server used meanwhile.
type outcome struct {
	Access        times `json:"access_time"`
	InSurge       times `json:"access_time_in_surge"`
	MouthToEar    times `json:"mouth_to_ear"`
	AllJoined     times `json:"all_joined"`
	Calls         int   `json:"calls"`
	CallsFailed   int   `json:"calls_failed"`
	CallsDropped  int   `json:"calls_dropped"`
	JoinsMissed   int   `json:"joins_missed"`
	PressesFailed int   `json:"presses_failed"`
	ExtraTalkers  int   `json:"extra_talkers"`
	Packets       int   `json:"packets_expected"`
	Lost          int   `json:"packets_lost"`
	ClippedStart  int   `json:"packets_clipped_at_start"`
	ClippedEnd    int   `json:"packets_clipped_at_end"`
	Generator     struct {
		Limit bool `json:"was_the_limit"`
	} `json:"generator"`

	// resident is the server's memory in KB in each second of the measurement, and cpu its time in all of it.
	resident []float64
	cpu      time.Duration
	// grants and echoes are the probe's times in µs.
	grants, echoes []float64
}

func (o outcome) failures() float64 {
	return float64(o.CallsFailed + o.CallsDropped + o.JoinsMissed + o.PressesFailed + o.ExtraTalkers)
}

func (o outcome) caveat() string {
	if o.Generator.Limit {
		return "; the generator was the limit"
	}
	return ""
}

// probeGroup is for a client of the benchmark's own, beside the generator's.
var probeGroup = strings.NewReplacer("sip:\n", "sip:\n  trusted: 127.0.0.1/32\n",
	"groups:\n", "  - id: sip:u0@example.org\n  - id: sip:u999999@example.org\ngroups:\n"+
		"  - {id: sip:g0@example.org, kind: chat, members: [{user: sip:u0@example.org}, {user: sip:u999999@example.org}]}\n")

// probe times requests from one client that has nothing else to do, and echoes in between, for a second.
// It shows how much of the generator's figure is the server's, and how much the machine's.
func (b *bench) probe(o *outcome) (second func()) {
	b.peer("echo", echoAddress)
	c, own := b.core(serverAddress), b.listen(1<<21)
	c.join(999999, 0, describe(netip.MustParseAddrPort("127.0.0.2:7"), 9))
	media, _ := c.join(0, 0, describe(netip.AddrPortFrom(own.addr.Addr(), 9), own.addr.Port()))
	return func() {
		for end := time.Now().Add(time.Second); time.Now().Before(end); {
			grant, echo := own.grantAndEcho(media[1])
			o.grants, o.echoes = append(o.grants, grant), append(o.echoes, echo)
		}
	}
}

func (b *bench) load(duration time.Duration, flags string) outcome {
	return b.loadWith(duration, flags, false)
}

// loadWith runs the generator against a fresh server.
func (b *bench) loadWith(duration time.Duration, flags string, probed bool) (o outcome) {
	b.scoped(func() {
		args := append([]string{"load", "--json", "--duration", duration.String()}, strings.Fields(flags)...)
		server := b.serve(probeGroup.Replace(string(must(exec.Command(rig.Talkburst(), append(args, "--print-config")...).Output()))))
		second := func() { time.Sleep(time.Second) }
		if probed {
			second = b.probe(&o)
		}
		generator := b.adopt(rig.Start(b.dir, rig.Talkburst(), args...))
		for !strings.Contains(generator.Output(), "measuring") {
			must(generator.Await(`registering|calling|measuring`))
		}
		o.cpu = server.cost(func() {
			for range duration / time.Second {
				second()
				o.resident = append(o.resident, server.resident())
			}
		})
		_ = generator.Wait(2 * time.Minute) // the figures say what has failed
		check(json.Unmarshal([]byte(must(generator.Await(`(?m)^\{.*`))), &o))
	})
	return o
}

const crowd = "--groups 500 --members 20"

func (b *bench) crowd() {
	const duration = 30 * time.Second
	o := b.loadWith(duration, crowd, true)
	b.report("10,000 in 500 groups, a fifth talking: p99 access time",
		fmt.Sprintf("p50 %.2f ms; the server used %.2f cores%s", o.Access.P50, o.cpu.Seconds()/duration.Seconds(), o.caveat()), o.Access.P99, 5, " ms")
	note("The same, seen by one client that is not the generator's", fmt.Sprintf("p50 %.2f ms, p99 %.2f ms; UDP echo %.2f ms, %.2f ms",
		median(o.grants)/1000, percentile(o.grants, 99)/1000, median(o.echoes)/1000, percentile(o.echoes, 99)/1000))
	b.report("The same: packets lost or clipped, and failures", fmt.Sprintf("of %d; mouth to ear p99 %.1f ms", o.Packets, o.MouthToEar.P99),
		float64(o.Lost+o.ClippedStart+o.ClippedEnd)+o.failures(), 0, "")
	o = b.load(10*time.Second, crowd+" --surge 50")
	b.report("The same while 1,000 more join within 1 s: p99 access time", fmt.Sprintf("%d lost, %.0f failures%s", o.Lost, o.failures(), o.caveat()), o.InSurge.P99, 50, " ms")
}

func (b *bench) thousand() {
	const calls = " --groups 1 --call-bursts 1 --burst 1s --talking 0.5 --late 0 --contend 0"
	large := b.load(20*time.Second, "--members 1000"+calls)
	b.report("Call to 1,000 members: all joined and told, slowest of 10",
		fmt.Sprintf("median %.0f ms, %.0f failures", large.AllJoined.P50, large.failures()), large.AllJoined.Max+1000*large.failures(), 1000, " ms")
	small := b.load(20*time.Second, "--members 100"+calls)
	b.report("Those calls against calls to 100", fmt.Sprintf("%.0f and %.0f ms of CPU", large.cpu.Seconds()*1000, small.cpu.Seconds()*1000), float64(large.cpu)/float64(small.cpu), 10, "x")
}

// memory waits for the transactions of the set-up to end.
func (b *bench) memory() {
	o := b.load(40*time.Second, crowd+" --talking 0")
	whole := o.resident[len(o.resident)-1]
	b.report("Memory per idle participant, of 10,000", fmt.Sprintf("the whole process is %.0f MB", whole/1024), whole/10000, 30, " KB")
}

func (b *bench) soakTest() {
	o := b.load(b.soak, "--groups 100 --members 10 --call-bursts 2 --burst 1s --talking 0.5")
	fifth := len(o.resident) / 5
	early, late := median(o.resident[fifth:2*fifth]), median(o.resident[4*fifth:])
	b.report(fmt.Sprintf("Memory in a soak of %v: last fifth against second", b.soak),
		fmt.Sprintf("%.0f and %.0f MB, peak %.0f; %d calls, %.0f failures", late/1024, early/1024, slices.Max(o.resident)/1024, o.Calls, o.failures()), late/early, 1.05, "x")
}

// saturation sends ever more voice through groups of 100, until the server cannot deliver it in time.
func (b *bench) saturation() {
	for _, groups := range []int{50, 100, 150, 190} {
		var delivered, cores float64
		b.scoped(func() {
			crews := b.crews(groups, 99)
			r := b.talkburstRelay(crews)
			r.prepare()
			start := time.Now()
			cost := r.cost(func() { r.speak(crews, true) })
			took := time.Since(start)
			check(syscall.Kill(r.PID(), syscall.SIGSTOP)) // so that it cannot catch up while the packets are counted
			delivered, cores = float64(drain(crews))/float64(frames*groups*99), cost.Seconds()/took.Seconds()
		})
		if note(fmt.Sprintf("%d listeners, all hearing voice", groups*99), fmt.Sprintf("%.2f cores, %.1f%% delivered in time", cores, 100*delivered)); delivered < 0.99 {
			return
		}
	}
}
