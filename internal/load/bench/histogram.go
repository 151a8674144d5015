package bench

import (
	"math"
	"sync/atomic"
	"time"
)

// Each bucket is 1% wider than the last, from a microsecond to over ten minutes.
const bucketsPerE = 100

// histogram counts durations. It is safe for concurrent use.
type histogram struct{ buckets [2048]atomic.Int64 }

func (h *histogram) add(d time.Duration) {
	micros := max(1, float64(d)/float64(time.Microsecond))
	h.buckets[min(int(math.Ceil(math.Log(micros)*bucketsPerE)), len(h.buckets)-1)].Add(1)
}

// Latency sums up a set of durations, each rounded up by at most 1%.
type Latency struct {
	Count     int     `json:"count"`
	P50Millis float64 `json:"p50_ms"`
	P99Millis float64 `json:"p99_ms"`
	MaxMillis float64 `json:"max_ms"`
}

func (h *histogram) count() (n int) {
	for i := range h.buckets {
		n += int(h.buckets[i].Load())
	}
	return n
}

func (h *histogram) latency() Latency {
	l := Latency{Count: h.count()}
	quantile := func(q float64) float64 {
		rank := int64(math.Ceil(q * float64(l.Count)))
		for i := 0; rank > 0; i++ {
			if rank -= h.buckets[i].Load(); rank <= 0 {
				return math.Exp(float64(i)/bucketsPerE) / 1000
			}
		}
		return 0
	}
	l.P50Millis, l.P99Millis, l.MaxMillis = quantile(0.5), quantile(0.99), quantile(1)
	return l
}
