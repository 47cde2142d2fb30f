// Package quota bounds rates, in memory that does not grow with the number of senders.
package quota

import (
	"context"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
)

const mostKeys = 16384

// Table gives each key an allowance. A key that is pushed out by others starts afresh. It is safe for concurrent use.
type Table[K comparable] struct {
	rate  rate.Limit
	burst int

	mu   sync.Mutex
	keys *lru.LRU[K, *rate.Limiter]
}

// NewTable returns a table that allows burst at once, and then perSecond.
func NewTable[K comparable](perSecond float64, burst int) *Table[K] {
	keys, _ := lru.NewLRU[K, *rate.Limiter](mostKeys, nil) // fails only without room
	return &Table[K]{rate: rate.Limit(perSecond), burst: burst, keys: keys}
}

// Take uses one of the key's allowance, and reports whether there was one.
func (t *Table[K]) Take(now time.Time, key K) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	l, known := t.keys.Get(key)
	if !known {
		l = rate.NewLimiter(t.rate, t.burst)
		t.keys.Add(key, l)
	}
	return l.AllowN(now, 1)
}

// Spent reports whether Take would fail.
func (t *Table[K]) Spent(now time.Time, key K) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	l, known := t.keys.Get(key)
	return known && l.TokensAt(now) < 1
}

// Logger returns a logger for what a stranger can cause. Of each message it writes 100 at once and then
// one a second, with the count of those left out, and it cuts long values short.
func Logger(l *slog.Logger) *slog.Logger {
	return slog.New(&handler{Handler: l.Handler(), allowance: NewTable[string](1, 100), skipped: map[string]int{}})
}

type handler struct {
	slog.Handler
	allowance *Table[string]

	mu      sync.Mutex
	skipped map[string]int
}

func (h *handler) Handle(ctx context.Context, r slog.Record) error {
	const longest = 300
	h.mu.Lock()
	allowed, skipped := h.allowance.Take(r.Time, r.Message), h.skipped[r.Message]
	if h.skipped[r.Message] = skipped + 1; allowed {
		h.skipped[r.Message] = 0
	}
	h.mu.Unlock()
	if !allowed {
		return nil
	}
	short := slog.NewRecord(r.Time, r.Level, r.Message, r.PC)
	for a := range r.Attrs {
		if text := a.Value.String(); len(text) > longest {
			a = slog.String(a.Key, text[:longest]+"...")
		}
		short.AddAttrs(a)
	}
	if skipped > 0 {
		short.AddAttrs(slog.Int("skipped", skipped))
	}
	return h.Handler.Handle(ctx, short)
}
