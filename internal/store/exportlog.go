package store

import (
	"iter"
	"math"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/xmlstream"
)

// exportedEntries are read together. They take 25 MiB if each is as large as a stanza may be by default.
const exportedEntries = 100

// archive reads page by page, and only while the caller's snapshot lasts.
func (t *tx) archive(owner int64) iter.Seq2[account.Entry, error] {
	return func(yield func(account.Entry, error) bool) {
		var page []account.Entry
		for after := account.Key(0); ; after = page[len(page)-1].Place {
			var e account.Entry
			var flags int
			page = page[:0]
			err := t.bounded(func() error {
				return t.each("SELECT e.id, e.place, with_jid, flags, COALESCE(xml, ''), COALESCE(alias, ''), w.id IS NOT NULL FROM entries e"+t.byKey+
					" LEFT JOIN aliases a ON a.owner = e.owner AND a.place = e.place LEFT JOIN waiting w ON w.owner = e.owner AND w.id = e.id"+
					" WHERE e.owner = ? AND e.place > ? ORDER BY e.place LIMIT ?", args{owner, int64(after), exportedEntries},
					args{&e.ID, &e.Place, &e.With, &flags, &e.XML, &e.Alias, &e.Waiting}, func() error {
						setFlags(&e, flags)
						page = append(page, e)
						return nil
					})
			})
			if err != nil {
				yield(account.Entry{}, err)
				return
			}
			for _, e := range page {
				if e.Archived && !yield(e, nil) {
					return
				}
			}
			if len(page) < exportedEntries {
				return
			}
		}
	}
}

// onlyWaiting reads the entries that wait and are in no archive.
func (x *export) onlyWaiting(owner int64) (entries []account.Entry, err error) {
	var last account.Key
	if x.hasLogs {
		entries = x.waiting(owner, 0, math.MaxInt64)
	}
	if len(entries) > 0 {
		last = entries[len(entries)-1].ID
	}
	entries = slices.DeleteFunc(entries, func(e account.Entry) bool { return e.Archived })
	if x.hasMessages {
		var stored int64
		var xml []byte
		var tree xmlstream.Tree
		_ = x.each("SELECT stored_at, xml FROM messages WHERE owner = ? ORDER BY seq", args{owner}, args{&stored, &xml}, func() error {
			e := oldEntry(&tree, stored, xml, last)
			entries, last = append(entries, e), e.ID
			return nil
		})
	}
	if len(entries) == 0 {
		return nil, x.failed
	}
	return entries, x.failed
}
