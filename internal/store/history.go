package store

import (
	"context"
	"strings"

	"xmppd/internal/account"
)

const (
	// A span is read in batches that grow while its entries are small, since a statement cannot be told to stop at a size.
	firstBatch, batchGrowth, largestBatch = 8, 8, 256
	// maxPassedOver bounds the search for a full JID, as the index has only bare ones.
	maxPassedOver = 5000
)

// History returns the archived entries of a span, in the order in which it goes. cut says that it stopped short of Max,
// though more may follow. It reads by key, so the size of the archive does not matter. It may fail with ErrSparse.
func (s *Store) History(ctx context.Context, span account.Span) (entries []account.Entry, cut bool, err error) {
	var r spanReader
	err = s.read(ctx, func(t *tx) error {
		r = spanReader{Span: span}
		for batch := firstBatch; r.wantsMore(); batch = r.nextBatch(batch) {
			if rows, err := r.read(t, batch); err != nil || rows < batch {
				return err
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, false, err
	case r.cut && r.found == nil:
		return nil, false, account.ErrSparse
	}
	return r.found, r.cut, nil
}

// spanReader gathers the entries of a span, which shrinks to what is left to read.
type spanReader struct {
	account.Span
	found               []account.Entry
	largest, passedOver int
	cut                 bool
}

func (r *spanReader) wantsMore() bool { return len(r.found) < r.Max && !r.cut }

// resource is the other party if that is a full JID.
func (r *spanReader) resource() string {
	if strings.Contains(r.With, "/") {
		return r.With
	}
	return ""
}

func (r *spanReader) nextBatch(last int) int {
	next := min(last*batchGrowth, largestBatch, max(r.MaxBytes, 0)/(r.largest+1)+1)
	if r.resource() == "" {
		return min(next, r.Max-len(r.found))
	}
	return next
}

// read takes the next rows. Those of another resource count too, but come without their XML.
func (r *spanReader) read(t *tx, limit int) (rows int, err error) {
	var e account.Entry
	var flags int
	query, values := r.statement(t.dialect, limit)
	err = t.each(query, values, args{&e.Place, &e.ID, &e.With, &flags, &e.XML, &e.Alias}, func() error {
		if rows++; r.wantsMore() {
			setFlags(&e, flags)
			r.take(e)
		}
		return nil
	})
	return rows, err
}

func (r *spanReader) take(e account.Entry) {
	if r.Backward {
		r.To = e.Place - 1
	} else {
		r.From = e.Place + 1
	}
	if e.XML == "" {
		r.passedOver++
		r.cut = r.passedOver > maxPassedOver
		return
	}
	r.largest, r.MaxBytes = max(r.largest, len(e.XML)), r.MaxBytes-len(e.XML)
	if r.cut = r.MaxBytes < 0 && r.found != nil; !r.cut {
		r.found = append(r.found, e)
	}
}

func (r *spanReader) statement(d *dialect, limit int) (query string, values args) {
	values = args{r.resource(), flagAliased, r.Owner, r.Created, int64(r.From), int64(r.To), flagArchived}
	index, filter, order := d.byKey, "", ""
	if r.With != "" {
		index, filter, values = d.byWith, " AND with_key = ?", append(values, withKey(r.With))
	}
	if len(r.Places) > 0 {
		filter += " AND place IN " + marks(len(r.Places))
		for _, place := range r.Places {
			values = append(values, int64(place))
		}
	}
	if r.Backward {
		order = " DESC"
	}
	return "SELECT place, id, with_jid, flags, COALESCE(CASE WHEN ? IN ('', with_jid) THEN xml END, '')," +
		" COALESCE(CASE WHEN flags & ? THEN (SELECT alias FROM aliases a WHERE a.owner = e.owner AND a.place = e.place) END, '')" +
		" FROM entries e" + index + " WHERE owner = (SELECT id FROM accounts WHERE jid = ? AND created = ?)" +
		" AND place BETWEEN ? AND ? AND flags & ?" + filter + " ORDER BY place" + order + " LIMIT ?", append(values, limit)
}

// PlaceOf finds the archived entry that has an ID, unless that is 0, or else an alias. If there is none, place is 0, and
// prunedTo is the greatest place that pruning has removed. An entry with an alias is found only by that: an import has
// given it a new ID, which may have been another's.
func (s *Store) PlaceOf(ctx context.Context, jid string, id account.Key, alias string) (place, prunedTo account.Key, err error) {
	err = s.read(ctx, func(t *tx) error {
		place, prunedTo = 0, 0
		if id != 0 {
			_ = t.get("SELECT place FROM entries e"+t.byKey+" WHERE "+ownerIs+" AND place BETWEEN ? AND ? AND e.id = ? AND flags & ? = ? ORDER BY place LIMIT 1",
				args{jid, int64(id), int64(id + account.MaxDrift), int64(id), flagArchived | flagAliased, flagArchived}, &place)
		}
		if place == 0 && len(alias) <= maxAlias {
			_ = t.get("SELECT a.place FROM aliases a"+t.join+"entries e ON e.owner = a.owner AND e.place = a.place"+
				" WHERE a."+ownerIs+" AND alias = ? AND flags & ? LIMIT 1", args{jid, alias, flagArchived}, &place)
		}
		if place == 0 { // last, since the entry may be pruned meanwhile
			_ = t.get("SELECT pruned_to FROM logs WHERE "+ownerIs, args{jid}, &prunedTo)
		}
		return t.failed
	})
	return place, prunedTo, err
}
