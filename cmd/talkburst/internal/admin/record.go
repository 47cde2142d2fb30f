package admin

import (
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/spool"
)

// recordVersion is in every line, since a file may outlast several releases.
const recordVersion = 1

// record adds each event to a file, as a line of JSON.
type record struct {
	log *slog.Logger

	mu     sync.Mutex
	file   *os.File // nil while there is no record
	spool  *spool.Writer
	before uint64 // lines that earlier files have lost
}

// openRecord returns nil for an empty path. It ends a line that a crash has left open.
func openRecord(path string) (*os.File, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return nil, fmt.Errorf("cannot open the record: %w", err)
	}
	if info, err := file.Stat(); err == nil && info.Size() > 0 {
		last := make([]byte, 1)
		if _, err := file.ReadAt(last, info.Size()-1); err == nil && last[0] != '\n' {
			_, _ = file.WriteString("\n") // a full disk is reported with the next event
		}
	}
	return file, nil
}

// use replaces the file, which may be nil.
func (r *record) use(file *os.File) {
	r.mu.Lock()
	old, spooled := r.file, r.spool
	if r.file, r.spool = file, nil; spooled != nil {
		r.before += spooled.Lost()
	}
	if file != nil {
		r.spool = spool.New(&complaining{file: file, log: r.log}, func(lines int) []byte {
			e := lossOf(lines)
			e.Version = recordVersion
			return e.appendLine(nil)
		})
	}
	r.mu.Unlock()
	if old != nil {
		spooled.Close()
		_ = old.Close() // a write that has failed was logged then
	}
}

func (r *record) add(events []event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.spool == nil {
		return
	}
	var line []byte
	for _, e := range events {
		e.Version = recordVersion
		line = e.appendLine(line[:0])
		_, _ = r.spool.Write(line)
	}
}

func (r *record) lost() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.spool == nil {
		return r.before
	}
	return r.before + r.spool.Lost()
}

// complaining logs when writing begins to fail, and when it works again.
type complaining struct {
	file    *os.File
	log     *slog.Logger
	failing atomic.Bool
}

func (c *complaining) Write(p []byte) (int, error) {
	n, err := c.file.Write(p)
	switch was := c.failing.Swap(err != nil); {
	case err != nil && !was:
		c.log.Error("cannot write the record; calls go on, and events are lost", "error", err)
	case err == nil && was:
		c.log.Info("the record is written again")
	}
	return n, err
}
