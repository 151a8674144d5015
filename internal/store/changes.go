package store

import (
	"context"
	"time"
)

const (
	keepChanges = time.Hour
	pruneEvery  = time.Minute
	pruneRows   = 5000
)

func (t *tx) appendChanges() error {
	if len(t.changes) == 0 {
		return nil
	}
	in := t.insert("changes", "jid, created, revision, deleted")
	for _, c := range t.changes {
		in.add(c.JID, c.Created, c.Revision, c.Deleted)
	}
	return in.flush()
}

func (s *Store) keepPruned(ctx context.Context) {
	for pause(ctx, pruneEvery) {
		if err := s.prune(ctx); err != nil && ctx.Err() == nil && s.Health().Writable {
			s.log.Warn("cannot prune the change table", "error", err)
		}
	}
}

// prune deletes old changes by the database's clock. It keeps the newest of them, on which an idle feed stands.
func (s *Store) prune(ctx context.Context) error {
	for {
		var oldest, keep int64
		err := s.read(ctx, func(t *tx) error {
			return t.get("SELECT COALESCE(MIN(id), 0), COALESCE(MAX(id), 0)"+
				" FROM (SELECT id, written_at FROM changes ORDER BY id LIMIT ?) c WHERE written_at < "+t.clock+" - ?",
				args{pruneRows, int64(keepChanges.Seconds())}, &oldest, &keep)
		})
		if err != nil || oldest == keep {
			return err
		}
		if err := s.write(ctx, func(t *tx) error { return t.exec("DELETE FROM changes WHERE id < ?", keep) }); err != nil {
			return err
		}
		pause(ctx, 20*time.Millisecond) // let other writers in
	}
}
