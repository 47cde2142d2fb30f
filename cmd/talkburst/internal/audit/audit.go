// Package audit follows the calls in a capture. It draws their ladder, points out breaches of
// floor control, and measures access times. It knows nothing but what the packets say.
package audit

import (
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/capture"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session"
)

const (
	// window is how many rows are held back, so that their columns and runs of voice are known when they are drawn.
	window = 1000
	// mostTracked bounds each table. A capture with more parties at one time is followed in part.
	mostTracked = 100_000
	// mostListed bounds the violations that the summary repeats.
	mostListed = 20
)

// Audit takes the datagrams of one capture, in order.
type Audit struct {
	out      io.Writer
	ladder   trace.Ladder
	rows     trace.Rows
	quiet    bool
	began    time.Time
	now      time.Time
	frame    int
	swept    time.Time
	counts   map[session.Protocol]int
	servers  map[netip.Addr]string
	names    map[netip.AddrPort]string // of SIP addresses
	dialogs  map[string]*dialog        // by Call-ID
	byFloor  map[netip.AddrPort]*leg   // by the client's address
	byAudio  map[netip.AddrPort]*leg
	bySSRC   map[muxed]*leg
	channels map[netip.AddrPort]*channel // by the addresses of both its streams
	radios   map[netip.AddrPort]*radio   // by the address that each sends from
	airs     map[netip.AddrPort]*air     // by the address of voice
	calls    map[string]*call
	suspects []suspect
	// partial is set once a table has overflowed.
	partial bool

	violations             int
	listed                 []string
	direct, queued, setUps trace.Latencies
}

// New returns an Audit that writes to out. If quiet is set it draws no ladder.
func New(out io.Writer, quiet bool) *Audit {
	return &Audit{
		out: out, quiet: quiet, counts: map[session.Protocol]int{}, servers: map[netip.Addr]string{}, names: map[netip.AddrPort]string{},
		dialogs: map[string]*dialog{}, byFloor: map[netip.AddrPort]*leg{}, byAudio: map[netip.AddrPort]*leg{}, calls: map[string]*call{},
		bySSRC: map[muxed]*leg{}, channels: map[netip.AddrPort]*channel{}, radios: map[netip.AddrPort]*radio{}, airs: map[netip.AddrPort]*air{},
	}
}

// Violations returns the number found.
func (a *Audit) Violations() int { return a.violations }

// Take handles one datagram. It fails only if the output does.
func (a *Audit) Take(d capture.Datagram) error {
	if a.now, a.frame = d.Time, d.Frame; a.began.IsZero() {
		a.began, a.swept = d.Time, d.Time
	}
	a.judgeSuspects(false)
	a.sweep()
	switch {
	case capture.IsSIP(d.Data):
		a.each(session.SIP, d, a.onSIP)
	case a.takeOffNetwork(d):
	case trace.IsFloor(d.Data):
		a.each(session.Floor, d, a.onFloor)
	case len(d.Data) > 12 && d.Data[0]>>6 == 2:
		a.onVoice(d)
	}
	if a.rows.Len() < 2*window {
		return nil
	}
	return a.ladder.Draw(a.out, a.rows.Take(window))
}

func (a *Audit) each(protocol session.Protocol, d capture.Datagram, handle func(capture.Datagram, trace.Message)) {
	for _, m := range trace.Read(protocol, d.Data) {
		if a.counts[protocol]++; m.Name != trace.Malformed {
			handle(d, m)
			continue
		}
		from, to := a.nameOf(d.From), a.nameOf(d.To)
		a.draw(from, to, protocol, m.Label)
		a.violate(a.frame, a.now, fmt.Sprintf("malformed message from %s: %s", from, m.Get("reason")))
	}
}

func (a *Audit) draw(from, to string, protocol session.Protocol, label func() string) {
	if !a.quiet {
		a.rows.Add(trace.Row{At: a.now.Sub(a.began), From: from, To: to, Protocol: protocol, Label: label()})
	}
}

func (a *Audit) violate(frame int, at time.Time, text string) {
	text = fmt.Sprintf("frame %d: %s", frame, text)
	if a.violations++; len(a.listed) < mostListed {
		a.listed = append(a.listed, fmt.Sprintf("%.3f s, %s", at.Sub(a.began).Seconds(), console.Printable(text)))
	}
	if !a.quiet {
		a.rows.Add(trace.Row{At: a.now.Sub(a.began), Label: "VIOLATION at " + text})
	}
}

