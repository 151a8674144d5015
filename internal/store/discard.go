package store

import (
	"context"
	"slices"
)

// largeLog is the size of a log that is too large to delete while others wait.
const largeLog = 256 << 10

// logTables hold a log's rows, by the account's id in "owner" and then by a key.
var logTables = []struct{ name, key string }{{"waiting", "id"}, {"aliases", "place"}, {"entries", "place"}}

// clearLogs deletes the small logs. The large ones it returns, and leaves to sweep: their ids must never be used again.
func (t *tx) clearLogs(ids []int64) (discarded []int64, err error) {
	return discarded, inLists(ids, func(list string, values args) error {
		large, _ := t.ids("SELECT id FROM accounts LEFT JOIN logs ON owner = id WHERE message_bytes + COALESCE(bytes, 0) > ? AND id IN "+list,
			append(args{largeLog}, values...)) // tx.failed keeps it
		discarded = append(discarded, large...)
		var small []args
		in := t.insert("discarded_logs", "owner")
		for _, id := range values {
			if slices.Contains(large, id.(int64)) {
				in.add(id)
			} else {
				small = append(small, args{id})
			}
		}
		for _, table := range logTables {
			_ = t.deleteAny(table.name, "owner = ?", small)
		}
		return in.flush()
	})
}

// sweep deletes a batch of a discarded log.
func sweep(ctx context.Context, s *Store) (more bool, err error) {
	err = s.read(ctx, func(t *tx) error { return t.get("SELECT 1 FROM discarded_logs LIMIT 1", nil, &more) })
	if err != nil || !more {
		return false, err
	}
	err = s.write(ctx, func(t *tx) error {
		var owner int64
		err := t.get("SELECT owner FROM discarded_logs LIMIT 1"+t.skipLocked, nil, &owner)
		if more = owner != 0; !more {
			return err
		}
		for _, table := range logTables {
			keys, _ := t.ids("SELECT "+table.key+" FROM "+table.name+" WHERE owner = ? ORDER BY "+table.key+" LIMIT ?", args{owner, pruneEntries})
			if keys != nil {
				_ = t.deleteAny(table.name, "owner = ? AND "+table.key+" <= ?", []args{{owner, slices.Max(keys)}}) // tx.failed keeps it
			}
			if len(keys) == pruneEntries {
				return t.failed
			}
		}
		return t.exec("DELETE FROM discarded_logs WHERE owner = ?", owner)
	})
	return more && err == nil, err
}
