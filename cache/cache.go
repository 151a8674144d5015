// Package cache is a read-through cache that is bounded in bytes. It admits and evicts by W-TinyLFU, so a scan of
// cold keys does not push out the hot ones.
//
// Reads take no lock, and writes one of 256 that the key picks. One goroutine removes expired entries
// until Close.
package cache

import (
	"hash/maphash"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"xmppd/internal/metrics"
)

// entryOverhead is what the cache itself spends on an entry.
const entryOverhead = 144

// Cache maps keys to values that its Load function finds. It is safe for concurrent use.
type Cache[V any] struct {
	options Options[V]
	entries *otter.Cache[string, entry[V]]
	// generation lets InvalidateAll take effect at once: entries and loads of an earlier one count as absent.
	generation atomic.Uint32
	seed       maphash.Seed

	hits, misses, loads, loadErrors, evictions, bytes metrics.Counter

	stripes [256]stripe[V]
}

// stripe orders storing against invalidating, for its share of the keys.
type stripe[V any] struct {
	mu      sync.Mutex
	flights map[string]*flight[V]
	_       [48]byte // a cache line each
}

// lock returns the stripe of key, locked.
func (c *Cache[V]) lock(key string) *stripe[V] {
	s := &c.stripes[uint8(maphash.String(c.seed, key))]
	s.mu.Lock()
	return s
}

type entry[V any] struct {
	value      V
	weight     uint32
	generation uint32
	found      bool
}

// Stats are counts since New, and the present size.
type Stats struct {
	Hits, Misses      uint64
	Loads, LoadErrors uint64 // fewer than Misses when concurrent misses share a load
	Evictions         uint64 // for lack of room
	Entries           int
	Bytes             int64
}

// New returns an empty cache.
func New[V any](o Options[V]) (*Cache[V], error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	c := &Cache[V]{options: o, seed: maphash.MakeSeed()}
	var err error
	c.entries, err = otter.New(&otter.Options[string, entry[V]]{
		MaximumWeight: uint64(o.MaxBytes),
		Weigher:       func(_ string, e entry[V]) uint32 { return e.weight },
		Clock:         o.clock(),
		ExpiryCalculator: otter.ExpiryWritingFunc(func(e otter.Entry[string, entry[V]]) time.Duration {
			if e.Value.found {
				return o.TTL
			}
			return o.MissingTTL
		}),
		OnAtomicDeletion: func(e otter.DeletionEvent[string, entry[V]]) {
			c.bytes.Add(-int64(e.Value.weight))
			if e.Cause == otter.CauseOverflow {
				c.evictions.Add(1)
			}
		},
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Peek returns what is cached, and never blocks. found is false for a key that is known to be missing.
// It counts a hit but not a miss, which the Get that follows will count.
func (c *Cache[V]) Peek(key string) (v V, found, cached bool) {
	e, ok := c.entries.GetIfPresent(key)
	if !ok || e.generation != c.generation.Load() {
		return v, false, false
	}
	c.hits.Add(1)
	return e.value, e.found, true
}

// Quiet is Peek without any effect on the statistics or on what is evicted.
func (c *Cache[V]) Quiet(key string) (v V, found, cached bool) {
	e, ok := c.entries.GetEntryQuietly(key)
	if !ok || e.Value.generation != c.generation.Load() {
		return v, false, false
	}
	return e.Value.value, e.Value.found, true
}

// Offer caches v unless something is cached for key. The caller must know that v is current.
func (c *Cache[V]) Offer(key string, v V) {
	defer c.lock(key).mu.Unlock()
	if _, _, cached := c.Quiet(key); !cached {
		c.store(key, v, true, c.generation.Load())
	}
}

// store needs the key's lock.
func (c *Cache[V]) store(key string, v V, found bool, generation uint32) {
	size := len(key)
	if found {
		size = c.options.Size(key, v)
	} else if c.options.MissingTTL == 0 {
		return
	}
	weight := uint32(min(int64(max(size, 0))+entryOverhead, math.MaxUint32))
	c.bytes.Add(int64(weight))
	c.entries.Set(key, entry[V]{value: v, weight: weight, generation: generation, found: found})
}

// Invalidate forgets key, and whatever a load that is under way finds for it.
func (c *Cache[V]) Invalidate(key string) {
	s := c.lock(key)
	defer s.mu.Unlock()
	delete(s.flights, key)
	c.entries.Invalidate(key)
}

// InvalidateAll forgets everything, and whatever the loads that are under way find.
func (c *Cache[V]) InvalidateAll() {
	c.generation.Add(1)
	// The rest only frees memory. Otter's InvalidateAll would hold up every writer while it lists the entries.
	for key := range c.entries.Keys() {
		s := c.lock(key)
		if _, _, current := c.Quiet(key); !current {
			c.entries.Invalidate(key)
		}
		s.mu.Unlock()
	}
}

// Stats never blocks.
func (c *Cache[V]) Stats() Stats {
	return Stats{
		Hits: uint64(c.hits.Load()), Misses: uint64(c.misses.Load()),
		Loads: uint64(c.loads.Load()), LoadErrors: uint64(c.loadErrors.Load()), Evictions: uint64(c.evictions.Load()),
		Entries: c.entries.EstimatedSize(), Bytes: max(c.bytes.Load(), 0), // its parts are not read at one moment
	}
}

// Close stops the cache's goroutine.
func (c *Cache[V]) Close() { c.entries.StopAllGoroutines() }
