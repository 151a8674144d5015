package last

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/clock"
	"xmppd/internal/router"
	"xmppd/presence"
	"xmppd/session"
)

const (
	writeEvery = 5 * time.Second
	maxPending = 200_000
	maxStatus  = 256 // bytes
	batch      = 500
)

// Store is what the Log needs from the database.
type Store interface {
	Touch(ctx context.Context, activities []account.Activity) error
	Activities(ctx context.Context, jids []string) ([]account.Activity, error)
}

// Log records the logins and departures of this node's users, and writes them in batches.
// Logins are recorded so that the database knows who was online even if the process is killed.
type Log struct {
	router *router.Router
	store  Store

	mu      sync.Mutex
	pending map[string]account.Activity // an entry stays until it is written, so that Seen always finds it
}

// note may be called under a user's lock.
func (l *Log) note(s *session.Session, farewell *session.Stanza) {
	a := account.Activity{JID: s.User().JID().String(), At: l.router.Now()}
	if farewell != nil && strings.Contains(farewell.XML, "status") {
		status := presence.Describe(farewell).Status
		a.Status = strings.Clone(strings.ToValidUTF8(status[:min(len(status), maxStatus)], ""))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, known := l.pending[a.JID]; !known && len(l.pending) >= maxPending {
		l.router.Metrics.Limited.Inc("last-activity")
		return
	}
	if l.pending == nil {
		l.pending = map[string]account.Activity{}
	}
	l.pending[a.JID] = a
}

// Seen returns when accounts last came online or left, for those that ever did. It blocks.
func (l *Log) Seen(ctx context.Context, jids []string) (map[string]account.Activity, error) {
	seen := make(map[string]account.Activity)
	l.mu.Lock()
	for _, jid := range jids {
		if a, found := l.pending[jid]; found {
			seen[jid] = a
		}
	}
	l.mu.Unlock()
	stored, err := l.store.Activities(ctx, jids) // another node may have seen them since
	for _, a := range stored {
		if a.At.After(seen[a.JID].At) {
			seen[a.JID] = a
		}
	}
	return seen, err
}

// Run writes the log until ctx ends, and then once more.
func (l *Log) Run(ctx context.Context, c clock.Clock) {
	tick, stop := c.NewTicker(writeEvery)
	defer stop()
	for {
		select {
		case <-tick:
			_ = l.write(ctx) // the store logs an outage, and what is not written stays
		case <-ctx.Done():
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), l.router.Limits.Get().SQLTimeout)
			defer cancel()
			if err := l.write(ctx); err != nil {
				l.router.Log.Warn("some times of last activity were not saved", "error", err)
			}
			return
		}
	}
}

func (l *Log) write(ctx context.Context) error {
	l.mu.Lock()
	rounds := (len(l.pending) + batch - 1) / batch
	l.mu.Unlock()
	for range rounds {
		activities := l.peek()
		if err := l.store.Touch(ctx, activities); err != nil {
			return err
		}
		l.forget(activities)
	}
	return nil
}

// peek holds the lock for one batch only, as loops wait for it.
func (l *Log) peek() (activities []account.Activity) {
	l.mu.Lock()
	defer l.mu.Unlock()
	activities = slices.Grow(activities, min(batch, len(l.pending)))
	for a := range maps.Values(l.pending) {
		if activities = append(activities, a); len(activities) == batch {
			break
		}
	}
	return activities
}

func (l *Log) forget(written []account.Activity) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range written {
		if l.pending[a.JID] == a {
			delete(l.pending, a.JID)
		}
	}
	if len(l.pending) == 0 {
		l.pending = nil // a map never shrinks
	}
}
