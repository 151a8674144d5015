package session

import (
	"context"

	"xmppd/internal/account"
)

// A snapshot moves between the cache and a User only under the shard's write lock, and Expire holds it to read.
// So a change always finds the old snapshot in one place or the other.

func (a *Accounts) entered(u *User) {
	s := u.Snapshot()
	if s.Keyless {
		return
	}
	if cached, _, _ := a.cache.Quiet(s.JID()); cached == nil || cached.Version != s.Version {
		u.stale.Add(1)
		return
	}
	a.cache.Invalidate(s.JID())
}

func (a *Accounts) left(u *User) {
	if s := u.Snapshot(); u.stale.Load() == 0 && !s.Keyless {
		a.cache.Offer(s.JID(), s)
	}
}

// Expire forgets what is older than a change. It returns the account's User if that now needs a Refresh.
func (a *Accounts) Expire(c account.Change) *User {
	outdated := func(s *account.Snapshot) bool {
		return c.After(s.Version) || c.Deleted && s.Created <= c.Created
	}
	sh := a.dir.shard(c.JID)
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	if cached, _, _ := a.cache.Quiet(c.JID); cached == nil || outdated(cached) {
		a.cache.Invalidate(c.JID)
	}
	u := sh.users[c.JID]
	if u == nil || !outdated(u.Snapshot()) {
		return nil
	}
	u.stale.Add(1)
	return u
}

// ExpireAll forgets everything, and calls refresh for each user.
func (a *Accounts) ExpireAll(refresh func(*User)) {
	a.cache.InvalidateAll()
	for u := range a.dir.Users {
		u.stale.Add(1)
		refresh(u)
	}
	a.cache.InvalidateAll() // those who left meanwhile
}

// Stale reports whether u needs a Refresh.
func (u *User) Stale() bool { return u.stale.Load() != 0 || u.Local() && u.Snapshot().Keyless }

// Refresh reads u's account again and hands it to apply. It blocks.
func (a *Accounts) Refresh(ctx context.Context, u *User, apply func(*account.Snapshot)) error {
	heard := u.stale.Load()
	s, err := a.read(ctx, u.jid.String())
	if err != nil {
		return err
	}
	apply(s)
	u.stale.CompareAndSwap(heard, 0)
	return nil
}
