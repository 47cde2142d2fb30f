// Package report presents the results of scenarios: on a terminal, as JUnit XML, and as one HTML page.
package report

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/scenario"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
)

// Suite is the results of one run.
type Suite struct {
	// Target says what was tested.
	Target  string
	Started time.Time
	Took    time.Duration
	Results []scenario.Result
}

// Count returns the number of scenarios with a verdict.
func (s Suite) Count(v scenario.Verdict) (n int) {
	for _, r := range s.Results {
		if r.Verdict == v {
			n++
		}
	}
	return n
}

// Summary returns the totals on one line.
func (s Suite) Summary() string {
	return fmt.Sprintf("%d passed, %d failed, %d skipped in %.1f s", s.Count(scenario.Passed), s.Count(scenario.Failed), s.Count(scenario.Skipped), s.Took.Seconds())
}

var marks = map[scenario.Verdict]string{scenario.Passed: "PASS", scenario.Failed: "FAIL", scenario.Skipped: "SKIP"}

// Text writes one result. A failure has its ladder, and so has any result if verbose is set.
func Text(w io.Writer, r scenario.Result, verbose bool) error {
	about := r.Title
	if r.Verdict == scenario.Skipped {
		about = r.Problem
	}
	text := fmt.Sprintf("%s %5.2fs  %-32s %s\n", marks[r.Verdict], r.Took.Seconds(), console.Printable(r.Name), console.Printable(about))
	if r.Verdict == scenario.Failed {
		text += "\n" + Failure(r) + "\n"
	}
	if r.Verdict == scenario.Failed || verbose && r.Verdict == scenario.Passed {
		text += ladder(r) + "\n"
	}
	_, err := io.WriteString(w, text)
	return err
}

// Failure says where a scenario failed, what was expected and what came.
func Failure(r scenario.Result) string {
	lines := []string{r.File + ": " + r.Problem}
	if r.Line > 0 {
		lines = []string{fmt.Sprintf("%s:%d: %s", r.File, r.Line, r.Problem), "  step: " + r.Step}
	}
	if r.Expected != "" {
		lines[1] = "  expected: " + r.Expected
		for _, came := range r.Came {
			lines = append(lines, "  came:     "+came)
		}
		if len(r.Came) == 0 {
			lines = append(lines, "  came:     nothing of that protocol")
		}
	}
	for i, line := range lines {
		lines[i] = console.Printable(line) + "\n"
	}
	return strings.Join(lines, "")
}

func ladder(r scenario.Result) string {
	var b strings.Builder
	_ = (&trace.Ladder{Columns: r.Columns}).Draw(&b, r.Ladder) // a Builder cannot fail
	return b.String()
}
