package store

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"xmppd/internal/account"
)

const (
	// Calls beyond the queries in flight wait, and share the next one. Further loaders work only on full batches.
	steadyLoaders = 2
	maxLoaders    = 4
	maxBatch      = 128
	// A query costs much more than a row. So a loader rests for a few times as long as its query took, or until a batch
	// is full, and logins that come thick and fast share the next one. A lone login never waits.
	restFactor = 4
	maxRest    = 50 * time.Millisecond

	// LoadsAtOnce is how many callers of Load it takes to keep every loader's batch full.
	LoadsAtOnce = 2 * maxLoaders * maxBatch
)

// loadQueue is bounded by the number of callers, and by SQLTimeout for those that gave up.
type loadQueue struct {
	query  func([]*load)
	filled chan struct{} // wakes a loader that rests

	mu      sync.Mutex
	loaders int
	waiting []*load
}

type load struct {
	ctx    context.Context
	jid    string
	record *account.Record
	err    error
	done   chan struct{}
}

func newLoadQueue(query func([]*load)) *loadQueue {
	return &loadQueue{query: query, filled: make(chan struct{})}
}

// Load reads an account in one consistent round trip, or fails with account.ErrNotFound.
// It sees every write that was acknowledged before the call. The caller owns the Record.
func (s *Store) Load(ctx context.Context, jid string) (*account.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout())
	defer cancel()
	l := &load{ctx: ctx, jid: jid, done: make(chan struct{})}
	s.loads.add(l)
	select {
	case <-l.done:
		return l.record, l.err
	case <-ctx.Done():
		return nil, fmt.Errorf("the database did not answer in time: %w", ctx.Err())
	}
}

func (q *loadQueue) add(l *load) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, l)
	wanted := steadyLoaders
	if len(q.waiting)%maxBatch == 0 {
		select {
		case q.filled <- struct{}{}:
		default:
			wanted = maxLoaders
		}
	}
	if q.loaders < wanted {
		q.loaders++
		go q.drain()
	}
}

// next takes a batch, or gives up the caller's place as a loader and returns nil.
func (q *loadQueue) next() (batch []*load) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.loaders <= steadyLoaders || len(q.waiting) >= maxBatch {
		taken := 0
		for ; taken < len(q.waiting) && len(batch) < maxBatch; taken++ {
			if l := q.waiting[taken]; l.ctx.Err() == nil {
				batch = append(batch, l)
			}
		}
		q.waiting = slices.Delete(q.waiting, 0, taken)
	}
	if batch == nil {
		q.loaders--
	}
	return batch
}

func (q *loadQueue) full() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting) >= maxBatch
}

func (q *loadQueue) drain() {
	for batch := q.next(); batch != nil; batch = q.next() {
		start := time.Now()
		q.query(batch)
		for _, l := range batch {
			close(l.done)
		}
		if len(batch) < maxBatch && !q.full() {
			select {
			case <-q.filled:
			case <-time.After(min(restFactor*time.Since(start), maxRest)):
			}
		}
	}
}

func (s *Store) loadBatch(batch []*load) {
	var records map[string]*account.Record
	err := s.read(context.Background(), func(t *tx) (err error) { // one caller that gives up must not fail the others
		records, err = t.records(batch)
		return err
	})
	for i, l := range batch {
		switch l.record = records[l.jid]; {
		case err != nil:
			l.err = err
		case l.record == nil:
			l.err = account.ErrNotFound
		case slices.ContainsFunc(batch[:i], func(earlier *load) bool { return earlier.record == l.record }):
			l.record = new(*l.record)
			l.record.Contacts, l.record.Blocked = slices.Clone(l.record.Contacts), slices.Clone(l.record.Blocked)
		}
	}
}
