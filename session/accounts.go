package session

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"xmppd/cache"
	"xmppd/internal/account"
	"xmppd/internal/metrics"
)

const (
	// The change table keeps entries true. Expiry only bounds the life of an edit that was made in SQL by hand.
	cacheTTL   = time.Hour
	missingTTL = 5 * time.Second
)

var errOutage = errors.New("the database has been unreachable for too long to trust what is cached")

// Accounts answers for accounts from memory where it can. The snapshot of an online account is with its User, and
// moves back to the cache when the last session ends, so a reconnect costs no SQL however long the session was.
type Accounts struct {
	dir          *Directory
	cache        *cache.Cache[*account.Snapshot]
	now          func() time.Time
	failingSince atomic.Int64 // Unix nanoseconds; 0 while the change table can be read
	doubted      atomic.Bool
	onlineHits   metrics.Counter
}

// NewAccounts puts a cache of maxBytes in front of load.
func NewAccounts(d *Directory, maxBytes int64, now func() time.Time, load func(context.Context, string) (*account.Record, error)) (*Accounts, error) {
	c, err := cache.New(cache.Options[*account.Snapshot]{
		MaxBytes: maxBytes, TTL: cacheTTL, MissingTTL: missingTTL, Now: now,
		Size: func(jid string, s *account.Snapshot) int { return len(jid) + s.Size() },
		Load: func(ctx context.Context, jid string) (*account.Snapshot, bool, error) {
			record, err := load(ctx, jid)
			if errors.Is(err, account.ErrNotFound) {
				return nil, false, nil
			} else if err != nil {
				return nil, false, err
			}
			return account.NewSnapshot(record), true, nil
		},
	})
	if err != nil {
		return nil, err
	}
	d.accounts = &Accounts{dir: d, cache: c, now: now}
	return d.accounts, nil
}

// Close stops the cache.
func (a *Accounts) Close() { a.cache.Close() }

// Stats are the cache's. A look-up that an online account answered counts as a hit.
func (a *Accounts) Stats() cache.Stats {
	stats := a.cache.Stats()
	stats.Hits += uint64(a.onlineHits.Load())
	return stats
}

// Cached never blocks. A nil snapshot that is known means that there is no such account.
func (a *Accounts) Cached(jid string) (s *account.Snapshot, known bool) {
	if a.mustAsk() || a.pastGrace() {
		return nil, false
	}
	if s := a.online(jid); s != nil {
		a.onlineHits.Add(1)
		return s, true
	}
	s, _, known = a.cache.Peek(jid)
	return s, known
}

// Current is Cached for a second look within one login: it counts nothing, and is nil unless the account is at hand.
func (a *Accounts) Current(jid string) *account.Snapshot {
	if s := a.online(jid); s != nil {
		return s
	}
	s, _, _ := a.cache.Quiet(jid)
	return s
}

func (a *Accounts) online(jid string) *account.Snapshot {
	if u := a.dir.Find(jid); u != nil && u.stale.Load() == 0 {
		if s := u.Snapshot(); !s.Keyless {
			return s
		}
	}
	return nil
}

// Load asks the store if it must, and fails with account.ErrNotFound if there is no such account.
func (a *Accounts) Load(ctx context.Context, jid string) (*account.Snapshot, error) {
	if a.pastGrace() {
		return nil, errOutage
	}
	if a.mustAsk() {
		a.cache.Invalidate(jid)
	} else if s := a.online(jid); s != nil {
		return s, nil
	}
	return a.read(ctx, jid)
}

func (a *Accounts) read(ctx context.Context, jid string) (*account.Snapshot, error) {
	s, found, err := a.cache.Get(ctx, jid)
	if err == nil && !found {
		err = account.ErrNotFound
	}
	return s, err
}

// Following says whether the change table could be read just now. Without it, memory is trusted for OutageGrace.
func (a *Accounts) Following(ok bool) {
	if ok {
		a.failingSince.Store(0)
	} else {
		a.failingSince.CompareAndSwap(0, a.now().UnixNano())
	}
}

func (a *Accounts) pastGrace() bool {
	since := a.failingSince.Load()
	return since != 0 && a.now().Sub(time.Unix(0, since)) > a.dir.limits.Get().OutageGrace
}

// Doubt sends every look-up to the store, for as long as word of a change may have been missed.
// While the store is out of reach, OutageGrace holds instead.
func (a *Accounts) Doubt(on bool) { a.doubted.Store(on) }

func (a *Accounts) mustAsk() bool { return a.doubted.Load() && a.failingSince.Load() == 0 }
