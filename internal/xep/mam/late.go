package mam

import (
	"hash/maphash"
	"time"

	"xmppd/internal/account"
)

// An entry is late if its message was logged a second time, long after it came: its first node died, or its sender sent it
// again. A client may have seen it the first time, and then lacks what lies in between. One that was only slow to reach its
// home looks the same.

const lateAfter = time.Second

var cursorSeed = maphash.MakeSeed()

func late(id, place account.Key) bool { return place.Time().Sub(id.Time()) >= lateAfter }

func cursor(r *request, q query, id string) uint64 {
	return maphash.Comparable(cursorSeed, [3]string{r.From.String(), q.field("with"), id})
}

// notePageEnd lets the next page go on from exactly there, or paging might never end.
func (s *Service) notePageEnd(r *request, q query, page []result) {
	if n := len(page); n > 0 && page[n-1].late && !q.page.Backward && len(q.fields["ids"]) == 0 {
		s.cursors.Put(cursor(r, q, page[n-1].id), r.Session.Epoch())
	}
}

// seenAt is the earliest place at which the reader can have seen an entry.
func (s *Service) seenAt(r *request, q query, id string, place account.Key) account.Key {
	key, ours := s.cfg.IDs.Parse(r.owner(), id)
	if epoch, paging := s.cursors.Get(cursor(r, q, id)); ours && late(key, place) && (!paging || epoch != r.Session.Epoch()) {
		return key
	}
	return place
}
