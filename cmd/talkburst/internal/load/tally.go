package load

import (
	"sync"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
)

// Counts are what has happened in a run. The JSON names are a promise to scripts.
type Counts struct {
	Registered int `json:"registered"`
	// Calls have been started. A dropped one was ended by the server.
	Calls        int `json:"calls"`
	CallsFailed  int `json:"calls_failed"`
	CallsDropped int `json:"calls_dropped"`
	// JoinsMissed counts the members whom a new call did not reach, and the late entries that heard nothing.
	JoinsMissed   int `json:"joins_missed"`
	Presses       int `json:"presses"`
	PressesFailed int `json:"presses_failed"`
	// ExtraTalkers counts the grants that came while another member held the floor.
	ExtraTalkers int `json:"extra_talkers"`

	// The packets are counted at each listener. Clipped ones are missing at the start or the end of a burst.
	PacketsExpected int `json:"packets_expected"`
	PacketsLost     int `json:"packets_lost"`
	ClippedAtStart  int `json:"packets_clipped_at_start"`
	ClippedAtEnd    int `json:"packets_clipped_at_end"`
}

func (c *Counts) add(o Counts) {
	*c = Counts{
		c.Registered + o.Registered, c.Calls + o.Calls, c.CallsFailed + o.CallsFailed, c.CallsDropped + o.CallsDropped,
		c.JoinsMissed + o.JoinsMissed, c.Presses + o.Presses, c.PressesFailed + o.PressesFailed, c.ExtraTalkers + o.ExtraTalkers,
		c.PacketsExpected + o.PacketsExpected, c.PacketsLost + o.PacketsLost, c.ClippedAtStart + o.ClippedAtStart, c.ClippedAtEnd + o.ClippedAtEnd,
	}
}

type measure int

const (
	access measure = iota
	accessInSurge
	endToEnd
	allTold
	mouthToEar
	lateEntry
	longestGap
	// lateness is how late the generator's own timers run.
	lateness
	measures
)

// figures are all that a worker has measured.
type figures struct {
	Counts Counts
	Times  [measures]trace.Latencies
	// CPU is the processor time that the worker used while it measured, in Took.
	CPU, Took time.Duration
}

// tally collects figures from many goroutines.
type tally struct {
	mu sync.Mutex
	figures
}

func (t *tally) count(c Counts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.Counts.add(c)
}

func (t *tally) time(m measure, d time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.Times[m].Add(d)
}
