package c2s

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"xmppd/internal/clock"
	"xmppd/internal/stanza"
	"xmppd/internal/transport"
	"xmppd/session"
)

// leases are the detached sessions, by the second in which they expire. They have no connection to hold a timer.
// A session has one at most, which bounds the table.
type leases struct {
	mu      sync.Mutex
	due     map[int64]map[session.Lease]struct{}
	origins map[*session.Session]transport.Origin
	swept   int64 // the last second that has expired
}

// Hold keeps a detached session until it is resumed or its lease runs out.
func (srv *Server) Hold(lease session.Lease) { srv.hold(lease, transport.Origin{}) }

func (srv *Server) hold(lease session.Lease, origin transport.Origin) {
	if lease.Session.Has(session.Push) {
		lease.Timeout = srv.Router.Limits.Get().PushResumeTimeout
	}
	second := srv.leases.add(srv.Router.Now(), lease, origin)
	// A void lease would keep an ended session in memory, and with it the last connection.
	lease.WhenVoid(func() {
		// Without its refusal, the count would say that a message has arrived.
		if srv.leases.remove(second, lease); lease.Session.Closed() && !lease.Session.Has(session.Untold) {
			srv.Router.NoteEnded(lease.Session.JID().Bare(), lease.ID, lease.Handled)
		}
	})
}

// add returns the second under which the lease is kept.
func (l *leases) add(now time.Time, lease session.Lease, origin transport.Origin) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.swept = cmp.Or(l.swept, now.Unix()) // before Run has begun
	second := max(now.Add(lease.Timeout+time.Second-1).Unix(), l.swept+1)
	if l.due == nil {
		l.due, l.origins = map[int64]map[session.Lease]struct{}{}, map[*session.Session]transport.Origin{}
	}
	if l.due[second] == nil {
		l.due[second] = map[session.Lease]struct{}{}
	}
	l.due[second][lease], l.origins[lease.Session] = struct{}{}, origin
	return second
}

func (l *leases) remove(second int64, lease session.Lease) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if delete(l.due[second], lease); len(l.due[second]) == 0 {
		delete(l.due, second)
	}
	if delete(l.origins, lease.Session); len(l.origins)+len(l.due) == 0 {
		l.due, l.origins = nil, nil // a map never shrinks
	}
}

func (l *leases) origin(of *session.Session) transport.Origin {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.origins[of]
}

func (l *leases) expired(now time.Time) (expired []session.Lease) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for second := l.swept + 1; second <= now.Unix() && len(l.due) > 0; second++ { // with push, there are three days of them
		expired = slices.AppendSeq(expired, maps.Keys(l.due[second]))
		delete(l.due, second)
	}
	l.swept = now.Unix()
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
