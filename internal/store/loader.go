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
	maxLoaders = 2 // queries in flight; calls beyond them wait, and share the next query
	maxBatch   = 128
	// A query costs much more than a row. So a loader rests for a few times as long as its query took, and logins that
	// come thick and fast share the next one. A lone login never waits.
	restFactor = 4
	maxRest    = 50 * time.Millisecond
)

// loadQueue is bounded by the number of callers, and by SQLTimeout for those that gave up.
type loadQueue struct {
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

// Load reads an account in one consistent round trip, or fails with account.ErrNotFound.
// It sees every write that was acknowledged before the call. The caller owns the Record.
func (s *Store) Load(ctx context.Context, jid string) (*account.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout())
	defer cancel()
	q, l := &s.loads, &load{ctx: ctx, jid: jid, done: make(chan struct{})}
	q.mu.Lock()
	q.waiting = append(q.waiting, l)
	if q.loaders < maxLoaders {
		q.loaders++
		go s.drain()
	}
	q.mu.Unlock()
	select {
	case <-l.done:
		return l.record, l.err
	case <-ctx.Done():
		return nil, fmt.Errorf("the database did not answer in time: %w", ctx.Err())
	}
}

// next takes a batch, or gives up the caller's place as a loader and returns nil.
func (q *loadQueue) next() (batch []*load) {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := 0
	for ; taken < len(q.waiting) && len(batch) < maxBatch; taken++ {
		if l := q.waiting[taken]; l.ctx.Err() == nil {
			batch = append(batch, l)
		}
	}
	q.waiting = slices.Delete(q.waiting, 0, taken)
	if batch == nil {
		q.loaders--
	}
	return batch
}

func (s *Store) drain() {
	for batch := s.loads.next(); batch != nil; batch = s.loads.next() {
		start := time.Now()
		s.loadBatch(context.Background(), batch) // one caller that gives up must not fail the others
		for _, l := range batch {
			close(l.done)
		}
		if len(batch) < maxBatch {
			time.Sleep(min(restFactor*time.Since(start), maxRest))
		}
	}
}

func (s *Store) loadBatch(ctx context.Context, batch []*load) {
	var records map[string]*account.Record
	err := s.read(ctx, func(t *tx) (err error) {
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
