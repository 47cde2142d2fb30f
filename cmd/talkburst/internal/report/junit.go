package report

import (
	"encoding/xml"
	"io"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/scenario"
)

type totals struct {
	Name     string  `xml:"name,attr"`
	Tests    int     `xml:"tests,attr"`
	Failures int     `xml:"failures,attr"`
	Errors   int     `xml:"errors,attr"`
	Skipped  int     `xml:"skipped,attr"`
	Time     float64 `xml:"time,attr"`
}

type junitFile struct {
	XMLName xml.Name `xml:"testsuites"`
	totals
	Suite struct {
		totals
		Timestamp string      `xml:"timestamp,attr"`
		Cases     []junitCase `xml:"testcase"`
	} `xml:"testsuite"`
}

type junitCase struct {
	Name    string     `xml:"name,attr"`
	Class   string     `xml:"classname,attr"`
	File    string     `xml:"file,attr"`
	Line    int        `xml:"line,attr,omitempty"`
	Time    float64    `xml:"time,attr"`
	Failure *junitNote `xml:"failure"`
	Skipped *junitNote `xml:"skipped"`
}

type junitNote struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }

// JUnit writes the results in the XML that CI systems read.
func (s Suite) JUnit(w io.Writer) error {
	file := junitFile{totals: totals{
		Name: "talkburst", Tests: len(s.Results), Failures: s.Count(scenario.Failed), Skipped: s.Count(scenario.Skipped), Time: seconds(s.Took),
	}}
	file.Suite.totals, file.Suite.Timestamp = file.totals, s.Started.UTC().Format("2006-01-02T15:04:05")
	for _, r := range s.Results {
		c := junitCase{Name: console.Printable(r.Name), Class: "talkburst", File: console.Printable(r.File), Line: r.Line, Time: seconds(r.Took)}
		switch r.Verdict {
		case scenario.Failed:
			c.Failure = &junitNote{r.Problem, Failure(r) + "\n" + ladder(r)}
		case scenario.Skipped:
			c.Skipped = &junitNote{Message: r.Problem}
		case scenario.Passed:
		}
		file.Suite.Cases = append(file.Suite.Cases, c)
	}
	text, err := xml.MarshalIndent(file, "", "  ")
	if err == nil {
		_, err = io.WriteString(w, xml.Header+string(text)+"\n")
	}
	return err
}
