package presence

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/session"
)

const (
	pollEvery = 250 * time.Millisecond // a change by another process must take effect within a second
	// Refreshes run side by side, so that the store can batch them; after an outage only so many a poll.
	refreshers   = 32
	retryPerPoll = 1000
)

// Changed puts a commit into effect here and on all reachable nodes. Call it before answering the client.
func (p *Service) Changed(ctx context.Context, changes ...account.Change) {
	changes = slices.DeleteFunc(slices.Clone(changes), func(c account.Change) bool { return c.JID == "" })
	if p.Cluster != nil && len(changes) > 0 {
		defer p.Cluster.Announce(changes)(ctx)
	}
	p.Expire(changes).Run(ctx)
}

// Refresh is the users in the directory whose accounts must be read again.
type Refresh struct {
	p       *Service
	users   []*session.User
	deleted map[string]bool
}

// Needed reports whether there are any.
func (r Refresh) Needed() bool { return len(r.users) > 0 }

// Run reads them. Those that cannot be read now are tried again later.
func (r Refresh) Run(ctx context.Context) { r.p.refresh(ctx, r.users, r.deleted) }

// Postpone leaves them all for later, and does not block.
func (r Refresh) Postpone() {
	for _, u := range r.users {
		r.p.retry(u)
	}
}

// Expire makes this node forget what the changes outdate.
func (p *Service) Expire(changes []account.Change) Refresh {
	var stale []*session.User
	deleted := map[string]bool{}
	for _, c := range changes {
		u := p.router.Accounts.Expire(c)
		if c.Deleted {
			deleted[c.JID] = true
			p.endDeleted(u)
		} else if u != nil {
			stale = append(stale, u)
		}
	}
	return Refresh{p, stale, deleted}
}

func (p *Service) endDeleted(u *session.User) {
	if u.Local() {
		defer p.cancelAbroad(u.Snapshot())
	}
	for s := range u.Sessions {
		if !s.Has(session.Initiator) {
			p.router.Survive(func() { p.End(s, errDeleted) })
		}
	}
}

func (p *Service) refresh(ctx context.Context, users []*session.User, deleted map[string]bool) {
	var workers sync.WaitGroup
	for share := range slices.Chunk(users, len(users)/refreshers+1) {
		workers.Go(func() {
			var failed bool
			for _, u := range share {
				var err error
				if !failed {
					err = p.router.Accounts.Refresh(ctx, u, func(s *account.Snapshot) {
						p.router.Survive(func() { p.apply(u, s, deleted) })
					})
				}
				if errors.Is(err, account.ErrNotFound) {
					p.endDeleted(u)
				} else if failed = failed || err != nil; failed {
					p.retry(u)
				}
			}
		})
	}
	workers.Wait()
}

func (p *Service) refreshLater(u *session.User) {
	if !p.router.Pools.Background.Submit(func(ctx context.Context) { p.refresh(ctx, []*session.User{u}, nil) }) {
		p.retry(u)
	}
}

func (p *Service) retry(u *session.User) {
	p.staleMu.Lock()
	defer p.staleMu.Unlock()
	if p.stale == nil {
		p.stale = map[*session.User]struct{}{}
	}
	p.stale[u] = struct{}{}
}

func (p *Service) dueForRetry() (due []*session.User) {
	p.staleMu.Lock()
	defer p.staleMu.Unlock()
	for u := range p.stale {
		if len(due) == retryPerPoll {
			return due
		}
		if delete(p.stale, u); u.Stale() && p.dir.Find(u.JID().String()) == u {
			due = append(due, u)
		}
	}
	p.stale = nil
	return due
}

// How far the cache is trusted.
const (
	trusting = iota
	doubting
	catchingUp // trusted again after one more poll
)

// Doubt says whether word of changes on other nodes may be going missing. From then until the change table has been
// read after it ends, logins ask the database.
func (p *Service) Doubt(on bool) {
	p.staleMu.Lock()
	defer p.staleMu.Unlock()
	if on {
		p.doubt.Store(doubting)
		p.router.Accounts.Doubt(true)
	} else {
		p.doubt.CompareAndSwap(doubting, catchingUp)
	}
}

// Poll reads the change table since the last call. lost means that some of it was pruned unread.
type Poll func(context.Context) (changes []account.Change, lost bool, err error)

// Follow applies what other processes write, until ctx ends.
func (p *Service) Follow(ctx context.Context, poll Poll) {
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		p.staleMu.Lock()
		caughtUp := p.doubt.CompareAndSwap(catchingUp, trusting)
		p.staleMu.Unlock()
		changes, lost, err := poll(ctx)
		if lost {
			p.router.Accounts.ExpireAll(p.retry)
		}
		refresh := p.Expire(changes)
		p.router.Accounts.Following(err == nil)
		if caughtUp {
			p.settleDoubt(err == nil)
		}
		if refresh.Run(ctx); err == nil {
			p.refresh(ctx, p.dueForRetry(), nil)
		}
	}
}

func (p *Service) settleDoubt(polled bool) {
	p.staleMu.Lock()
	defer p.staleMu.Unlock()
	if !polled {
		p.doubt.CompareAndSwap(trusting, catchingUp)
	} else if p.doubt.Load() == trusting {
		p.router.Accounts.Doubt(false)
	}
}
