// Package scenario reads and runs test scenarios: user agents that act, misbehave on demand,
// and check what comes back. docs/scenarios.md describes the language.
package scenario

import (
	"context"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/session/ua"
)

// serverName is the actor that stands at the server's end of the link to a client under test.
const serverName = "server"

// Scenario is a file that has been read without a mistake.
type Scenario struct {
	// File is the path that mistakes and failures are reported under, and Name is its base without ".txt".
	File, Name, Title string

	actors []declared
	// client is the user who is played by somebody else's program, or "".
	client string
	// names are the users and groups that the steps mention, each with the line of its first use.
	names []mention
	// offNetwork is the group whose users have no server, or "".
	offNetwork  string
	timers      offnetwork.Timers
	needsDrafts bool
	builtIn     bool
	steps       []step
}

type declared struct {
	name                       string
	options                    []func(*ua.Config)
	noRegister, preEstablished bool
}

type mention struct {
	name string
	line int
}

// TestsClient reports whether the scenario tests a client rather than a server.
func (s *Scenario) TestsClient() bool { return s.client != "" }

type stepKind uint8

const (
	// action is something that an actor does. The first of a series hides all that came before it from the expectations.
	action stepKind = iota
	expectation
	// aside is a wait, a note or a fault, none of which begins a series.
	aside
)

type step struct {
	line int
	text string
	kind stepKind
	run  func(context.Context, *run) error
}

// Verdict is how a scenario has ended.
type Verdict string

// The verdicts.
const (
	Passed  Verdict = "passed"
	Failed  Verdict = "failed"
	Skipped Verdict = "skipped"
)

// Result is what one run of a scenario has shown.
type Result struct {
	*Scenario
	Verdict Verdict
	Took    time.Duration
	// Problem says why it failed or was skipped. Line and Step are set if a step failed.
	Problem string
	Line    int
	Step    string
	// Expected is set if that step is an expectation. Came then lists what the actor got.
	Expected string
	Came     []string
	// Columns and Ladder go up to the failure, or to the last step.
	Columns []string
	Ladder  []trace.Row
	Timings []Timing
}

// Timing is how long after the last action an expected message came.
type Timing struct {
	Line  int
	Step  string
	After time.Duration
}
