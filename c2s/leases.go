package c2s

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"xmppd/internal/clock"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// leases are the detached sessions, by the second in which they expire. They have no connection to hold a timer.
// A session has one at most, which bounds the table.
type leases struct {
	mu  sync.Mutex
	due map[int64]map[session.Lease]struct{}
}

// Hold keeps a detached session until it is resumed or its lease runs out.
func (srv *Server) Hold(lease session.Lease) {
	second := srv.Router.Now().Add(lease.Timeout + time.Second - 1).Unix()
	srv.leases.add(second, lease)
	// A void lease would keep an ended session in memory, and with it the last connection.
	lease.WhenVoid(func() { srv.leases.remove(second, lease) })
}

func (l *leases) add(second int64, lease session.Lease) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.due == nil {
		l.due = map[int64]map[session.Lease]struct{}{}
	}
	if l.due[second] == nil {
		l.due[second] = map[session.Lease]struct{}{}
	}
	l.due[second][lease] = struct{}{}
}

func (l *leases) remove(second int64, lease session.Lease) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if delete(l.due[second], lease); len(l.due[second]) == 0 {
		delete(l.due, second)
	}
}

func (l *leases) expired(now time.Time) (expired []session.Lease) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for second, leases := range l.due {
		if second <= now.Unix() {
			expired = slices.AppendSeq(expired, maps.Keys(leases))
			delete(l.due, second)
		}
	}
	return expired
}

// Run ends the sessions that were not resumed in time, until ctx ends.
func (srv *Server) Run(ctx context.Context, clk clock.Clock) {
	ticks, stop := clk.NewTicker(time.Second)
	defer stop()
	for {
		for _, lease := range srv.leases.expired(clk.Now()) {
			if lease.Expire() {
				srv.Router.Survive(func() { srv.Presence.End(lease.Session, stanza.StreamError{}) })
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
	}
}
