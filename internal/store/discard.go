package store

import (
	"context"
	"slices"
)

// logTables hold a log's rows, by the account's id in "owner" and then by a key.
var logTables = []struct{ name, key string }{{"waiting", "id"}, {"aliases", "place"}, {"entries", "place"}}

// clearLogs deletes logs, unless they are too large to delete while others wait. Those it leaves to sweep, and returns
// their owners' ids, which must never be used again.
func (t *tx) clearLogs(ids []int64) (discarded []int64, err error) {
	_ = inLists(ids, func(list string, values args) error { // tx.failed keeps it
		large, err := t.ids("SELECT id FROM accounts a LEFT JOIN logs l ON l.owner = a.id WHERE id IN "+list+
			" AND (bytes > ? OR (SELECT 1 FROM entries e WHERE e.owner = a.id LIMIT 1 OFFSET ?) = 1)", append(values, pruneBytes, pruneEntries))
		discarded = append(discarded, large...)
		return err
	})
	var small []args
	in := t.insert("discarded_logs", "owner")
	for _, id := range ids {
		if slices.Contains(discarded, id) {
			in.add(id)
		} else {
			small = append(small, args{id})
		}
	}
	for _, table := range logTables {
		_ = t.deleteAny(table.name, "owner = ?", small)
	}
	return discarded, in.flush()
}

// renumber gives an account that has been cleared a new id, and so parts it from a discarded log.
func (t *tx) renumber(r *row) error {
	_ = t.exec("DELETE FROM accounts WHERE id = ?", r.id) // tx.failed keeps it
	_ = t.insert("accounts", "jid, domain, "+rowColumns).add(append(args{r.jid, domainOf(r.jid)}, r.values()...)...).flush()
	return t.get("SELECT id FROM accounts WHERE jid = ?", args{r.jid}, &r.id)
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
