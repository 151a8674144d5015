package store

import (
	"context"
	"slices"
	"time"

	"xmppd/internal/account"
)

// busyPause is the wait for accounts that another transaction has. That of a frozen node lasts for a minute.
const busyPause = 250 * time.Millisecond

// AnnounceWaiting has Records show HasOffline for all accounts in which something waits. It is for when a node has died,
// whose sessions were to deliver some of that. changed is called after each batch.
func (s *Store) AnnounceWaiting(ctx context.Context, changed func([]account.Change)) error {
	var busy []*account.Posting
	for after, more := int64(0), true; more || len(busy) > 0; {
		var batch []*account.Posting
		var err error
		if more {
			batch, after, more, err = s.unannounced(ctx, after)
		} else {
			n := min(len(busy), maxList)
			batch, busy = slices.Clone(busy[:n]), busy[n:]
			pause(ctx, busyPause)
		}
		var changes []account.Change
		if err == nil && batch != nil {
			changes, err = s.Post(ctx, 0, batch)
		}
		if err != nil {
			return err
		}
		if changes != nil {
			changed(changes)
			pause(ctx, prunePause)
		}
		busy = append(busy, slices.DeleteFunc(batch, func(p *account.Posting) bool { return !p.Busy })...)
	}
	return nil
}

// unannounced looks at the next rows of waiting, from the first owner after one.
func (s *Store) unannounced(ctx context.Context, after int64) (batch []*account.Posting, last int64, more bool, err error) {
	err = s.read(ctx, func(t *tx) error {
		var jid string
		var announced bool
		batch, more = nil, false
		return t.each("SELECT w.owner, COALESCE(jid, ''), COALESCE(announced, 0)"+
			" FROM (SELECT DISTINCT owner FROM (SELECT owner FROM waiting WHERE owner > ? ORDER BY owner LIMIT ?) r) w"+
			" LEFT JOIN logs l ON l.owner = w.owner LEFT JOIN accounts a ON a.id = w.owner ORDER BY w.owner",
			args{after, maxList}, args{&last, &jid, &announced}, func() error {
				if more = true; jid != "" && !announced {
					batch = append(batch, &account.Posting{Owner: jid, Stranded: true})
				}
				return nil
			})
	})
	return batch, last, more, err
}
