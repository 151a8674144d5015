package store

import (
	"context"
	"time"

	"xmppd/internal/account"
)

// A process that is killed cannot say when its users left. So each run lists its visitors as they come and go, and
// keeps one time for them all: when it was last alive.

// SilentRuns returns the runs that have not been alive since a time.
func (s *Store) SilentRuns(ctx context.Context, since time.Time) (runs []account.Run, err error) {
	err = s.read(ctx, func(t *tx) error {
		var run account.Run
		runs = nil
		return t.each("SELECT id FROM runs WHERE alive_at < ?", args{toMicros(since)}, args{&run}, func() error {
			runs = append(runs, run)
			return nil
		})
	})
	return runs, err
}

// SettleRun gives a batch of a dead run's visitors its last time as their own. With the last of them the run goes.
func (s *Store) SettleRun(ctx context.Context, run account.Run) (more bool, err error) {
	err = s.write(ctx, func(t *tx) error {
		var alive int64
		_ = t.get("SELECT alive_at FROM runs WHERE id = ?"+t.forUpdate, args{run}, &alive) // tx.failed keeps it
		owners, err := t.ids("SELECT owner FROM visitors WHERE run = ? LIMIT ?", args{run, maxList})
		if more = len(owners) == maxList; !more {
			_ = t.exec("DELETE FROM runs WHERE id = ?", run)
		}
		if err != nil || owners == nil {
			return err
		}
		locked, err := t.rows(" WHERE id IN "+marks(len(owners))+t.forUpdate, toArgs(owners))
		if err != nil {
			return err
		}
		seen := make([]sighting, len(locked))
		for i, r := range locked {
			seen[i] = sighting{owner: r.id, at: alive}
		}
		_ = t.saveLatest(seen)
		return t.dismiss(run, owners)
	})
	return more, err
}

// EndRun forgets a run that has saved the departure of all its visitors.
func (s *Store) EndRun(ctx context.Context, run account.Run) error {
	return s.write(ctx, func(t *tx) error {
		_ = t.exec("DELETE FROM runs WHERE id = ?", run)         // tx.failed keeps it
		return t.exec("DELETE FROM visitors WHERE run = ?", run) // any whose departure a failover has lost
	})
}

func (t *tx) dismiss(run account.Run, owners []int64) error {
	return inLists(owners, func(list string, values args) error {
		return t.exec("DELETE FROM visitors WHERE owner IN "+list+" AND run = ?", append(values, run)...)
	})
}
