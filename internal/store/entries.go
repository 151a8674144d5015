package store

import (
	"crypto/sha256"
	"encoding/binary"
	"strings"

	"xmppd/internal/account"
)

// The bits of entries.flags.
const (
	flagArchived = 1 << iota
	flagStranger
	flagDated
	flagAliased // it has a row in aliases
)

const maxAlias = 255

func flagsOf(e *account.Entry) (flags int) {
	for bit, set := range [...]bool{e.Archived, e.Stranger, e.Dated, e.Alias != ""} {
		if set {
			flags |= 1 << bit
		}
	}
	return flags
}

func setFlags(e *account.Entry, flags int) {
	e.Archived, e.Stranger, e.Dated = flags&flagArchived != 0, flags&flagStranger != 0, flags&flagDated != 0
}

// withKey is what the index of conversations has in place of an address. It ignores the resource.
func withKey(with string) int64 {
	bare, _, _ := strings.Cut(with, "/")
	sum := sha256.Sum256([]byte(bare))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// entryWriter inserts entries, with their rows in waiting and aliases.
type entryWriter struct{ entries, waiting, aliases *inserter }

func (t *tx) insertEntries() entryWriter {
	return entryWriter{
		entries: t.insert("entries", "owner, place, id, with_key, with_jid, flags, xml"),
		waiting: t.insert("waiting", waitingColumns),
		aliases: t.insert("aliases", "owner, place, alias"),
	}
}

// add counts the entry in l. One that waits is for the caller to count in the account's row.
func (w entryWriter) add(l *ledger, e account.Entry) {
	if !e.Archived && !e.Waiting {
		return
	}
	if len(e.With) > maxFullJID {
		e.With = ""
	}
	if len(e.Alias) > maxAlias {
		e.Alias = ""
	}
	place, id, flags := int64(e.Place), int64(e.ID), flagsOf(&e)
	w.entries.add(l.owner, place, id, withKey(e.With), e.With, flags, orNull([]byte(e.XML)))
	if e.Archived {
		s := l.shelf(flags)
		s.bytes, s.oldest = s.bytes+entrySize(&e), min(s.oldest, e.Place)
	}
	if e.Waiting {
		w.waiting.add(l.owner, id, place, entrySize(&e))
	}
	if e.Alias != "" {
		w.aliases.add(l.owner, place, e.Alias)
	}
}

func (w entryWriter) flush() error {
	_, _ = w.entries.flush(), w.waiting.flush() // tx.failed keeps it
	return w.aliases.flush()
}

// logPart is entries for the log of one account. Their places, and the IDs of those that wait, must be free.
type logPart struct {
	owner   int64
	entries []account.Entry
}

// appendLogs writes entries without regard to quotas. The accounts must be locked or new. If any entry waits, the caller
// counts it with row.await, and sees to it that Records come to show HasOffline.
func (t *tx) appendLogs(parts []logPart) error {
	var owners []int64
	for _, part := range parts {
		if len(part.entries) > 0 {
			owners = append(owners, part.owner)
		}
	}
	return t.writeLogs(owners, func(w entryWriter, ledgers map[int64]*ledger) error {
		for _, part := range parts {
			l := ledgers[part.owner]
			for _, e := range part.entries {
				w.add(l, e)
				l.announced = l.announced || e.Waiting
			}
		}
		return nil
	})
}

// writeLogs saves what write adds to the logs of some accounts, together with their ledgers.
func (t *tx) writeLogs(owners []int64, write func(entryWriter, map[int64]*ledger) error) error {
	ledgers, err := t.ledgers(owners)
	if err != nil {
		return err
	}
	w := t.insertEntries()
	if err := write(w, ledgers); err != nil {
		return err
	}
	_ = w.flush() // tx.failed keeps it
	return t.saveLedgers(ledgers)
}

const entryKey = "owner = ? AND place = ?"

// removal is the keys of entries that are to go.
type removal struct{ entries, aliases []args }

func (r *removal) add(owner, place int64, flags int) {
	r.entries = append(r.entries, args{owner, place})
	if flags&flagAliased != 0 {
		r.aliases = append(r.aliases, args{owner, place})
	}
}

func (t *tx) remove(r removal) error {
	_ = t.deleteAny("aliases", entryKey, r.aliases) // tx.failed keeps it
	return t.deleteAny("entries", entryKey, r.entries)
}
