package admin

import (
	"encoding/json"
	"sync"
	"time"

	"github.com/talkburst/talkburst/session/server"
)

const (
	mostPending = 1 << 16
	// gathering lets many events share one wake-up, away from the moment of a grant.
	gathering   = 20 * time.Millisecond
	mostViewers = 64
	// mostUnsent is in batches, and so about five seconds of a busy server.
	mostUnsent = 256

	eventsLost server.EventType = "events_lost"
)

// event is the JSON form of an Event.
type event struct {
	// Version is set in the record only.
	Version int `json:"version,omitempty"`
	server.Event
	WaitMS     float64 `json:"wait_ms,omitempty"`
	DurationMS float64 `json:"duration_ms,omitempty"`
	Count      int     `json:"count,omitempty"`
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func lossOf(count int) event {
	return event{Event: server.Event{Time: time.Now(), Type: eventsLost}, Count: count}
}

func (e event) appendLine(b []byte) []byte {
	text, _ := json.Marshal(e) // it has nothing that could fail
	return append(append(b, text...), '\n')
}

// feed takes events from the calls without making them wait, and hands them on from a goroutine of its own.
type feed struct {
	metrics    *metrics
	record     *record
	wake       chan struct{}
	quit, done chan struct{}

	mu      sync.Mutex
	pending []server.Event
	lost    int

	handing sync.Mutex
	viewers map[chan []byte]bool
}

func newFeed(m *metrics, r *record) *feed {
	f := &feed{metrics: m, record: r, wake: make(chan struct{}, 1), quit: make(chan struct{}), done: make(chan struct{}), viewers: map[chan []byte]bool{}}
	go f.run()
	return f
}

func (f *feed) add(e server.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.pending) >= mostPending {
		f.lost++
		return
	}
	if f.pending = append(f.pending, e); len(f.pending) == 1 {
		select {
		case f.wake <- struct{}{}:
		default:
		}
	}
}

func (f *feed) run() {
	defer close(f.done)
	for {
		select {
		case <-f.wake:
			time.Sleep(gathering)
			f.flush()
		case <-f.quit:
			f.flush()
			return
		}
	}
}

// flush returns once every earlier event has been handed on.
func (f *feed) flush() {
	f.handing.Lock()
	defer f.handing.Unlock()
	f.mu.Lock()
	pending, lost := f.pending, f.lost
	f.pending, f.lost = nil, 0
	f.mu.Unlock()

	events := make([]event, len(pending), len(pending)+1)
	for i, e := range pending {
		f.metrics.count(e)
		events[i] = event{Event: e, WaitMS: milliseconds(e.Wait), DurationMS: milliseconds(e.Duration)}
	}
	if lost > 0 {
		f.metrics.eventsLost.Add(float64(lost))
		events = append(events, lossOf(lost))
	}
	if f.record.add(events); len(f.viewers) == 0 || len(events) == 0 {
		return
	}
	var text []byte
	for _, e := range events {
		text = append(e.appendLine(append(text, "data: "...)), '\n')
	}
	for viewer := range f.viewers {
		select {
		case viewer <- text:
		default:
			f.dismiss(viewer)
		}
	}
}

// watch returns a channel of server-sent events, or nil if there is no room. It is closed if its reader falls behind.
func (f *feed) watch() chan []byte {
	f.flush()
	f.handing.Lock()
	defer f.handing.Unlock()
	if len(f.viewers) >= mostViewers {
		return nil
	}
	viewer := make(chan []byte, mostUnsent)
	f.viewers[viewer] = true
	return viewer
}

// dismiss needs f.handing.
func (f *feed) dismiss(viewer chan []byte) {
	if f.viewers[viewer] {
		delete(f.viewers, viewer)
		close(viewer)
	}
}

func (f *feed) unwatch(viewer chan []byte) {
	f.handing.Lock()
	defer f.handing.Unlock()
	f.dismiss(viewer)
}

func (f *feed) dismissViewers() {
	f.handing.Lock()
	defer f.handing.Unlock()
	for viewer := range f.viewers {
		f.dismiss(viewer)
	}
}

func (f *feed) close() {
	close(f.quit)
	<-f.done
	f.dismissViewers()
}
