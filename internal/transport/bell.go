package transport

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// bell wakes a loop. It is polled like a socket, so the mailbox and the sockets take turns.
type bell struct {
	heard, pulled int // descriptors; one and the same for an eventfd
	rings         atomic.Int64

	mu     sync.RWMutex // keeps a late ring from writing to a descriptor that has been reused
	closed bool
}

func (b *bell) ring() {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if !b.closed {
		b.rings.Add(1)
		b.strike()
	}
}

func (b *bell) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	_ = unix.Close(b.heard)
	if b.pulled != b.heard {
		_ = unix.Close(b.pulled)
	}
}