// sweep forgets what has ended or gone silent, so that memory follows the calls in progress and not the file.
func (a *Audit) sweep() {
	full := max(len(a.dialogs), len(a.byFloor), len(a.byAudio), len(a.names), len(a.calls), len(a.servers), len(a.bySSRC), len(a.channels), len(a.radios), len(a.airs)) >= mostTracked
	if a.now.Sub(a.swept) < time.Minute && !full {
		return
	}
	a.swept = a.now
	stale := func(seen, ended time.Time) bool {
		return !ended.IsZero() && (full || a.now.Sub(ended) > time.Minute) || a.now.Sub(seen) > 2*time.Hour
	}
	staleLeg := func(_ netip.AddrPort, l *leg) bool { return stale(l.seen, l.ended) }
	a.partial = slices.Contains([]bool{
		a.partial, prune(a.byFloor, staleLeg), prune(a.byAudio, staleLeg),
		prune(a.bySSRC, func(_ muxed, l *leg) bool { return stale(l.seen, l.ended) }), prune(a.channels, func(netip.AddrPort, *channel) bool { return false }),
		prune(a.radios, func(_ netip.AddrPort, r *radio) bool { return stale(r.seen, noTime) }), prune(a.airs, func(netip.AddrPort, *air) bool { return false }),
		prune(a.dialogs, func(_ string, d *dialog) bool { return stale(d.leg.seen, d.leg.ended) }),
		prune(a.calls, func(_ string, c *call) bool { return len(c.holders) == 0 && (full || stale(c.seen, time.Time{})) }),
		prune(a.names, func(netip.AddrPort, string) bool { return false }), prune(a.servers, func(netip.Addr, string) bool { return false }),
	}, true)
}

// prune deletes what is stale, or everything if the table is still nearly full. It reports the latter.
func prune[K comparable, V any](table map[K]V, stale func(K, V) bool) bool {
	if maps.DeleteFunc(table, stale); len(table) < mostTracked*9/10 {
		return false
	}
	clear(table)
	return true
}

// Finish draws the rest of the ladder, and the summary.
func (a *Audit) Finish(totals capture.Totals) error {
	if a.judgeSuspects(true); a.rows.Len() > 0 {
		if err := a.ladder.Draw(a.out, a.rows.Take(a.rows.Len())); err != nil {
			return err
		}
	}
	var lines []string
	if len(a.ladder.Columns) > 0 {
		lines = append(lines, "", trace.Legend)
	}
	lines = append(lines, fmt.Sprintf("%d frames: %d SIP messages, %d floor messages, %d voice packets.",
		totals.Frames, a.counts[session.SIP], a.counts[session.Floor], a.counts[session.RTP]))
	if n := a.counts[session.MONP]; n > 0 {
		lines = append(lines, fmt.Sprintf("%d messages of off-network call control.", n))
	}
	if totals.Clipped > 0 {
		lines = append(lines, fmt.Sprintf("%d frames were captured only in part, and may be missing above.", totals.Clipped))
	}
	if totals.Foreign > 0 {
		lines = append(lines, fmt.Sprintf("%d frames have a link type that cannot be read.", totals.Foreign))
	}
	if a.partial {
		lines = append(lines, fmt.Sprintf("More than %d parties were active at once, and some were not followed.", mostTracked*9/10))
	}
	lines = append(lines, a.accessTimes()...)
	found := "none"
	if a.violations > 0 {
		found = fmt.Sprint(a.violations)
	}
	lines = append(lines, "", "Violations: "+found)
	for _, v := range a.listed {
		lines = append(lines, "  "+v)
	}
	if a.violations > len(a.listed) {
		lines = append(lines, fmt.Sprintf("  and %d more", a.violations-len(a.listed)))
	}
	_, err := fmt.Fprintln(a.out, strings.Join(lines, "\n"))
	return err
}

func (a *Audit) accessTimes() (lines []string) {
	names := []string{"Request to Granted", "the same, after waiting", "INVITE to the grant"}
	for i, l := range []*trace.Latencies{&a.direct, &a.queued, &a.setUps} {
		if p := l.Percentiles(); p.Count > 0 {
			lines = append(lines, fmt.Sprintf("%-26s %7d %9.1f %9.1f %9.1f %9.1f", names[i], p.Count, p.P50, p.P95, p.P99, p.Max))
		}
	}
	if lines == nil {
		return nil
	}
	return slices.Insert(lines, 0, "", fmt.Sprintf("%-26s %7s %9s %9s %9s %9s", "Access time (ms)", "count", "p50", "p95", "p99", "max"))
}
