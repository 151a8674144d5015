// Package metrics holds the counters that the loops write and the admin pipeline reads. Neither ever waits.
package metrics

import (
	"sync"
	"sync/atomic"
)

// Set is one server's counters. The zero value is ready for use.
type Set struct {
	Users    Gauge // accounts with a session on this node
	Sessions Gauge // bound resources on this node, detached ones included

	// Streams by state.
	Negotiating, Authenticated, Bound, Detached Gauge

	// Stanzas received from clients.
	Messages, Presences, IQs Counter

	PresenceDelivered Counter // queued for a recipient
	PresenceMerged    Counter // replaced by a newer one before it was sent
	Panics            atomic.Int64

	Logins  Labelled // by result: "success", or the SASL condition
	Closes  Labelled // by reason
	Limited Labelled // by the limit that was passed
	Push    Labelled // by what became of a notification or a registration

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
		c, _ = l.counters.LoadOrStore(label, new(Gauge))
	}
	c.(*Gauge).Add(1)
}

// Values returns each label's count.
func (l *Labelled) Values() map[string]int64 {
	values := map[string]int64{}
	for label, c := range l.counters.Range {
		values[label.(string)] = c.(*Gauge).Load()
	}
	return values
}
