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
}

type position struct {
	last  entry // if it goes missing or changes, the table was pruned or restored
	gaps  []gap
	step  int64
	moves uint64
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
	if err := f.restart(ctx); err != nil {
		return nil, err
	}
	return f, nil
}

// restart moves to the end of the table, and finds the gaps that transactions in flight have left before it.
func (f *Feed) restart(ctx context.Context) error {
	var p position
	err := f.store.read(ctx, func(t *tx) error {
		p = position{moves: f.store.moves.Load()}
		if err := t.get(t.idStep, nil, &p.step); err != nil {
			return err
		}
		entries, err := t.entries("ORDER BY id DESC LIMIT ?", args{maxPoll})
		now := f.store.now()
		for i, e := range slices.Backward(entries) {
			if i == len(entries)-1 {
				p.last = e
			}
			p.pass(e, now)
		}
		p.gaps = p.gaps[max(0, len(p.gaps)-maxGaps/2):]
		return err
	})
	if err == nil {
		f.position = p
	}
	return err
}

// Poll returns the changes since the last call; those of one account are in order. lost says that some cannot be
// named, so nothing cached may be trusted: they were pruned or too many, or the host has changed or gone back in time.
// After an error nothing is missed, and the next call goes on from the same place.
func (f *Feed) Poll(ctx context.Context) (changes []account.Change, lost bool, err error) {
	where, values := "WHERE id >= ?", args{f.last.id}
	for _, g := range f.gaps {
		where += " OR id BETWEEN ? AND ?"
		values = append(values, g.from, g.to)
	}
	asked := f.store.now()
	var entries []entry
	err = f.store.read(ctx, func(t *tx) (err error) {
		entries, err = t.entries(where+" ORDER BY id LIMIT ?", append(values, maxPoll))
		return err
	})
	if err != nil {
		return nil, false, err
	}
	next := f.position
	next.gaps = slices.Clone(next.gaps)
	standing := f.last.id == 0
	for _, e := range entries {
		if e.id == f.last.id {
			standing = e == f.last
			continue
		}
		next.pass(e, asked)
		changes = append(changes, e.Change)
	}
	next.gaps = slices.DeleteFunc(next.gaps, func(g gap) bool { return asked.Sub(g.noticed) > gapLife })
	if !standing || len(entries) == maxPoll || len(next.gaps) > maxGaps || f.moves != f.store.moves.Load() {
		err := f.restart(ctx)
		return nil, err == nil, err
	}
	f.position = next
	return changes, false, nil
}

// pass notes that e has been seen.
func (p *position) pass(e entry, now time.Time) {
	if e.id >= p.last.id {
		if e.id-p.last.id > p.step {
			p.gaps = append(p.gaps, gap{p.last.id + 1, e.id - 1, now})
		}
		p.last = e
		return
	}
	for i, g := range p.gaps {
		if g.from <= e.id && e.id <= g.to {
			parts := []gap{{g.from, e.id - 1, g.noticed}, {e.id + 1, g.to, g.noticed}}
			parts = slices.DeleteFunc(parts, func(g gap) bool { return g.to-g.from+1 < p.step })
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
