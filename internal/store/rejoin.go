package store

import (
	"context"
	"maps"
	"slices"

	"xmppd/internal/account"
)

const (
	minHistory = 10_000 // changes; a replica that lags by more may cost every cache
	maxRejoin  = 3 * maxPoll
)

// history is a feed's latest polls. A replica applies commits in order, so if it has one entry of a poll, it has all
// of the polls before. That is why they are forgotten whole.
type history struct {
	polls   [][]entry
	entries int
}

func (h *history) add(poll []entry) {
	if len(poll) == 0 {
		return
	}
	h.polls, h.entries = append(h.polls, poll), h.entries+len(poll)
	for h.entries-len(h.polls[0]) >= minHistory {
		h.entries -= len(h.polls[0])
		h.polls[0], h.polls = nil, h.polls[1:]
	}
}

// rejoin goes on with a host that may lack the last writes. It finds them by comparing the end of the host's change
// table with the feed's history, so that only their accounts are read again.
func (f *Feed) rejoin(ctx context.Context) (changes []account.Change, lost bool, err error) {
	from, missing := f.last.id, map[entry]bool{}
	for _, e := range slices.Concat(f.history.polls...) {
		from, missing[e] = min(from, e.id), true
	}
	for _, g := range f.gaps {
		from = min(from, g.from)
	}
	var p position
	var entries []entry
	var oldest int64
	err = f.store.read(ctx, func(t *tx) (err error) {
		p = position{moves: f.store.moves.Load(), last: entry{id: from - 1}}
		entries, _ = t.entries("WHERE id >= ? ORDER BY id LIMIT ?", args{from, maxRejoin}) // tx.failed keeps it
		_ = p.stride.update(t, f.store.now())
		return t.get("SELECT COALESCE(MIN(id), 0) FROM changes", nil, &oldest)
	})
	if err != nil {
		return nil, false, err
	}
	p.passAll(entries, f.store.now())
	for _, e := range entries {
		if !missing[e] {
			changes = append(changes, e.Change)
		}
		delete(missing, e)
	}
	f.store.told.moveTo(&f.told)
	doubtful := f.told.before(max(p.moves, f.moves+1)) // behind a proxy the host changes unseen
	for e := range missing {
		if e.id > oldest { // otherwise it was pruned
			doubtful = append(doubtful, e.Change)
		}
	}
	nothingInCommon := len(changes) == len(entries)
	if f.store.overtake(ctx, doubtful) != nil || nothingInCommon || len(entries) == maxRejoin || f.told.incomplete {
		return f.giveUp(ctx)
	}
	f.position, f.history = p, history{}
	f.history.add(entries)
	f.told = tellings{list: slices.DeleteFunc(f.told.list, func(one telling) bool { return one.moves < p.moves })}
	return changes, false, nil
}

// overtake makes accounts newer than versions that the database may have lost, and records as deleted those that it
// lacks. Every node then reads them again as after any change, and no version stands for two states of an account.
func (s *Store) overtake(ctx context.Context, doubtful []account.Change) error {
	newest := map[string]account.Version{}
	for _, c := range doubtful {
		if c.After(newest[c.JID]) {
			newest[c.JID] = c.Version
		}
	}
	for jids := range slices.Chunk(slices.Sorted(maps.Keys(newest)), maxList) {
		err := s.write(ctx, func(t *tx) error {
			locked, err := t.lock(jids...)
			for _, jid := range jids {
				switch r, known := locked[jid], newest[jid]; {
				case r == nil || r.Created < known.Created:
					known.Revision++
					t.changes = append(t.changes, account.Change{JID: jid, Version: known, Deleted: true})
				case r.Created == known.Created:
					r.Revision = max(r.Revision, known.Revision)
					err = t.revise(r)
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
