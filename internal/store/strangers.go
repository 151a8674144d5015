package store

import (
	"context"
	"database/sql"
	"time"
)

// Servers on one MySQL find each other by named locks, which cost no write and end with their holder's connection.
// Each is held by one of the servers that it describes, if there are any.
const (
	aloneLock     = "CONCAT('xmppd alone ', LEFT(DATABASE(), 50))"
	clusteredLock = "CONCAT('xmppd cluster ', LEFT(DATABASE(), 50))"

	// A stranger must be seen this often in a row, as the lock of a server that has just stopped takes a moment to go.
	strangerAfter = 2
	// It has left when it has been missed this often. Its lock is also free while it renews its connection.
	strangerGoneAfter = 30
)

// WatchForStrangers calls met whenever another server has appeared on the database that is not in a cluster with this
// one, and shows this one to others. It looks at each tick until ctx ends. It needs MySQL, and one that has named locks.
func (s *Store) WatchForStrangers(ctx context.Context, clustered bool, ticks <-chan time.Time, met func()) {
	w := lookout{store: s, clustered: clustered}
	defer w.leave(ctx)
	for seen, missed, known := 0, 0, false; ; {
		switch stranger, err := w.look(ctx); {
		case err != nil: // the probes report an outage
		case stranger:
			if seen, missed = seen+1, 0; seen >= strangerAfter && !known {
				known = true
				met()
			}
		default:
			seen, missed = 0, missed+1
			known = known && missed < strangerGoneAfter
		}
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
	}
}

type lookout struct {
	store     *Store
	clustered bool
	holder    int64 // our last connection to take the lock; the server may not know yet that it is broken
}

func (w *lookout) look(ctx context.Context) (stranger bool, err error) {
	ours, theirs := aloneLock, "COALESCE(IS_USED_LOCK("+clusteredLock+"), IS_USED_LOCK("+aloneLock+"), 0)"
	if w.clustered {
		ours, theirs = clusteredLock, "COALESCE(IS_USED_LOCK("+aloneLock+"), 0)"
	}
	var holder int64
	err = w.onProbeConnection(ctx, func(t *tx) error {
		// tx.failed keeps the error.
		_ = t.get("SELECT CASE WHEN IS_FREE_LOCK("+ours+") THEN IF(GET_LOCK("+ours+", 0), CONNECTION_ID(), ?) ELSE ? END",
			args{w.holder, w.holder}, &w.holder)
		return t.get("SELECT "+theirs, nil, &holder)
	})
	return holder != 0 && holder != w.holder, err
}

// leave gives up the lock. It does not wait long, as closing the Store does so too.
func (w *lookout) leave(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), slowProbe)
	defer cancel()
	_ = w.onProbeConnection(ctx, func(t *tx) error {
		t.spoilt = true
		return nil
	})
}

func (w *lookout) onProbeConnection(ctx context.Context, f func(*tx) error) error {
	ctx, cancel := context.WithTimeout(ctx, w.store.timeout())
	defer cancel()
	return (&tx{dialect: w.store.dialect, ctx: ctx}).on(w.store.current().(*hosts).probePool, f)
}

// probePool is the one connection to the host in use that no call needs.
func (hs *hosts) probePool() (*sql.DB, error) {
	hs.mu.RLock()
	defer hs.mu.RUnlock()
	if hs.inUse.state == down {
		return nil, ErrUnavailable
	}
	return hs.inUse.probeDB, nil
}
