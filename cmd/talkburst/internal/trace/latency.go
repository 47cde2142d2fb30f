package trace

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// Latencies collects times in constant memory, to three digits. The zero value is empty.
type Latencies struct {
	h *hdrhistogram.Histogram // in microseconds
}

const longest = time.Hour

// Add adds one time.
func (l *Latencies) Add(d time.Duration) {
	if l.h == nil {
		l.h = hdrhistogram.New(1, longest.Microseconds(), 3)
	}
	_ = l.h.RecordValue(min(max(d, 0), longest).Microseconds()) // it is within the range
}

// Merge adds another's times.
func (l *Latencies) Merge(other *Latencies) {
	if l.h == nil {
		l.h = other.h
	} else if other.h != nil {
		l.h.Merge(other.h)
	}
}

// MarshalText lets the times pass from one process to another.
func (l *Latencies) MarshalText() ([]byte, error) {
	if l.h == nil {
		return nil, nil
	}
	return l.h.Encode(hdrhistogram.V2CompressedEncodingCookieBase)
}

// UnmarshalText undoes MarshalText.
func (l *Latencies) UnmarshalText(text []byte) (err error) {
	if len(text) > 0 {
		l.h, err = hdrhistogram.Decode(text)
	}
	return err
}

// Percentiles are in milliseconds. The JSON names are a promise to scripts.
type Percentiles struct {
	Count int64   `json:"count"`
	P50   float64 `json:"p50_ms"`
	P95   float64 `json:"p95_ms"`
	P99   float64 `json:"p99_ms"`
	Max   float64 `json:"max_ms"`
}

// Percentiles sums the times up.
func (l *Latencies) Percentiles() Percentiles {
	if l.h == nil {
		return Percentiles{}
	}
	at := func(percent float64) float64 { return float64(l.h.ValueAtPercentile(percent)) / 1000 }
	return Percentiles{l.h.TotalCount(), at(50), at(95), at(99), at(100)}
}
