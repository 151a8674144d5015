package router

import (
	"sync"
	"sync/atomic"
)

// Recent is a table that forgets its older half when it is full. It holds nothing until it is used.
type Recent[V any] struct {
	used         atomic.Bool
	mu           sync.Mutex
	newer, older map[uint64]V
}

const recentHalf = 1 << 18

// Put adds or replaces a value.
func (t *Recent[V]) Put(key uint64, v V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.used.Store(true); t.newer == nil || len(t.newer) == recentHalf {
		t.newer, t.older = map[uint64]V{}, t.newer
	}
	t.newer[key] = v
}

// Get finds one.
func (t *Recent[V]) Get(key uint64) (v V, found bool) {
	if !t.used.Load() {
		return v, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if v, found = t.newer[key]; !found {
		v, found = t.older[key]
	}
	return v, found
}

// Delete forgets one.
func (t *Recent[V]) Delete(key uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.newer, key)
	delete(t.older, key)
}
