package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/scenario"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
)

//go:embed report.html
var pageText string

var page = template.Must(template.New("report").Funcs(template.FuncMap{
	"ms":    func(d time.Duration) string { return fmt.Sprintf("%.1f", d.Seconds()*1000) },
	"plain": plain, "failure": Failure, "arrow": arrowOf, "failuresFirst": failuresFirst,
}).Parse(pageText))

// HTML writes one page that needs no other file and runs no script.
func (s Suite) HTML(w io.Writer) error { return page.Execute(w, s) }

// plain keeps line ends, and escapes every other character that does not print.
func plain(text string) string {
	lines := strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n")
	for i, line := range lines {
		lines[i] = console.Printable(line)
	}
	return strings.Join(lines, "\n")
}

func failuresFirst(results []scenario.Result) []scenario.Result {
	order := []scenario.Verdict{scenario.Failed, scenario.Passed, scenario.Skipped}
	return slices.SortedStableFunc(slices.Values(results), func(a, b scenario.Result) int {
		return slices.Index(order, a.Verdict) - slices.Index(order, b.Verdict)
	})
}

// arrow places a row, in columns.
type arrow struct {
	Left, Span int
	Direction  string
}

func arrowOf(columns []string, r trace.Row) arrow {
	from, to := slices.Index(columns, r.From), slices.Index(columns, r.To)
	if to < from {
		return arrow{to, from - to, "left"}
	}
	return arrow{from, to - from, "right"}
}
