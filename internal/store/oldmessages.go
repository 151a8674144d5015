package store

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// Formats 1 and 2 keep offline messages in the table "messages". A database is marked as format 3 before the first of
// them is moved into a log, so that an earlier release refuses it. The move is over when that table is empty.

const (
	moveRows      = 2000
	moveBytes     = 8 << 20
	progressSteps = 20
)

func (t *tx) hasOldMessages() (bool, error) {
	return t.hasColumns("messages", "owner", "seq", "stored_at", "xml")
}

// moveMessages commits batch by batch. Nodes that start together share the work, and none serves before it is done.
func (s *Store) moveMessages(ctx context.Context, o Options) error {
	left := func() (found bool, err error) {
		err = s.read(ctx, func(t *tx) (err error) {
			found, err = t.hasOldMessages()
			return err
		})
		return found, err
	}
	if found, err := left(); err != nil || !found {
		return err
	}
	err := s.emptyMessages(ctx, !o.NoArchive, func(moved, total int) {
		s.log.Info("moving offline messages to storage format 3", "moved", moved, "of", total)
		if o.Migrating != nil {
			o.Migrating(migrationTimeout)
		}
		if o.Progress != nil {
			o.Progress(moved, total)
		}
	})
	if err != nil {
		if found, unknown := left(); unknown == nil && !found { // another node has finished
			return nil
		}
		return fmt.Errorf("the migration to storage format 3 has stopped, and the next start goes on with it: %w", cmp.Or(context.Cause(ctx), err))
	}
	// A backup may be reading it, or the user may lack the privilege.
	if err := s.retry(ctx, s.timeout(), true, func(t *tx) error { return t.exec("DROP TABLE IF EXISTS messages") }); err != nil {
		s.log.Warn("cannot drop the table messages, which is empty and no longer used", "error", err)
	}
	return nil
}

func (s *Store) emptyMessages(ctx context.Context, archive bool, report func(moved, total int)) error {
	var total int
	err := s.retry(ctx, migrationTimeout, false, func(t *tx) error { return t.get("SELECT COUNT(*) FROM messages", nil, &total) })
	if err != nil || total == 0 {
		return err
	}
	for moved, due, from := 0, 0, int64(0); ; {
		if moved >= due && moved < total {
			report(moved, total)
			due = moved + total/progressSteps
		}
		var parts []logPart
		err := s.writeWithin(ctx, max(bulkTimeout, s.timeout()), func(t *tx) (err error) {
			parts, err = t.moveBatch(from, archive, s.now())
			return err
		})
		if err != nil {
			return err
		}
		if parts == nil && from == 0 {
			report(total, total)
			return nil
		}
		from = 0 // ends with a look from the start, in case a node of the earlier release was still writing
		for _, part := range parts {
			moved, from = moved+len(part.entries), part.owner
		}
	}
}

// moveBatch moves the first messages from an owner on. Accounts' counters hold for their logs as they are.
func (t *tx) moveBatch(from int64, archive bool, now time.Time) (parts []logPart, err error) {
	var owner, seq, lastOwner, lastSeq, stored int64
	var size, total int
	_ = t.each("SELECT owner, seq, COALESCE(LENGTH(xml), 0) FROM messages WHERE owner >= ? ORDER BY owner, seq LIMIT ?"+t.forUpdate,
		args{from, moveRows}, args{&owner, &seq, &size}, func() error { // tx.failed keeps it
			if total == 0 {
				from = owner
			}
			if total < moveBytes {
				lastOwner, lastSeq, total = owner, seq, total+rowOverhead+size
			}
			return nil
		})
	if total == 0 {
		return nil, t.failed
	}
	var last account.Key
	_ = t.get("SELECT COALESCE(MAX(id), 0) FROM waiting WHERE owner = ?", args{from}, &last) // an earlier batch may have ended within it
	const where = " FROM messages WHERE owner BETWEEN ? AND ? AND (owner < ? OR seq <= ?)"
	batch := args{from, lastOwner, lastOwner, lastSeq}
	var xml []byte
	var tree xmlstream.Tree
	parts = []logPart{{owner: from}}
	_ = t.each("SELECT owner, stored_at, xml"+where+" ORDER BY owner, seq", batch, args{&owner, &stored, &xml}, func() error {
		if parts[len(parts)-1].owner != owner {
			parts, last = append(parts, logPart{owner: owner}), 0
		}
		part, e := &parts[len(parts)-1], oldEntry(&tree, min(stored, now.UnixMicro()), xml, last)
		e.Archived = archive
		part.entries, last = append(part.entries, e), e.ID
		return nil
	})
	_ = t.exec("DELETE"+where, batch...)
	return parts, t.appendLogs(parts)
}

// oldEntry is a row of messages as the entry that follows a key. XML that is damaged stays so, and has no With.
func oldEntry(tree *xmlstream.Tree, storedAt int64, xml []byte, after account.Key) account.Entry {
	key := max(account.KeyAt(time.UnixMicro(max(storedAt, 0))), after+1)
	e := account.Entry{ID: key, Place: key, XML: string(xml), Waiting: true, Dated: true}
	if el, err := tree.Parse(xml, stanza.NSClient, xmlstream.Limits{}); err == nil {
		if from, err := stanza.ParseJID(el.AttrString("from")); err == nil {
			e.With = from.String()
		}
	}
	return e
}
