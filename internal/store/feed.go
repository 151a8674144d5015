package store

import (
	"context"
	"slices"
	"time"

	"xmppd/internal/account"
)

const (
	maxPoll = 20_000 // changes; a feed that is further behind is lost
	maxGaps = 400
	// gapLife is far longer than a transaction can stay open once it has taken an id; see sessionSetup.
	gapLife = 5 * time.Minute
)

// Feed follows the writes of all processes. It is not safe for concurrent use.
//
// MySQL hands out ids before commit, so a lower id can appear after a higher one. The feed remembers the ids that it
// has passed without seeing, and asks for them again until they appear or must have been rolled back.
type Feed struct {
	store *Store
	position
	history history  // empty with SQLite, which has no failover
	told    tellings // what no poll has covered yet
}

type position struct {
	last   entry // if it goes missing or changes, the table was pruned or restored
	gaps   []gap
	stride stride
	moves  uint64
}

type entry struct {
	id int64
	account.Change
}

type gap struct {
	from, to int64 // inclusive
	noticed  time.Time
}

// Feed starts a feed that reports every change that commits from now on.
func (s *Store) Feed(ctx context.Context) (*Feed, error) {
	f := &Feed{store: s}
	s.told.wanted.Store(s.Shared())
	if err := f.restart(ctx); err != nil {
		return nil, err
	}
	return f, nil
}

// restart moves to the end of the table, and finds the gaps that transactions in flight have left before it.
func (f *Feed) restart(ctx context.Context) error {
	var p position
	var entries []entry
	f.store.told.moveTo(&f.told)
	err := f.store.read(ctx, func(t *tx) (err error) {
		p = position{moves: f.store.moves.Load()}
		entries, _ = t.entries("ORDER BY id DESC LIMIT ?", args{maxPoll}) // tx.failed keeps it
		return p.stride.update(t, f.store.now())
	})
	if err != nil {
		return err
	}
	if slices.Reverse(entries); len(entries) > 0 {
		p.last = entries[0]
	}
	p.passAll(entries, f.store.now())
	f.history = history{}
	f.advance(p, entries)
	return nil
}

func (f *Feed) advance(to position, passed []entry) {
	f.position, f.told = to, tellings{}
	if f.store.Shared() {
		f.history.add(passed)
	}
}

func (f *Feed) giveUp(ctx context.Context) (changes []account.Change, lost bool, err error) {
	err = f.restart(ctx)
	return nil, err == nil, err
}

// Poll returns the changes since the last call; those of one account are in order. lost says that some cannot be
// named, so nothing cached may be trusted: they were pruned or too many, or the database has gone far back in time.
// After an error nothing is missed, and the next call goes on from the same place.
func (f *Feed) Poll(ctx context.Context) (changes []account.Change, lost bool, err error) {
	where, values := "WHERE id >= ?", args{f.last.id}
	for _, g := range f.gaps {
		where += " OR id BETWEEN ? AND ?"
		values = append(values, g.from, g.to)
	}
	asked := f.store.now()
	f.store.told.moveTo(&f.told)
	var entries []entry
	var next position
	err = f.store.read(ctx, func(t *tx) (err error) {
		next = f.position
		if entries, err = t.entries(where+" ORDER BY id LIMIT ?", append(values, maxPoll)); len(entries) > 1 { // more than f.last
			return next.stride.update(t, asked)
		}
		return err
	})
	if err != nil {
		return nil, false, err
	}
	next.gaps = slices.Clone(next.gaps)
	standing := f.last.id == 0
	var passed []entry
	for _, e := range entries {
		if e.id == f.last.id {
			standing = e == f.last
			continue
		}
		next.pass(e, asked)
		passed, changes = append(passed, e), append(changes, e.Change)
	}
	next.gaps = slices.DeleteFunc(next.gaps, func(g gap) bool { return asked.Sub(g.noticed) > gapLife })
	if !standing || f.moves != f.store.moves.Load() {
		return f.rejoin(ctx)
	}
	// A host that was left may still have answered a call since the last poll.
	if len(entries) == maxPoll || len(next.gaps) > maxGaps || f.store.overtake(ctx, f.told.before(f.moves)) != nil {
		return f.giveUp(ctx)
	}
	f.advance(next, passed)
	return changes, false, nil
}

// passAll passes the end of the table, where only the latest gaps can be transactions in flight.
func (p *position) passAll(entries []entry, now time.Time) {
	for _, e := range entries {
		p.pass(e, now)
	}
	p.gaps = p.gaps[max(0, len(p.gaps)-maxGaps/2):]
}

// pass notes that e has been seen.
func (p *position) pass(e entry, now time.Time) {
	if e.id >= p.last.id {
		if !p.stride.skips(p.last.id+1, e.id-1, now) {
			p.gaps = append(p.gaps, gap{p.last.id + 1, e.id - 1, now})
		}
		p.last = e
		return
	}
	for i, g := range p.gaps {
		if g.from <= e.id && e.id <= g.to {
			parts := []gap{{g.from, e.id - 1, g.noticed}, {e.id + 1, g.to, g.noticed}}
			parts = slices.DeleteFunc(parts, func(g gap) bool { return p.stride.skips(g.from, g.to, g.noticed) })
			p.gaps = slices.Replace(p.gaps, i, i+1, parts...)
			return
		}
	}
}

func (t *tx) entries(clause string, values args) (entries []entry, err error) {
	var e entry
	err = t.each("SELECT id, jid, created, revision, deleted FROM changes "+clause, values,
		args{&e.id, &e.JID, &e.Created, &e.Revision, &e.Deleted}, func() error {
			entries = append(entries, e)
			return nil
		})
	return entries, err
}
