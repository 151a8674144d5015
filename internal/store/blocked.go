package store

import (
	"context"
	"slices"

	"xmppd/internal/account"
)

const blockedColumns = "owner, jid_key, jid"

// UpdateBlocked edits a block list, which is a set. It returns the zero Change if the set stays the same, and
// account.ErrQuota if it grows past the limit on contacts.
func (s *Store) UpdateBlocked(ctx context.Context, jid string, edit func(blocked []string) ([]string, error)) (account.Change, error) {
	return only(s.update(ctx, jid, func(t *tx, r *row) error {
		var entry string
		var before []string
		err := t.each("SELECT jid FROM blocked WHERE owner = ?", args{r.id}, args{&entry}, func() error {
			before = append(before, entry)
			return nil
		})
		if err != nil {
			return err
		}
		slices.Sort(before)
		after, err := edit(slices.Clone(before))
		if after = distinct(after); err != nil || slices.Equal(before, after) {
			return err
		}
		if len(after) > max(len(before), s.limits.Get().Contacts) {
			return account.ErrQuota
		}
		if err := t.replaceBlocked(r.id, before, after); err != nil {
			return err
		}
		return t.revise(r)
	}))
}

// replaceBlocked writes the difference of two sorted lists.
func (t *tx) replaceBlocked(owner int64, before, after []string) error {
	added := t.insert("blocked", blockedColumns)
	for _, entry := range after {
		if _, found := slices.BinarySearch(before, entry); !found {
			if err := checkJID(entry, maxFullJID); err != nil {
				return err
			}
			added.add(owner, digest(entry), entry)
		}
	}
	if err := added.flush(); err != nil {
		return err
	}
	var removed [][]byte
	for _, entry := range before {
		if _, found := slices.BinarySearch(after, entry); !found {
			removed = append(removed, digest(entry))
		}
	}
	return inLists(removed, func(list string, keys args) error {
		return t.exec("DELETE FROM blocked WHERE jid_key IN "+list+" AND owner = ?", append(keys, owner)...)
	})
}
