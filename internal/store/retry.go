package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// maxAttempts is enough for the probes to notice a dead host and for calls to reach the next.
const maxAttempts = 7

// read runs f outside a transaction: each statement sees its own snapshot. f may be called again.
func (s *Store) read(ctx context.Context, f func(*tx) error) error {
	return s.retry(ctx, s.timeout(), false, f)
}

// write runs f in a transaction. f may be called again.
func (s *Store) write(ctx context.Context, f func(*tx) error) error {
	return s.writeWithin(ctx, s.timeout(), f)
}

func (s *Store) writeWithin(ctx context.Context, timeout time.Duration, f func(*tx) error) error {
	return s.retry(ctx, timeout, true, func(t *tx) error { return t.atomically(f) })
}

// retry runs f on a connection until it succeeds, or fails in a way that must not or need not be repeated.
func (s *Store) retry(ctx context.Context, timeout time.Duration, write bool, f func(*tx) error) error {
	if write && s.readOnly {
		return errOpenedReadOnly
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	s.calls.Add(1)
	for attempt := 1; ; attempt++ {
		moves := s.moves.Load()
		b, t := s.current(), &tx{dialect: s.dialect, ctx: ctx}
		err := t.run(b, write, f)
		if err == nil {
			s.told.note(moves, append(t.loaded, t.changes...))
		}
		if err == nil || t.failed == nil { // any error is f's own
			return err
		}
		fault, late := classify(err), errors.Is(err, context.DeadlineExceeded)
		if fault == broken || fault == refused || late {
			b.suspect(write && late)
		}
		if errors.Is(err, errLocked) && timeout >= bulkTimeout { // no client waits, so a backup can be waited out
			fault = contended
		}
		again := !t.once && (fault == contended || fault != final && attempt < maxAttempts)
		ceiling := 2 * time.Millisecond << min(attempt, maxAttempts-1)
		if again && pause(ctx, ceiling/2+rand.N(ceiling/2)) {
			continue
		}
		if !errors.Is(err, context.Canceled) {
			s.failures.Add(1)
		}
		if late {
			return fmt.Errorf("the database did not answer in time: %w", err)
		}
		return explain(err)
	}
}

// pause waits for d, and reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
