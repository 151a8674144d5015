package store

import (
	"context"

	"xmppd/internal/account"
)

const waitingColumns, waitingKey = "owner, id, place, size", "owner = ? AND id = ?"

// Waiting returns the entries after an ID that no client has confirmed, in the order of their IDs: as many as fit in
// maxBytes, and at least one. It locks nothing.
func (s *Store) Waiting(ctx context.Context, jid string, after account.Key, maxBytes int) (entries []account.Entry, more bool, err error) {
	err = s.read(ctx, func(t *tx) error {
		entries, more = nil, true
		for from := after; more && entries == nil && t.failed == nil; { // those that were chosen may be confirmed meanwhile
			var owner int64
			var last account.Key
			if owner, last, more = t.chooseWaiting(jid, from, maxBytes); last != from {
				entries, from = t.waiting(owner, from, last), last
			}
		}
		return t.failed
	})
	if err != nil {
		return nil, false, err
	}
	return entries, more, nil
}

func (t *tx) chooseWaiting(jid string, after account.Key, maxBytes int) (owner int64, last account.Key, more bool) {
	var id account.Key
	var size, total, n int
	last = after
	_ = t.each("SELECT owner, id, size FROM waiting WHERE owner = (SELECT id FROM accounts WHERE jid = ?) AND id > ? ORDER BY id LIMIT ?",
		args{jid, int64(after), maxList + 1}, args{&owner, &id, &size}, func() error {
			n, total = n+1, total+size-rowOverhead
			if more = n > 1 && total > maxBytes || n > maxList; !more {
				last = id
			}
			return nil
		})
	return owner, last, more
}

func (t *tx) waiting(owner int64, after, last account.Key) (entries []account.Entry) {
	e := account.Entry{Waiting: true}
	var flags int
	_ = t.each("SELECT w.id, w.place, with_jid, flags, COALESCE(xml, ''), COALESCE(alias, '') FROM waiting w"+t.join+
		"entries e ON e.owner = w.owner AND e.place = w.place LEFT JOIN aliases a ON a.owner = w.owner AND a.place = w.place"+
		" WHERE w.owner = ? AND w.id > ? AND w.id <= ? ORDER BY w.id",
		args{owner, int64(after), int64(last)}, args{&e.ID, &e.Place, &e.With, &flags, &e.XML, &e.Alias}, func() error {
			setFlags(&e, flags)
			entries = append(entries, e)
			return nil
		})
	return entries
}

// confirm ends the wait of entries, and removes those that are in no archive.
func (p *post) confirm() {
	var asked, found []args
	for _, owner := range p.owners {
		if b := p.books[owner]; b.row.messages > 0 {
			for id := range b.confirmed {
				asked = append(asked, args{owner, int64(id)})
			}
		}
	}
	var gone removal
	var owner, id, place int64
	var size, flags int
	_ = p.anyOf("w.owner = ? AND w.id = ?", asked, func(where string, values args) error {
		return p.each("SELECT w.owner, w.id, w.place, size, COALESCE(flags, 0) FROM waiting w"+p.byKey+
			" LEFT JOIN entries e ON e.owner = w.owner AND e.place = w.place WHERE "+where, values, args{&owner, &id, &place, &size, &flags}, func() error {
			r := &p.books[owner].row
			r.messages, r.messageBytes = max(r.messages-1, 0), max(r.messageBytes-size, 0)
			found = append(found, args{owner, id})
			if flags&flagArchived == 0 {
				gone.add(owner, place, flags)
			}
			return nil
		})
	})
	_, _ = p.deleteAny("waiting", waitingKey, found), p.remove(gone)
}

// recount puts right the counters of accounts that seem to have lost what waited, as when an operator has deleted rows.
func (p *post) recount() {
	var doubted []int64
	for _, owner := range p.owners {
		if b := p.books[owner]; b.Outdated && b.row.messages > 0 {
			doubted, b.row.messages, b.row.messageBytes = append(doubted, owner), 0, 0
		}
	}
	var orphans []args
	var owner, id int64
	var size int
	var whole bool
	_ = inLists(doubted, func(list string, values args) error {
		return p.each("SELECT w.owner, w.id, size, e.place IS NOT NULL FROM waiting w"+
			" LEFT JOIN entries e ON e.owner = w.owner AND e.place = w.place WHERE w.owner IN "+list, values, args{&owner, &id, &size, &whole}, func() error {
			if r := &p.books[owner].row; whole {
				r.messages, r.messageBytes = r.messages+1, r.messageBytes+size
			} else {
				orphans = append(orphans, args{owner, id})
			}
			return nil
		})
	})
	_ = p.deleteAny("waiting", waitingKey, orphans)
}
