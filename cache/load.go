package cache

import (
	"context"
	"errors"
)

// maxReloads keeps a key that is invalidated without pause from starving its readers.
const maxReloads = 3

var errPanicked = errors.New("cache: Load panicked")

// flight is one load, shared by all who miss meanwhile. Otter's own would survive InvalidateAll.
type flight[V any] struct {
	generation uint32
	done       chan struct{} // the fields below may be read once it is closed
	value      V
	found      bool
	err        error
	stale      bool // invalidated while under way
	abandoned  bool // failed because its own caller gave up
}

// Get returns the cached value, or loads it. Concurrent misses share one load.
// The result is never older than an invalidation that came before the call.
func (c *Cache[V]) Get(ctx context.Context, key string) (v V, found bool, err error) {
	if v, found, cached := c.Peek(key); cached {
		return v, found, nil
	}
	c.misses.Add(1)
	for reloads := 0; ctx.Err() == nil; {
		s := c.lock(key)
		if v, found, cached := c.Quiet(key); cached {
			s.mu.Unlock()
			return v, found, nil
		}
		f, shared := s.board(key, c.generation.Load())
		s.mu.Unlock()

		if shared {
			select {
			case <-f.done:
			case <-ctx.Done():
				return v, false, ctx.Err()
			}
		} else {
			c.load(ctx, key, f)
		}
		switch {
		case f.abandoned && shared:
		case f.err != nil:
			return v, false, f.err
		case f.stale && reloads < maxReloads:
			reloads++
		default:
			return f.value, f.found, nil
		}
	}
	return v, false, ctx.Err()
}

// board returns the flight for key, and whether another caller has begun it. It needs the lock.
func (s *stripe[V]) board(key string, generation uint32) (f *flight[V], shared bool) {
	if f = s.flights[key]; f != nil && f.generation == generation {
		return f, true
	}
	if s.flights == nil {
		s.flights = map[string]*flight[V]{}
	}
	f = &flight[V]{generation: generation, done: make(chan struct{})}
	s.flights[key] = f
	return f, false
}

func (c *Cache[V]) load(ctx context.Context, key string, f *flight[V]) {
	defer close(f.done)
	defer c.land(key, f)
	c.loads.Add(1)
	f.err = errPanicked
	f.value, f.found, f.err = c.options.Load(ctx, key)
	f.abandoned = f.err != nil && ctx.Err() != nil
}

func (c *Cache[V]) land(key string, f *flight[V]) {
	if f.err != nil {
		c.loadErrors.Add(1)
	}
	s := c.lock(key)
	defer s.mu.Unlock()
	if f.stale = s.flights[key] != f; f.stale {
		return
	}
	delete(s.flights, key)
	if f.stale = f.generation != c.generation.Load(); !f.stale && f.err == nil {
		c.store(key, f.value, f.found, f.generation)
	}
}
