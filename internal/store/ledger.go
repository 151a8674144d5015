package store

import (
	"maps"
	"math"
	"math/bits"
	"slices"
	"strings"

	"xmppd/internal/account"
)

// ledger is an account's row in logs. It is apart from the account's own, which most messages then leave alone.
type ledger struct {
	owner int64
	tally
	stored tally
}

type tally struct {
	contacts, strangers shelf
	prunedTo            account.Key // the greatest place that pruning has removed
	announced           bool        // Records are known to show HasOffline
}

// shelf is the part of an archive that comes from strangers, or the rest.
type shelf struct {
	bytes  int
	oldest account.Key // none of its entries has an earlier place
}

// never is later than any key.
const never = account.Key(math.MaxInt64)

var emptyShelf = shelf{oldest: never}

func (l *ledger) shelf(flags int) *shelf {
	if flags&flagStranger != 0 {
		return &l.strangers
	}
	return &l.contacts
}

func (t tally) bytes() int { return t.contacts.bytes + t.strangers.bytes }

// onlyGrown reports the usual change, which is cheap since it touches no index.
func (l *ledger) onlyGrown() bool {
	rest := l.tally
	rest.contacts.bytes = l.stored.contacts.bytes
	return rest == l.stored && magnitude(l.bytes()) == magnitude(l.stored.bytes())
}

// magnitude is indexed in place of an archive's size, which changes with each message.
func magnitude(bytes int) int { return bits.Len(uint(bytes)) }

const ledgerColumns = "owner, bytes, stranger_bytes, oldest_contact, oldest_stranger, pruned_to, announced"

// ledgers has one for each owner, whether it is stored or not.
func (t *tx) ledgers(owners []int64) (map[int64]*ledger, error) {
	empty := tally{contacts: emptyShelf, strangers: emptyShelf}
	all := make(map[int64]*ledger, len(owners))
	for _, owner := range owners {
		all[owner] = &ledger{owner, empty, empty}
	}
	var l ledger
	var bytes int
	into := args{&l.owner, &bytes, &l.strangers.bytes, &l.contacts.oldest, &l.strangers.oldest, &l.prunedTo, &l.announced}
	return all, inLists(owners, func(list string, values args) error {
		return t.each("SELECT "+ledgerColumns+" FROM logs WHERE owner IN "+list, values, into, func() error {
			l.contacts.bytes = bytes - l.strangers.bytes
			l.stored = l.tally
			*all[l.owner] = l
			return nil
		})
	})
}

// saveLedgers writes those that have changed.
func (t *tx) saveLedgers(all map[int64]*ledger) error {
	in := t.replace("logs", ledgerColumns+", magnitude, oldest")
	var grown []*ledger
	for _, owner := range slices.Sorted(maps.Keys(all)) {
		switch l := all[owner]; {
		case l.tally == l.stored:
		case l.onlyGrown():
			grown = append(grown, l)
		default:
			in.add(owner, l.bytes(), l.strangers.bytes, int64(l.contacts.oldest), int64(l.strangers.oldest), int64(l.prunedTo), l.announced,
				magnitude(l.bytes()), int64(min(l.contacts.oldest, l.strangers.oldest)))
		}
	}
	for chunk := range slices.Chunk(grown, t.maxTerms) {
		values := make(args, 3*len(chunk))
		for i, l := range chunk {
			values[2*i], values[2*i+1], values[2*len(chunk)+i] = l.owner, l.bytes(), l.owner
		}
		_ = t.exec("UPDATE logs"+t.byKey+" SET bytes = CASE owner"+strings.Repeat(" WHEN ? THEN ?", len(chunk))+" END WHERE owner IN "+marks(len(chunk)), values...)
	}
	return in.flush()
}
