// Package metrics holds the counters that the loops write and the admin pipeline reads. Neither ever waits.
package metrics

import (
	"sync"
	"sync/atomic"
	"time"
)

// Set is one server's counters. The zero value is ready for use.
type Set struct {
	Users    atomic.Int64 // accounts with a session on this node
	Sessions atomic.Int64 // bound resources on this node, detached ones included

	// Streams by state.
	Negotiating, Authenticated, Bound, Detached atomic.Int64

	// Stanzas received from clients.
	Messages, Presences, IQs atomic.Int64

	PresenceDelivered atomic.Int64 // queued for a recipient
	PresenceMerged    atomic.Int64 // replaced by a newer one before it was sent
	Panics            atomic.Int64

	Logins  Labelled // by result: "success", or the SASL condition
	Closes  Labelled // by reason
	Limited Labelled // by the limit that was passed

	LoginTime  Histogram // from connecting to binding
	FanOutTime Histogram // to queue one presence for all its watchers
	LoopLag    Histogram // from posting to a loop until it runs
}

// Labelled is a family of counters. Labels come from the source, never from clients, which bounds it.
type Labelled struct{ counters sync.Map }

// Inc counts one event.
func (l *Labelled) Inc(label string) {
	c, ok := l.counters.Load(label)
	if !ok {
		c, _ = l.counters.LoadOrStore(label, new(atomic.Int64))
	}
	c.(*atomic.Int64).Add(1)
}

// Values returns each label's count.
func (l *Labelled) Values() map[string]int64 {
	values := map[string]int64{}
	for label, c := range l.counters.Range {
		values[label.(string)] = c.(*atomic.Int64).Load()
	}
	return values
}

// Bounds are the upper bounds of a Histogram's buckets.
var Bounds = [...]time.Duration{
	10 * time.Microsecond, 50 * time.Microsecond, 250 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond,
	50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond, time.Second, 5 * time.Second,
}

// Histogram counts durations.
type Histogram struct {
	Buckets [len(Bounds) + 1]atomic.Int64 // not cumulative; the last has no upper bound
	Sum     atomic.Int64                  // nanoseconds
}

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	i := 0
	for i < len(Bounds) && d > Bounds[i] {
		i++
	}
	h.Buckets[i].Add(1)
	h.Sum.Add(int64(d))
}
