package store

import (
	"maps"
	"math"
	"math/bits"
	"slices"

	"xmppd/internal/account"
)

// never is the oldest place of an empty archive.
const never = account.Key(math.MaxInt64)

// ledger is an account's row in logs. It is apart from the account's own, which most messages then leave alone.
type ledger struct {
	owner int64
	tally
	stored tally
}

type tally struct {
	bytes, strangerBytes   int         // of the archived entries, and of the strangers' among them
	oldest, oldestStranger account.Key // none of them has an earlier place
	prunedTo               account.Key // the greatest place that pruning has removed
	announced              bool        // Records are known to show HasOffline
}

const ledgerColumns = "owner, bytes, stranger_bytes, oldest, oldest_stranger, pruned_to, announced"

// magnitude is indexed in place of an archive's size, which changes with each message.
func magnitude(bytes int) int { return bits.Len(uint(max(bytes, 0))) }

// ledgers has one for each owner, whether it is stored or not.
func (t *tx) ledgers(owners []int64) (map[int64]*ledger, error) {
	empty := tally{oldest: never, oldestStranger: never}
	all := make(map[int64]*ledger, len(owners))
	for _, owner := range owners {
		all[owner] = &ledger{owner, empty, empty}
	}
	var l ledger
	into := args{&l.owner, &l.bytes, &l.strangerBytes, &l.oldest, &l.oldestStranger, &l.prunedTo, &l.announced}
	return all, inLists(owners, func(list string, values args) error {
		return t.each("SELECT "+ledgerColumns+" FROM logs WHERE owner IN "+list, values, into, func() error {
			l.stored = l.tally
			*all[l.owner] = l
			return nil
		})
	})
}

// saveLedgers writes those that have changed.
func (t *tx) saveLedgers(all map[int64]*ledger) error {
	in := t.upsert("logs", ledgerColumns+", magnitude")
	for _, owner := range slices.Sorted(maps.Keys(all)) {
		if l := all[owner]; l.tally != l.stored {
			in.add(owner, l.bytes, l.strangerBytes, int64(l.oldest), int64(l.oldestStranger), int64(l.prunedTo), l.announced, magnitude(l.bytes))
		}
	}
	return in.flush()
}

func (l *ledger) archive(e *account.Entry) {
	l.bytes, l.oldest = l.bytes+entrySize(e), min(l.oldest, e.Place)
	if e.Stranger {
		l.strangerBytes, l.oldestStranger = l.strangerBytes+entrySize(e), min(l.oldestStranger, e.Place)
	}
}
