package load

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
)

// Result is what a run has measured. The JSON names are a promise to scripts.
type Result struct {
	Users       int     `json:"users"`
	Groups      int     `json:"groups"`
	Seconds     float64 `json:"seconds"`
	Interrupted bool    `json:"interrupted"`

	Access        trace.Percentiles `json:"access_time"`
	EndToEnd      trace.Percentiles `json:"end_to_end_access_time"`
	MouthToEar    trace.Percentiles `json:"mouth_to_ear"`
	LateEntry     trace.Percentiles `json:"late_entry"`
	AllTold       trace.Percentiles `json:"all_joined"`
	AccessInSurge trace.Percentiles `json:"access_time_in_surge"`
	Counts
	Failover *Failover `json:"failover,omitempty"`
	// FirstFailure is the cause of a call that failed or was dropped.
	FirstFailure string    `json:"first_failure,omitempty"`
	Generator    Generator `json:"generator"`
}

// Generator says how well the generator itself kept up.
type Generator struct {
	Processes int `json:"processes"`
	// Cores is the processor time that it used, over the time of the run.
	Cores    float64           `json:"cores"`
	Lateness trace.Percentiles `json:"timer_lateness"`
	// Limit is set if the figures may be the generator's rather than the server's.
	Limit bool `json:"was_the_limit"`
}

// The generator is the limit if its timers run this late for one tick in a hundred, or if it uses this share of the processors.
const (
	tooLate = 5 * time.Millisecond
	tooBusy = 0.85
)

func resultOf(p Plan, links []*link, interrupted bool) Result {
	var all figures
	r := Result{Users: p.users(), Groups: p.Groups + p.Surge, Interrupted: interrupted}
	for _, l := range links {
		f := l.last.Figures
		r.add(f.Counts)
		all.CPU, all.Took, r.FirstFailure = all.CPU+f.CPU, max(all.Took, f.Took), cmp.Or(r.FirstFailure, l.last.Failure)
		for m := range measures {
			all.Times[m].Merge(&f.Times[m])
		}
	}
	of := func(m measure) trace.Percentiles { return all.Times[m].Percentiles() }
	r.Access, r.EndToEnd, r.MouthToEar, r.LateEntry, r.AllTold, r.AccessInSurge = of(access), of(endToEnd), of(mouthToEar), of(lateEntry), of(allTold), of(accessInSurge)
	if p.Failover {
		r.Failover = &Failover{Gap: of(longestGap)}
		for _, l := range links {
			r.Failover.add(l.last.Failover)
		}
	}
	g := Generator{Processes: len(links), Cores: float64(all.CPU*100/max(all.Took, 1)) / 100, Lateness: of(lateness)}
	g.Limit = g.Lateness.P99 > float64(tooLate.Milliseconds()) || g.Cores > tooBusy*float64(runtime.GOMAXPROCS(0))
	r.Seconds, r.Generator = all.Took.Round(time.Millisecond).Seconds(), g
	return r
}

// Err says what has gone wrong with the floor or the calls, or is nil. Slowness and loss are for the reader to judge.
func (r Result) Err() error {
	switch f := r.Failover; {
	case f != nil && f.CallsLost+f.ListenersDoubled > 0:
		return fmt.Errorf("%d calls were lost, and %d listeners heard two arbiters", f.CallsLost, f.ListenersDoubled)
	case r.ExtraTalkers > 0:
		return fmt.Errorf("%d times a call had more than one talker", r.ExtraTalkers)
	case r.CallsFailed+r.CallsDropped+r.JoinsMissed > 0, r.PressesFailed > 0 && f == nil: // in a failover, the gap says what the presses cost
		return errors.New("not every call, join and press has succeeded")
	case r.Interrupted:
		return errors.New("the run was interrupted")
	}
	return nil
}

// String returns the result as a table.
func (r Result) String() string {
	lines := []string{
		fmt.Sprintf("%d users in %d groups, for %.1f s", r.Users, r.Groups, r.Seconds), "",
		fmt.Sprintf("%-30s %9s %8s %8s %8s %8s  %s", "Milliseconds", "count", "p50", "p95", "p99", "max", "TS 22.179"),
	}
	row := func(name string, p trace.Percentiles, target string) {
		if p.Count > 0 {
			lines = append(lines, strings.TrimSpace(fmt.Sprintf("%-30s %9d %8.2f %8.2f %8.2f %8.2f  %s", name, p.Count, p.P50, p.P95, p.P99, p.Max, target)))
		}
	}
	row("Access time (KPI 1)", r.Access, "p95 under 300")
	row("Access time in the surge", r.AccessInSurge, "")
	row("End-to-end access time (KPI 2)", r.EndToEnd, "under 1000")
	row("Mouth to ear (KPI 3)", r.MouthToEar, "p95 under 300")
	row("Late entry (KPI 4)", r.LateEntry, "p95 under 350")
	row("All joined and told", r.AllTold, "")
	if r.Failover != nil {
		row("Longest gap in a call", r.Failover.Gap, "")
	}
	talkers := "never more than one in a call"
	if r.ExtraTalkers > 0 {
		talkers = fmt.Sprintf("MORE THAN ONE in a call, %d times", r.ExtraTalkers)
	}
	lines = append(lines, "",
		fmt.Sprintf("Calls      %d, with %d failed, %d dropped and %d joins missed", r.Calls, r.CallsFailed, r.CallsDropped, r.JoinsMissed),
		fmt.Sprintf("Presses    %d, with %d not granted", r.Presses, r.PressesFailed),
		fmt.Sprintf("Packets    %d, with %d lost, %d clipped at the start and %d at the end", r.PacketsExpected, r.PacketsLost, r.ClippedAtStart, r.ClippedAtEnd),
		"Talkers    "+talkers,
		fmt.Sprintf("Generator  %.2f cores, timers %.1f ms late at p99", r.Generator.Cores, r.Generator.Lateness.P99))
	if f := r.Failover; f != nil {
		lines = append(lines,
			fmt.Sprintf("Failover   %d calls moved, and %d lost", f.CallsMoved, f.CallsLost),
			fmt.Sprintf("Arbiters   %d listeners heard two, %d by the sequence numbers; %d lone stale packets, and %d in flight",
				f.ListenersDoubled, f.SequenceWentBack, f.LoneStalePackets, f.PacketsInFlight))
	}
	if r.FirstFailure != "" {
		lines = append(lines, "Failure    "+console.Printable(r.FirstFailure))
	}
	if r.Generator.Limit {
		lines = append(lines, "", "The generator itself was the limit: the server may be faster than these figures say.")
	}
	return strings.Join(lines, "\n") + "\n"
}
