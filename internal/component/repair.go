package component

import (
	"context"
	"time"

	"xmppd/internal/stanza"
	"xmppd/session"
)

const (
	// A repair waits for a connection, or for the way to its node, that has so much waiting, and looks again so often.
	repairBacklog = 1 << 20
	repairPause   = 10 * time.Millisecond
)

// repair is the telling of users to connections that have just taken them over.
type repair struct {
	since        links // the connections as of the last one; nil to tell everyone
	due, running bool
}

// startRepair needs mu.
func (d *domain) startRepair() {
	if d.repair.due { // two changes may cancel out, and yet have lost what was told in between
		d.repair.since = nil
	}
	if d.repair.due = true; !d.repair.running {
		d.repair.running = true
		d.srv.spawn(d.runRepairs)
	}
}

// repairAll tells every user again.
func (d *domain) repairAll() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.repair.since = nil
	d.startRepair()
}

func (d *domain) runRepairs(ctx context.Context) {
	for ctx.Err() == nil {
		d.mu.Lock()
		before, now, due := d.repair.since, d.links, d.repair.due
		d.repair = repair{since: now, running: due}
		d.mu.Unlock()
		if !due {
			return
		}
		moved := map[link][]*session.User{}
		for u := range d.srv.router.Directory.Users {
			if len(now) == 0 || ctx.Err() != nil {
				break
			}
			if l := now.of(u.JID()); l.id != before.of(u.JID()).id {
				moved[l] = append(moved[l], u)
			} else {
				d.follow(u) // the heir may have changed
			}
		}
		d.retell(ctx, moved)
	}
}

// retell goes at the pace of each connection, so that one that has stalled holds up no other. It gives way to a newer repair.
func (d *domain) retell(ctx context.Context, moved map[link][]*session.User) {
	for {
		for l, users := range moved {
			for ; len(users) > 0 && d.hasRoom(l) && ctx.Err() == nil; users = users[1:] {
				d.srv.router.Survive(func() { d.srv.router.Events.Back(d.name, users[0]) })
				d.follow(users[0])
			}
			if moved[l] = users; len(users) == 0 {
				delete(moved, l)
			}
		}
		if len(moved) == 0 || d.superseded() {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(repairPause):
		}
	}
}

func (d *domain) hasRoom(l link) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.links.find(l.id).id == 0 { // its users are for the next repair
		return false
	}
	return l.stream != nil && l.stream.queue.state < repairBacklog || l.peer != nil && l.peer.Waiting() < repairBacklog
}

// superseded reports whether a newer repair is due, which must then do the rest of this one too.
func (d *domain) superseded() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.repair.due {
		d.repair.since = nil
	}
	return d.repair.due
}

// doubt has a resource told afresh if it is there, once for all its late farewells. It needs mu.
func (d *domain) doubt(resource stanza.JID) {
	if d.doubted == nil {
		d.doubted = map[stanza.JID]bool{}
		time.AfterFunc(settleTime, d.retellDoubted)
	}
	d.doubted[resource] = true
}

func (d *domain) retellDoubted() {
	d.mu.Lock()
	doubted := d.doubted
	d.doubted = nil
	d.mu.Unlock()
	for resource := range doubted {
		if u := d.srv.router.Directory.Find(resource.Bare().String()); u.Session(resource) != nil {
			d.srv.router.Survive(func() { d.srv.router.Events.Back(d.name, u) })
		}
	}
}
