package simulation

import (
	"flag"
	"os"
	"path/filepath"
	"testing"
)

var (
	steps = flag.Int("steps", 300_000, "simulate at least this many steps")
	seed  = flag.Uint64("seed", 1, "the seed of the first call")
)

func TestSimulation(t *testing.T) {
	done, next := 0, *seed
	for ; done < *steps; next++ {
		s := generate(next)
		w := s.play()
		if done += w.steps; w.fault != "" {
			s = s.shrink(w.fault)
			t.Fatalf("seed %d fails after %d steps in all. Save this in testdata:\n# %s\n%v", next, done, s.play().fault, s)
		}
	}
	t.Logf("%d steps in %d calls", done, next-*seed)
}

// The scripts are failures that have been shrunk, and then mended.
func TestScripts(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txt")
	if len(paths) == 0 {
		t.Fatal("there are no scripts")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		s, parseErr := parseScript(string(text))
		if err != nil || parseErr != nil {
			t.Fatal(path, err, parseErr)
		}
		if fault := s.play().fault; fault != "" {
			t.Errorf("%s: %s", path, fault)
		}
	}
}
