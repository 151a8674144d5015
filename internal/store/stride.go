package store

import "time"

// stride is how MySQL spaces the ids that it hands out. Galera changes it whenever a member comes or goes.
type stride struct {
	increment, offset int64
	changed           time.Time // when the feed saw it change, if it has
}

// update must follow the read of the entries that it is for, so that none was written under a later stride.
func (s *stride) update(t *tx, now time.Time) error {
	was := *s
	err := t.get(t.idStride, nil, &s.increment, &s.offset)
	if was.increment != 0 && *s != was {
		s.changed = now
	}
	return err
}

// skips reports whether no id from one to another can have been handed out. After a change nothing is certain for a
// while, as each connection keeps the stride that it began with.
func (s stride) skips(from, to int64, now time.Time) bool {
	return from > to || to-from+2 == s.increment && now.Sub(s.changed) > 2*connectionLife
}
