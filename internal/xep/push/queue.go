package push

import "sync"

// queue hands items to one goroutine. It is bounded in bytes, holds no memory while it is empty, and never blocks.
type queue[T any] struct {
	ready chan struct{} // has a value while there may be items
	bound int

	mu    sync.Mutex
	items []T
	sizes []int
	bytes int
}

func newQueue[T any](bound int) *queue[T] {
	return &queue[T]{ready: make(chan struct{}, 1), bound: bound}
}

// add reports false if there is no room.
func (q *queue[T]) add(item T, size int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes+size > q.bound {
		return false
	}
	q.items, q.sizes, q.bytes = append(q.items, item), append(q.sizes, size), q.bytes+size
	q.signal()
	return true
}

// take removes the oldest items, until it has maxBytes or more.
func (q *queue[T]) take(maxBytes int) (taken []T) {
	q.mu.Lock()
	defer q.mu.Unlock()
	var n, bytes int
	for ; n < len(q.items) && bytes < maxBytes; n++ {
		bytes += q.sizes[n]
	}
	taken, q.items, q.sizes, q.bytes = q.items[:n:n], q.items[n:], q.sizes[n:], q.bytes-bytes
	if len(q.items) > 0 {
		q.signal()
	} else {
		q.items, q.sizes = nil, nil
	}
	return taken
}

func (q *queue[T]) signal() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}
