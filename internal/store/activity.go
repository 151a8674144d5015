package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"xmppd/internal/account"
)

const activityColumns = "owner, seen_at, status"

// Touch records that a run was alive at a time, and who has come to it or left. For an account the latest time wins.
// A visit of an account that is gone, or of an earlier owner of the name, is passed over. It is one transaction, so
// a few hundred visits are a good batch.
func (s *Store) Touch(ctx context.Context, run account.Run, alive time.Time, visits []account.Visit) error {
	jids := make([]string, len(visits))
	for i, v := range visits {
		jids[i] = v.JID
	}
	return s.write(ctx, func(t *tx) error {
		_ = t.exec("REPLACE INTO runs (id, alive_at) VALUES (?, ?)", run, toMicros(alive)) // tx.failed keeps it
		locked, err := t.lock(jids...)
		if err != nil {
			return err
		}
		came := t.insert("visitors", "owner, run")
		came.tail = t.onConflict + "run = run"
		var seen []sighting
		var left []int64
		for _, v := range visits {
			r := locked[v.JID]
			if r == nil || r.Created != v.Created {
				continue
			}
			if seen = append(seen, sighting{r.id, toMicros(v.At), v.Status}); v.Online {
				came.add(r.id, run)
			} else {
				left = append(left, r.id)
			}
		}
		return cmp.Or(t.saveLatest(seen), came.flush(), t.dismiss(run, left))
	})
}

// sighting is a row of activity.
type sighting struct {
	owner, at int64
	status    string
}

// saveLatest saves those that are no earlier than what is stored. Their accounts must be locked. It compares here,
// since MySQL has deprecated the only way to do so in an insert that MariaDB knows too.
func (t *tx) saveLatest(seen []sighting) error {
	owners := make([]int64, len(seen))
	for i, s := range seen {
		owners[i] = s.owner
	}
	var owner, at int64
	latest := make(map[int64]int64, len(seen))
	_ = inLists(owners, func(list string, values args) error { // tx.failed keeps it
		return t.each("SELECT owner, seen_at FROM activity WHERE owner IN "+list, values, args{&owner, &at}, func() error {
			latest[owner] = at
			return nil
		})
	})
	in := t.replace("activity", activityColumns)
	for _, s := range seen {
		if at, stored := latest[s.owner]; !stored || s.at >= at {
			latest[s.owner] = s.at
			in.add(s.owner, s.at, s.status)
		}
	}
	return in.flush()
}

// LastVisits returns one for each account that exists, by JID. Its time is zero if the account was never online.
// A visitor of a run that is not among the living was last online when that run was.
func (s *Store) LastVisits(ctx context.Context, jids []string, living []account.Run) (found map[string]account.Visit, err error) {
	err = s.read(ctx, func(t *tx) error {
		var v account.Visit
		var seen, alive int64
		var run account.Run
		found = map[string]account.Visit{}
		return inLists(distinct(jids), func(list string, values args) error {
			return t.each(t.withRuns+"SELECT jid, created, COALESCE(seen_at, 0), COALESCE(status, ''), COALESCE(run, 0), COALESCE(alive_at, 0)"+
				" FROM accounts a"+t.byJID+" LEFT JOIN activity ON activity.owner = a.id"+
				" LEFT JOIN visitors v ON v.owner = a.id LEFT JOIN runs ON runs.id = run WHERE jid IN "+list,
				values, args{&v.JID, &v.Created, &seen, &v.Status, &run, &alive}, func() error {
					if alive > seen && !slices.Contains(living, run) {
						seen, v.Status = alive, ""
					}
					v.At = fromMicros(seen)
					if other, twice := found[v.JID]; !twice || v.At.After(other.At) {
						found[v.JID] = v
					}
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
