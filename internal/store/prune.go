package store

import (
	"context"
	"time"

	"xmppd/internal/account"
)

// What one transaction removes at most, so that it holds up no message for long.
const (
	pruneEntries = 1000
	pruneBytes   = 8 << 20
	prunePause   = 10 * time.Millisecond
)

const (
	strangerShare = 8  // an eighth of an archive is never for contacts, so that no stranger's message can cost them one
	pruneSlack    = 32 // a full archive is cut by a thirty-second more, and so not after each message
)

// PruneLogs removes from archives what is too old or too much, and what deleted accounts have left. An entry that waits
// leaves only the archive. Nodes may do this at the same time. pushedOut counts the entries that had to make room.
func (s *Store) PruneLogs(ctx context.Context, now time.Time) (pushedOut int, err error) {
	limit := s.limits.Get()
	cutoff := account.KeyAt(now.Add(-min(limit.ArchiveAge, now.Sub(time.Unix(0, 0)))))
	room := limit.ArchiveBytes
	old := pruner{due: "oldest < ? ORDER BY oldest", values: args{int64(cutoff)}, cut: func(c *cutting) { c.expire(cutoff) }}
	full := pruner{
		due:    "magnitude >= ? AND (bytes > ? OR bytes - stranger_bytes > ?) ORDER BY magnitude DESC",
		values: args{magnitude(contactRoom(room)), room, contactRoom(room)}, cut: func(c *cutting) { c.shrink(room) },
	}
	// They take turns, so that a backlog of one kind does not keep the others waiting.
	for jobs := []func(context.Context, *Store) (bool, error){old.step, full.step, sweep}; ; {
		more, err := jobs[0](ctx, s)
		if more {
			jobs = append(jobs, jobs[0])
			pause(ctx, prunePause)
		}
		if jobs = jobs[1:]; err != nil || len(jobs) == 0 {
			return full.removed, err
		}
	}
}

func contactRoom(room int) int { return room - room/strangerShare }

// pruner works through the logs that are due for one reason.
type pruner struct {
	due     string // selects them by an index
	values  args
	cut     func(*cutting)
	passed  int // those whose accounts another transaction had
	removed int
}

func (p *pruner) step(ctx context.Context, s *Store) (more bool, err error) {
	var due []int64
	err = s.read(ctx, func(t *tx) (err error) {
		due, err = t.ids("SELECT owner FROM logs WHERE "+p.due+" LIMIT ? OFFSET ?", append(p.values, maxList, p.passed))
		return err
	})
	if err != nil || due == nil {
		return false, err
	}
	var c *cutting
	err = s.write(ctx, func(t *tx) (err error) {
		c = &cutting{tx: t, rows: pruneEntries, bytes: pruneBytes}
		c.owners, _ = t.ids("SELECT id FROM accounts"+t.byKey+" WHERE id IN "+marks(len(due))+t.skipLocked, toArgs(due))
		if c.logs, err = t.ledgers(c.owners); err != nil || c.owners == nil {
			return err
		}
		p.cut(c)
		return t.saveLedgers(c.logs)
	})
	if err != nil {
		return false, err
	}
	p.passed, p.removed = p.passed+len(due)-len(c.owners), p.removed+c.removed
	return len(due) == maxList || c.spent(), nil
}

// cutting is one transaction of a pruner. Its steps leave their errors in tx.failed.
type cutting struct {
	*tx
	owners      []int64
	logs        map[int64]*ledger
	rows, bytes int // how much more it may look at, and remove
	gone        removal
	kept        []args // the keys of those that leave the archive, and go on waiting
	removed     int
}

func (c *cutting) spent() bool { return c.rows <= 0 || c.bytes <= 0 }

// stub is what pruning needs to know of an entry.
type stub struct {
	owner       int64
	place       account.Key
	flags, size int
	waits       bool
}

// stubs visits entries in the order of their keys until the cutting is spent, and returns how many it has read.
func (c *cutting) stubs(where string, values args, limit int, visit func(stub)) (n int) {
	var e stub
	_ = c.each("SELECT e.owner, e.place, flags, ? + COALESCE(LENGTH(xml), 0), w.id IS NOT NULL FROM entries e"+c.byKey+
		" LEFT JOIN waiting w ON w.owner = e.owner AND w.id = e.id AND w.place = e.place WHERE "+where+" ORDER BY e.owner, e.place LIMIT ?",
		append(append(args{rowOverhead}, values...), limit), args{&e.owner, &e.place, &e.flags, &e.size, &e.waits}, func() error {
			if n++; !c.spent() {
				c.rows--
				visit(e)
			}
			return nil
		})
	return n
}

func (c *cutting) take(e stub) {
	l := c.logs[e.owner]
	l.shelf(e.flags).bytes, l.prunedTo = max(l.shelf(e.flags).bytes-e.size, 0), max(l.prunedTo, e.place)
	c.bytes, c.removed = c.bytes-e.size, c.removed+1
	if e.waits {
		c.kept = append(c.kept, args{e.owner, int64(e.place)})
	} else {
		c.gone.add(e.owner, int64(e.place), e.flags)
	}
}

func (c *cutting) flush() {
	_ = c.remove(c.gone)
	_ = c.anyOf(entryKey, c.kept, func(where string, values args) error {
		return c.exec("UPDATE entries"+c.byKey+" SET flags = flags - ? WHERE "+where, append(args{flagArchived}, values...)...)
	})
}

// expire removes what lies before cutoff, and notes where each archive then begins.
func (c *cutting) expire(cutoff account.Key) {
	list, owners := marks(len(c.owners)), toArgs(c.owners)
	c.stubs("e.owner IN "+list+" AND e.place < ? AND flags & ? <> 0", append(owners, int64(cutoff), flagArchived), c.rows, c.take)
	c.flush()
	var owner int64
	var first *account.Key
	_ = c.each("SELECT owner, (SELECT place FROM entries e"+c.byKey+" WHERE e.owner = l.owner AND flags & ? <> 0 ORDER BY e.owner, e.place LIMIT 1)"+
		" FROM logs l WHERE owner IN "+list, append(args{flagArchived}, owners...), args{&owner, &first}, func() error {
		if l := c.logs[owner]; first == nil {
			l.contacts, l.strangers = emptyShelf, emptyShelf
		} else {
			l.contacts.oldest, l.strangers.oldest = max(l.contacts.oldest, *first), max(l.strangers.oldest, *first)
		}
		return nil
	})
}

// shrink leaves strangers the room that contacts do not use.
func (c *cutting) shrink(room int) {
	for _, owner := range c.owners {
		l := c.logs[owner]
		c.trim(l, &l.contacts, contactRoom(room))
		c.trim(l, &l.strangers, room-min(l.contacts.bytes, contactRoom(room)))
	}
	c.flush()
}

// trim takes the oldest entries of a shelf that is over its room. It passes each of the other shelf's only once.
func (c *cutting) trim(l *ledger, s *shelf, room int) {
	if s.bytes <= room {
		return
	}
	goal := room - room/pruneSlack
	for limit := (s.bytes-goal)/rowOverhead + 1; s.bytes > goal && !c.spent() && c.failed == nil; limit *= 2 {
		limit = min(limit, c.rows)
		n := c.stubs("e.owner = ? AND e.place >= ?", args{l.owner, int64(s.oldest)}, limit, func(e stub) {
			if s.bytes > goal {
				if s.oldest = e.place + 1; e.flags&flagArchived != 0 && l.shelf(e.flags) == s {
					c.take(e)
				}
			}
		})
		if n == 0 { // an operator has deleted rows
			*s = emptyShelf
		}
	}
}
