package report

import (
	"encoding/xml"
	"io"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/scenario"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
)

const hostile = "<script>alert(1)</script>]]>\"'&\x1b[2J\x00\u202e\xff"

func hostileSuite(t *testing.T) Suite {
	data, err := floor.Message{Type: floor.Taken, Talker: hostile}.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	m := trace.Read(session.Floor, data)[0]
	s := &scenario.Scenario{File: hostile, Name: hostile, Title: hostile}
	return Suite{Target: hostile, Results: []scenario.Result{
		{Scenario: s, Verdict: scenario.Passed}, {Scenario: s, Verdict: scenario.Skipped, Problem: "no such group"},
		{
			Scenario: s, Verdict: scenario.Failed, Problem: "it did not come", Line: 7, Step: hostile, Expected: "alice: Granted", Came: []string{m.String(), hostile},
			Columns: []string{"alice", "server"}, Timings: []scenario.Timing{{Step: hostile}},
			Ladder: []trace.Row{{Label: hostile}, {From: "server", To: "alice", Protocol: session.Floor, Label: m.Label() + hostile, Detail: hostile}},
		},
	}}
}

func TestTextFromTheWireStaysText(t *testing.T) {
	s := hostileSuite(t)
	for name, write := range map[string]func(io.Writer) error{
		"html": s.HTML, "junit": s.JUnit, "terminal": func(w io.Writer) error { return Text(w, s.Results[2], false) },
	} {
		var b strings.Builder
		err := write(&b)
		if text := b.String(); err != nil || strings.ContainsAny(text, "\x1b\x00\u202e") || !utf8.ValidString(text) || name != "terminal" && strings.Contains(text, "<script") {
			t.Errorf("%s (%v):\n%s", name, err, text)
		}
		for _, want := range []string{":7: it did not come", "expected: alice: Granted", "came:     Taken talker=", "alert(1)"} {
			if !strings.Contains(b.String(), want) {
				t.Errorf("%s lacks %q:\n%s", name, want, &b)
			}
		}
	}
}

func TestJUnitCountsAndParses(t *testing.T) {
	var b strings.Builder
	var read struct {
		Suite struct {
			Tests    int      `xml:"tests,attr"`
			Failures int      `xml:"failures,attr"`
			Skipped  int      `xml:"skipped,attr"`
			Texts    []string `xml:"testcase>failure"`
		} `xml:"testsuite"`
	}
	if err := hostileSuite(t).JUnit(&b); err != nil {
		t.Fatal(err)
	}
	err := xml.Unmarshal([]byte(b.String()), &read)
	if s := read.Suite; err != nil || s.Tests != 3 || s.Failures != 1 || s.Skipped != 1 || len(s.Texts) != 1 || !strings.Contains(s.Texts[0], "|<-------|") {
		t.Errorf("got %+v, %v", read, err)
	}
}
