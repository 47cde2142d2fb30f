// Package spool writes lines in the background, so that a slow or full destination holds up nobody.
package spool

import (
	"bytes"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	mostWaiting  = 4 << 20 // octets
	closeTimeout = 2 * time.Second
)

// Writer takes whole lines. Those that find no room, or cannot be written, are counted and dropped.
type Writer struct {
	out  io.Writer
	gap  func(lines int) []byte
	lost atomic.Uint64
	wake chan struct{}
	done chan struct{}

	mu      sync.Mutex
	waiting []byte
	dropped int // since the last line that was written
	closed  bool
}

// New returns a Writer to out. Once writing works again, gap makes the line that says how many are missing.
func New(out io.Writer, gap func(lines int) []byte) *Writer {
	w := &Writer{out: out, gap: gap, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go w.run()
	return w
}

// Write never blocks and never fails.
func (w *Writer) Write(lines []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed || len(w.waiting)+len(lines) > mostWaiting {
		w.drop(bytes.Count(lines, []byte("\n")))
		return len(lines), nil
	}
	w.waiting = append(w.waiting, lines...)
	select {
	case w.wake <- struct{}{}:
	default:
	}
	return len(lines), nil
}

// drop needs w.mu.
func (w *Writer) drop(lines int) {
	w.dropped += lines
	w.lost.Add(uint64(lines))
}

// Lost returns how many lines have been dropped in all.
func (w *Writer) Lost() uint64 { return w.lost.Load() }

func (w *Writer) run() {
	defer close(w.done)
	var torn, failed bool
	for more := true; more; {
		_, more = <-w.wake
		w.mu.Lock()
		lines, dropped := w.waiting, w.dropped
		w.waiting, w.dropped = nil, 0
		w.mu.Unlock()

		// Lines that found no room came after those that wait, and those that failed came before.
		var head, tail []byte
		if torn {
			head = []byte("\n")
		}
		if dropped > 0 && failed {
			head = append(head, w.gap(dropped)...)
		} else if dropped > 0 {
			tail = w.gap(dropped)
		}
		text := slices.Concat(head, lines, tail)
		if len(text) == 0 {
			continue
		}
		n, err := w.out.Write(text)
		if failed = err != nil; n > 0 {
			torn = text[n-1] != '\n'
		}
		if failed {
			w.mu.Lock()
			if w.drop(bytes.Count(lines[min(max(0, n-len(head)), len(lines)):], []byte("\n"))); n < len(head) || tail != nil {
				w.dropped += dropped
			}
			w.mu.Unlock()
		}
	}
}

// Close writes what waits. It gives a destination that is stuck two seconds.
func (w *Writer) Close() {
	w.mu.Lock()
	if !w.closed {
		w.closed = true
		close(w.wake)
	}
	w.mu.Unlock()
	select {
	case <-w.done:
	case <-time.After(closeTimeout):
	}
}
