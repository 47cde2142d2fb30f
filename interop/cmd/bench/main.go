//go:build linux

// Bench measures the talkburst server beside its peers, each in a process of its own, in a network
// namespace. It prints a table of figures and targets, and exits with 1 if a target is missed.
package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

// bench is one run. Its measurements panic on any failure, which ends the run and its processes.
type bench struct {
	dir     string
	soak    time.Duration
	console bool
	servers int
	missed  int
	undo    []func()
}

var parts = []struct {
	name string
	run  func(*bench)
}{
	{"fanout", (*bench).fanOut}, {"grant", (*bench).grant}, {"legs", (*bench).legs}, {"crowd", (*bench).crowd},
	{"thousand", (*bench).thousand}, {"memory", (*bench).memory}, {"queue", (*bench).queue}, {"saturation", (*bench).saturation},
	{"setup", (*bench).setUp}, {"soak", (*bench).soakTest},
}

func main() {
	var b bench
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	only := flag.String("run", "", "run only the parts that match this `regexp`: "+strings.Join(names, ", "))
	peer := flag.String("peer", "", "play a peer; the benchmark does this itself")
	flag.BoolVar(&b.console, "console", true, "make the requests of an open console to each server")
	flag.DurationVar(&b.soak, "soak", 10*time.Minute, "the length of the soak")
	if flag.Parse(); *peer != "" {
		playPeer(*peer, flag.Args())
		return
	}
	check(rig.Isolate())
	b.dir = must(os.MkdirTemp("", "talkburst-bench"))
	cpu := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(append(must(os.ReadFile("/proc/cpuinfo")), "model name: unknown"...))[1]
	fmt.Printf("%d cores of %s, %s\n\n| Work | Measured | Figure | Target | |\n|---|---|---|---|---|\n", runtime.NumCPU(), cpu, runtime.Version())
	for _, p := range parts {
		if must(regexp.MatchString(*only, p.name)) {
			b.scoped(func() { p.run(&b) })
		}
	}
	if check(os.RemoveAll(b.dir)); b.missed > 0 {
		os.Exit(1)
	}
}

// scoped runs f, and then stops the processes and closes the sockets that it has made.
func (b *bench) scoped(f func()) {
	outer := b.undo
	b.undo = nil
	defer func() {
		for _, undo := range slices.Backward(b.undo) {
			undo()
		}
		b.undo = outer
	}()
	f()
}

// report prints a figure that must be at most the limit.
func (b *bench) report(work, measured string, figure, limit float64, unit string) {
	verdict := "met"
	if !(figure <= limit) {
		verdict = "MISSED"
		b.missed++
	}
	fmt.Printf("| %s | %s | %.2f%s | %g%[4]s | %[6]s |\n", work, measured, figure, unit, limit, verdict)
}

// note prints a figure that has no target.
func note(work, measured string) { fmt.Printf("| %s | %s | | | |\n", work, measured) }

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func percentile(values []float64, percent int) float64 {
	return slices.Sorted(slices.Values(values))[len(values)*percent/100]
}

func median(values []float64) float64 { return percentile(values, 50) }

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
