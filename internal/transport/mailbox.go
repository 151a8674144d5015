package transport

import (
	"sync"
	"sync/atomic"
	"time"
)

// mailbox is how a loop is given work. It replaces gnet's task queues, which reorder under load, allocate for each task,
// and are drained to the end before any socket is read.
type mailbox struct {
	bell  *bell
	depth atomic.Int64 // posts that have not run

	mu        sync.Mutex
	posts     queue[post]
	urgent    queue[*Conn]
	lazy      queue[*Conn]
	postedAt  time.Duration // when the oldest of posts.in came
	inTurn    bool          // the loop looks at the mailbox before it sleeps
	rung      bool          // the bell has rung and not been answered
	gathering bool          // the loop has already arranged to come back to lazy
	stopped   bool
}

type post struct {
	conn *Conn // ended if run panics; may be nil
	run  func()
}

// queue is a FIFO in two halves, so that the loop takes a whole batch for one lock.
type queue[T post | *Conn] struct {
	in   []T // under mailbox.mu
	out  []T // the loop's own
	next int // in out
}

// keptEntries bounds what a queue keeps allocated after a burst.
const keptEntries = 1 << 14

func (q *queue[T]) taken() bool { return q.next < len(q.out) }

// take moves in to out, unless some of out is left. The caller holds the lock.
func (q *queue[T]) take() bool {
	if q.taken() || len(q.in) == 0 {
		return false
	}
	q.in, q.out, q.next = q.out[:0], q.in, 0
	return true
}

func (q *queue[T]) pop() T {
	var zero T
	v := q.out[q.next]
	q.out[q.next] = zero
	if q.next++; !q.taken() && cap(q.out) > keptEntries {
		q.out, q.next = nil, 0
	}
	return v
}

// post reports false if the loop has ended.
func (m *mailbox) post(c *Conn, run func()) bool {
	m.mu.Lock()
	if m.stopped {
		m.mu.Unlock()
		return false
	}
	if len(m.posts.in) == 0 {
		m.postedAt = realTime()
	}
	m.posts.in = append(m.posts.in, post{c, run})
	m.depth.Add(1)
	m.unlockAndWake(true)
	return true
}

// call runs f on the loop and waits for it. It reports false if the loop has ended.
func (m *mailbox) call(f func()) bool {
	done := make(chan struct{})
	if !m.post(nil, func() { defer close(done); f() }) {
		return false
	}
	<-done
	return true
}

func (m *mailbox) queueFlush(c *Conn, urgent bool) {
	m.mu.Lock()
	switch {
	case m.stopped:
	case urgent:
		m.urgent.in = append(m.urgent.in, c)
	default:
		m.lazy.in = append(m.lazy.in, c)
	}
	m.unlockAndWake(urgent || !m.gathering)
}

func (m *mailbox) wake() {
	m.mu.Lock()
	m.unlockAndWake(true)
}

// unlockAndWake rings outside the lock, since the loop that it wakes wants the lock first.
func (m *mailbox) unlockAndWake(needed bool) {
	ring := needed && !m.inTurn && !m.rung && !m.stopped
	m.rung = m.rung || ring
	m.mu.Unlock()
	if ring {
		m.bell.ring()
	}
}
