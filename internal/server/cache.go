package server

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pbnjay/memory"
	"golang.org/x/sync/errgroup"

	"xmppd/internal/account"
	"xmppd/sysctl"
)

// Warming reads one batch at each tick, which the store makes into a query or two.
const (
	warmEvery   = 100 * time.Millisecond
	warmBatch   = 100
	warmAtMost  = 500_000
	warmedBytes = 2 << 10 // generous for one account, so that warming leaves the cache room
)

// cacheBytes bounds the cache of accounts that are not online. It is a ceiling: memory is taken only as it fills.
func (s *Server) cacheBytes() int64 {
	const enoughForTwoMillion = 2 << 30
	if s.settings.CacheSize > 0 {
		return int64(s.settings.CacheSize)
	}
	limit, ok := sysctl.MemoryLimit()
	if !ok {
		limit = int64(memory.TotalMemory())
	}
	if limit == 0 {
		return enoughForTwoMillion
	}
	return min(limit/8, enoughForTwoMillion)
}

// warmCache loads the accounts that were last online, which are the ones about to come back. It gives way to logins.
func (s *Server) warmCache(ctx context.Context) {
	jids, err := s.store.Recent(ctx, int(min(s.cacheBytes()/warmedBytes, warmAtMost)))
	ticker := time.NewTicker(warmEvery)
	defer ticker.Stop()
	for batch := range slices.Chunk(jids, warmBatch) {
		for busy := true; busy; busy = s.router.Pools.Login.Depth()+s.router.Pools.SQL.Depth() > 0 || !s.store.Health().Up {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
		}
		if err = s.warm(ctx, batch); err != nil {
			break
		}
	}
	if err != nil && ctx.Err() == nil {
		s.options.Log.Warn("gave up warming the cache", "error", err)
	} else if err == nil && len(jids) > 0 {
		s.options.Log.Info("warmed the cache", "accounts", len(jids))
	}
}

func (s *Server) warm(ctx context.Context, jids []string) error {
	var loads errgroup.Group
	for _, jid := range jids {
		if s.router.Accounts.Current(jid) != nil {
			continue
		}
		loads.Go(func() error {
			if _, err := s.router.Accounts.Load(ctx, jid); !errors.Is(err, account.ErrNotFound) {
				return err
			}
			return nil
		})
	}
	return loads.Wait()
}
