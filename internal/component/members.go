package component

import (
	"context"
	"fmt"
	"slices"
	"time"

	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file follows the connections of a domain as they come and go.

// maxHere bounds a domain's connections to one node, since each stanza's way is chosen among them all.
const maxHere = 64

var errTooMany = stanza.StreamError{
	Condition: "resource-constraint", Reason: "component-connections", Text: fmt.Sprintf("A component may have %d connections to a node", maxHere),
}

// join lets a stream in that has proved secret, or says why not.
func (srv *Server) join(s *stream, secret string) (refusal stanza.StreamError) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	d := srv.domains[s.name]
	switch {
	case srv.stopping != nil:
		return *srv.stopping
	case d == nil || srv.secrets[s.name] != secret:
		return errNewSecret
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.here) >= maxHere {
		srv.router.Metrics.Limited.Inc(errTooMany.Reason)
		return errTooMany
	}
	s.domain = d
	d.relink(append(slices.Clone(d.links), link{id: s.id, stream: s}))
	d.announce()
	return refusal
}

// leave takes a stream out. What has not been written to it goes to the other connections, or back to its senders.
func (srv *Server) leave(s *stream) {
	type failure struct {
		Parcel
		why error
	}
	var failed []failure
	d := s.domain
	d.mu.Lock()
	d.relink(d.links.without(func(l link) bool { return l.stream == s }))
	d.announce()
	s.wasLast = len(d.links) == 0
	for p := range s.queue.drain {
		if p.Stanza.Kind == session.Available { // the repair tells it afresh
			continue
		}
		if err := d.send(d.links, p); err != nil {
			failed = append(failed, failure{p, err})
		}
	}
	d.mu.Unlock()
	for _, f := range failed {
		srv.giveBack(f.Parcel, f.why)
	}
	srv.mu.Lock()
	defer srv.mu.Unlock()
	srv.prune()
}

// relink needs mu.
func (d *domain) relink(next links) {
	d.links, d.here = next, next.here()
	if d.present.Swap(len(next) > 0) && len(next) == 0 {
		d.srv.router.Events.Away(d.name)
	}
	if d.repair.due { // two changes may cancel out, and yet have lost what was told in between
		d.repair.since = nil
	}
	if d.repair.due = true; !d.repair.running {
		d.repair.running = true
		d.srv.spawn(d.mend)
	}
}

// repair is the telling of users to connections that have just taken them over.
type repair struct {
	since        links // the connections as of the last one
	due, running bool
}

// roomEvery is how often a repair that waits for a connection looks again.
const roomEvery = 10 * time.Millisecond

func (d *domain) mend(ctx context.Context) {
	for ctx.Err() == nil {
		d.mu.Lock()
		before, now, due := d.repair.since, d.links, d.repair.due
		d.repair = repair{since: now, running: due}
		d.mu.Unlock()
		if !due {
			return
		}
		for u := range d.srv.router.Directory.Users {
			if !d.present.Load() || ctx.Err() != nil {
				break
			}
			if before.of(u.JID()).id != now.of(u.JID()).id {
				d.awaitRoom(ctx, u)
				d.srv.router.Survive(func() { d.srv.router.Events.Back(d.name, u) })
				d.followDirected(u, now.of(u.JID()))
			}
		}
	}
}

// followDirected has a connection's node mirror a user who has sent the domain directed presence. That is not told
// again, but its end must be, even if this node dies.
func (d *domain) followDirected(u *session.User, l link) {
	if l.peer == nil {
		return
	}
	u.Lock()
	defer u.Unlock()
	for s := range u.Sessions {
		if s.Local() && slices.ContainsFunc(s.Targets(), func(to stanza.JID) bool { return to.Domain() == d.name }) {
			l.peer.Mirror(u)
		}
	}
}

// awaitRoom keeps a repair to the pace of the connection, or of the way to its node.
func (d *domain) awaitRoom(ctx context.Context, u *session.User) {
	const backlog = 1 << 20
	for {
		d.mu.Lock()
		l := d.links.of(u.JID())
		full := l.stream != nil && l.stream.queue.state > backlog || l.peer != nil && l.peer.Waiting() > backlog
		d.mu.Unlock()
		if !full {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(roomEvery):
		}
	}
}
