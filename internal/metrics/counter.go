package metrics

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	stripes   = 64
	cacheLine = 64
)

// A sync.Pool gives each processor back what it put in, which is the only cheap way to tell processors apart.
var (
	lastStripe atomic.Uint32
	ownStripe  = sync.Pool{New: func() any { return uint8(lastStripe.Add(1) % stripes) }}
)

func stripe() uint8 {
	own := ownStripe.Get()
	ownStripe.Put(own)
	return own.(uint8)
}

// Counter is a sum that all cores add to without sharing a cache line. The zero value is ready for use.
type Counter struct{ parts [stripes]Gauge }

// Add counts n events.
func (c *Counter) Add(n int64) { c.parts[stripe()].Add(n) }

// Load is the count so far.
func (c *Counter) Load() (n int64) {
	for i := range c.parts {
		n += c.parts[i].Load()
	}
	return n
}

// Gauge is a number that goes up and down, and so must be exact when it is read. It has a cache line to itself.
type Gauge struct {
	atomic.Int64
	_ [cacheLine - 8]byte
}

// Bounds are the upper bounds of a Histogram's buckets.
var Bounds = [...]time.Duration{
	10 * time.Microsecond, 50 * time.Microsecond, 250 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond,
	50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond, time.Second, 5 * time.Second,
}

// Histogram counts durations, in parts as a Counter does.
type Histogram struct {
	parts [stripes]struct {
		buckets [len(Bounds) + 1]atomic.Int64
		sum     atomic.Int64
		_       [cacheLine]byte
	}
}

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	i := 0
	for i < len(Bounds) && d > Bounds[i] {
		i++
	}
	part := &h.parts[stripe()]
	part.buckets[i].Add(1)
	part.sum.Add(int64(d))
}

// Load returns the buckets, which are not cumulative and of which the last has no upper bound, and the sum.
func (h *Histogram) Load() (buckets [len(Bounds) + 1]int64, sum time.Duration) {
	for i := range h.parts {
		for b := range buckets {
			buckets[b] += h.parts[i].buckets[b].Load()
		}
		sum += time.Duration(h.parts[i].sum.Load())
	}
	return buckets, sum
}
