package simulation

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var plant = flag.Bool("plant", false, "plant bugs in the machines, one at a time, and see that the simulation finds each")

// bugs are each a change to one place in the real code, and words of the fault that must be reported.
var bugs = []struct{ name, file, right, wrong, fault string }{
	{"one place too many", "floor/server/arbitration.go",
		"len(m.talkers) < m.cfg.Settings.MaxTalkers && mayJoinIn", "len(m.talkers) <= m.cfg.Settings.MaxTalkers && mayJoinIn", "more talkers than allowed"},
	{"a release is ignored during a revoke", "floor/server/party.go",
		"return q == p }); p.grant != nil {", "return q == p }); p.grant != nil && !p.grant.revoked() {", "does not hold the floor"},
	{"the last request is served first", "floor/server/queue.go",
		"cmp.Compare(a.arrival, b.arrival)", "cmp.Compare(b.arrival, a.arrival)", "out of order"},
	{"a free place is not handed out", "floor/server/arbitration.go",
		"for m.grantNext() || m.makeRoom() {", "for m.preemptors() > 0 && m.grantNext() || m.makeRoom() {", "the floor has room"},
	{"an emergency needs a priority too", "floor/server/policy.go",
		"u < talker.claim.Urgency || u == talker.claim.Urgency && !higher", "u < talker.claim.Urgency || !higher", "an emergency has not won"},
	{"the grace time is doubled", "floor/server/grant.go",
		"t3: m.after(m.cfg.Settings.Grace)", "t3: m.after(2 * m.cfg.Settings.Grace)", "a revoked talker keeps the floor"},
	{"T1 starts only with voice", "floor/server/grant.go",
		"&grant{dual: dual, t1: m.after(m.cfg.Settings.EndOfMedia)}", "&grant{dual: dual}", "a silent talker keeps the floor"},
	{"one who leaves stays in the audience", "floor/server/machine.go",
		"	m.delist(p)\n	p.leaving = true", "	p.leaving = true", "after release step 1"},
	{"step 2 forgets nobody", "floor/server/machine.go",
		"delete(m.byID, id)", "_ = id", "left after release step 2"},
	{"a constituent group lets a stray talker be", "floor/noncontrolling/up.go",
		"if !c.holds && (len(m.talkers) > 0 || c.hasHeld)", "if !c.holds && len(m.talkers) > 0", "is not heard"},
}

func TestPlantedBugs(t *testing.T) {
	if !*plant {
		t.Skip("it compiles the machines ten times, so it needs -plant")
	}
	for _, bug := range bugs {
		t.Run(bug.name, func(t *testing.T) {
			t.Parallel()
			path, _ := filepath.Abs("../../../" + bug.file)
			source, err := os.ReadFile(path)
			if n := strings.Count(string(source), bug.right); n != 1 {
				t.Fatalf("%s has %d places for the bug (%v)", bug.file, n, err)
			}
			dir := t.TempDir()
			changed, overlay := filepath.Join(dir, "changed.go"), filepath.Join(dir, "overlay.json")
			replace, _ := json.Marshal(struct{ Replace map[string]string }{map[string]string{path: changed}})
			for name, data := range map[string][]byte{changed: []byte(strings.Replace(string(source), bug.right, bug.wrong, 1)), overlay: replace} {
				if err := os.WriteFile(name, data, 0o600); err != nil {
					t.Fatal(err)
				}
			}
			out, _ := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-overlay", overlay, "-run", "TestSimulation", ".", "-steps", "5000000").CombinedOutput()
			if !strings.Contains(string(out), bug.fault) {
				t.Fatalf("the simulation does not report %q:\n%s", bug.fault, out)
			}
			t.Log(strings.Split(string(out), "\n")[1])
		})
	}
}
