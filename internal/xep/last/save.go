package last

import (
	"context"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/clock"
)

const (
	saveEvery = 5 * time.Second // and so how far off a time can be after a crash
	batch     = 500

	// Answers take a dead run into account at once, so there is no hurry to settle it while its users log in again.
	deadAfter     = 10 * time.Minute
	searchEvery   = time.Minute
	settleBatches = 10 // at each save
)

// Run saves the Log, and clears up after nodes that were killed, until ctx ends.
// It drops errors: the store logs an outage, and what is not done stays to be done.
func (l *Log) Run(ctx context.Context, c clock.Clock) {
	saves, stopSaves := c.NewTicker(saveEvery)
	defer stopSaves()
	searches, stopSearches := c.NewTicker(searchEvery)
	defer stopSearches()
	for {
		select {
		case <-saves:
			if l.save(ctx) == nil {
				l.settle(ctx)
			}
		case <-searches:
			l.findDead(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// Close saves the rest, once Run has returned and all sessions have ended.
func (l *Log) Close(ctx context.Context) error {
	if err := l.save(ctx); err != nil || !l.enrolled {
		return err
	}
	return l.cfg.Store.EndRun(ctx, l.run)
}

// save writes what is pending. Users who stay online cost one write for all of them.
func (l *Log) save(ctx context.Context) error {
	var visits []account.Visit
	var wrote bool
	for i := range l.shards {
		for visits = l.shards[i].take(visits); len(visits) >= batch; visits = visits[batch:] {
			if err := l.write(ctx, visits[:batch]); err != nil {
				return err
			}
			wrote = true
		}
	}
	if len(visits) == 0 && (wrote || l.cfg.Metrics.Users.Load() == 0) {
		return nil
	}
	return l.write(ctx, visits)
}

// take appends the shard's entries, and marks them.
func (sh *shard) take(visits []account.Visit) []account.Visit {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	visits = slices.Grow(visits, len(sh.pending))
	for jid, e := range sh.pending {
		e.saving = true
		sh.pending[jid], visits = e, append(visits, e.visit(jid))
	}
	return visits
}

func (l *Log) write(ctx context.Context, visits []account.Visit) error {
	for i := range visits {
		visits[i].Online = l.shownHere(visits[i].JID)
	}
	l.enrolled = true
	if err := l.cfg.Store.Touch(ctx, l.run, l.cfg.Now(), visits); err != nil {
		return err
	}
	for _, v := range visits {
		sh := l.lock(v.JID)
		if sh.pending[v.JID].saving {
			delete(sh.pending, v.JID)
		}
		if len(sh.pending) == 0 {
			sh.pending = nil // a map never shrinks
		}
		sh.mu.Unlock()
	}
	return nil
}

// shownHere takes the user's lock to wait out the change that was noted. Any later change is noted again.
func (l *Log) shownHere(jid string) bool {
	u := l.cfg.Directory.Find(jid)
	if u == nil {
		return false
	}
	u.Lock()
	defer u.Unlock()
	for s := range u.Sessions {
		if s.Local() && s.Shown() != nil {
			return true
		}
	}
	return false
}

// findDead spares a run that answers, since it is the database that may have been away.
func (l *Log) findDead(ctx context.Context) {
	if l.dead, _ = l.cfg.Store.SilentRuns(ctx, l.cfg.Now().Add(-deadAfter)); l.dead == nil {
		return
	}
	elsewhere, _ := l.elsewhere(ctx, nil)
	for _, node := range append(elsewhere, l.Unsaved(nil)) {
		l.dead = slices.DeleteFunc(l.dead, func(run account.Run) bool { return run == node.Run })
	}
}

func (l *Log) settle(ctx context.Context) {
	for i := 0; i < settleBatches && len(l.dead) > 0; i++ {
		more, err := l.cfg.Store.SettleRun(ctx, l.dead[0])
		if err != nil {
			return
		}
		if !more {
			l.dead = l.dead[1:]
		}
	}
}
