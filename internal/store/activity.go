package store

import (
	"context"
	"slices"

	"xmppd/internal/account"
)

const activityColumns = "owner, seen_at, status"

// Touch records when accounts were last online. The latest time wins, and unknown accounts are passed over.
// A long list takes several transactions, so that few accounts are locked at a time.
func (s *Store) Touch(ctx context.Context, activities []account.Activity) error {
	for chunk := range slices.Chunk(activities, maxList) {
		jids := make([]string, len(chunk))
		for i, a := range chunk {
			jids[i] = a.JID
		}
		err := s.write(ctx, func(t *tx) error {
			locked, err := t.lock(jids...)
			if err != nil {
				return err
			}
			in := t.insert("activity", activityColumns)
			in.tail = t.touch
			for _, a := range chunk {
				if r := locked[a.JID]; r != nil {
					in.add(r.id, toMicros(a.At), a.Status)
				}
			}
			return in.flush()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Activities returns the activity of those accounts that have any, in any order.
func (s *Store) Activities(ctx context.Context, jids []string) (found []account.Activity, err error) {
	err = s.read(ctx, func(t *tx) error {
		var a account.Activity
		var at int64
		found = nil
		return inLists(distinct(jids), func(list string, values args) error {
			return t.each("SELECT jid, seen_at, status FROM accounts"+t.byJID+t.join+"activity ON owner = id WHERE jid IN "+list,
				values, args{&a.JID, &at, &a.Status}, func() error {
					a.At = fromMicros(at)
					found = append(found, a)
					return nil
				})
		})
	})
	return found, err
}

// Recent returns the accounts that were last online, latest first.
func (s *Store) Recent(ctx context.Context, limit int) (jids []string, err error) {
	err = s.read(ctx, func(t *tx) error {
		var jid string
		jids = nil
		return t.each("SELECT jid FROM activity"+t.join+"accounts ON id = owner ORDER BY seen_at DESC LIMIT ?",
			args{max(limit, 0)}, args{&jid}, func() error {
				jids = append(jids, jid)
				return nil
			})
	})
	return jids, err
}
