package store

import (
	"slices"

	"xmppd/internal/account"
)

// mayRepeat reports that an entry with a postmark's ID could be in the log without a collision to show it. A repeat that
// another node has written first is at a place of that node's choosing.
func mayRepeat(m account.Postmark) bool { return m.Again || m.Place != m.ID }

// survey finds the entries that postmarks may repeat or collide with. There is no index on id, but an entry lies
// within MaxDrift of it.
func (p *post) survey() {
	var spans []args
	for _, owner := range p.owners {
		b := p.books[owner]
		var keys []account.Key
		for i := range b.Postmarks {
			if m := &b.Postmarks[i]; mayRepeat(*m) || p.collided {
				keys = append(keys, m.ID, m.Place)
			}
		}
		for slices.Sort(keys); len(keys) > 0; {
			n, _ := slices.BinarySearch(keys, keys[0]+account.MaxDrift)
			last := keys[n-1] + account.Key(len(b.Postmarks))*account.KeysPerMicrosecond // as far as seat may look
			spans = append(spans, args{owner, int64(keys[0]), int64(last + account.MaxDrift), int64(last)})
			keys = keys[n:]
		}
	}
	var owner int64
	var id, place account.Key
	_ = p.anyOf("owner = ? AND place BETWEEN ? AND ? AND id <= ?", spans, func(where string, values args) error {
		return p.each("SELECT owner, id, place FROM entries"+p.byKey+" WHERE "+where, values, args{&owner, &id, &place}, func() error {
			p.books[owner].places[id], p.books[owner].taken[place] = place, true
			return nil
		})
	})
}

// repeats reports that a postmark is in the log already.
func (p *post) repeats(w entryWriter, b *book, m *account.Postmark) bool {
	place, found := b.places[m.ID]
	if !found || m.Again {
		return found
	}
	// Its own repeat may have overtaken it. That need not have the same XML: it may come from another resource, or be dated.
	with := withKey(m.With) // stays so if the first was confirmed at once, and left no row
	_ = w.flush()           // it may be of this call
	_ = p.get("SELECT with_key FROM entries WHERE owner = ? AND place = ?", args{b.row.id, int64(place)}, &with)
	return with == withKey(m.With)
}

// seat moves an entry on to keys that are free. They are taken only if two nodes have had the same number.
func (b *book) seat(e *account.Entry) {
	if b.places == nil {
		return
	}
	for b.places[e.ID] != 0 {
		e.ID++
	}
	for e.Place = max(e.Place, e.ID); b.taken[e.Place]; {
		e.Place++
	}
	b.places[e.ID], b.taken[e.Place] = e.Place, true
}
