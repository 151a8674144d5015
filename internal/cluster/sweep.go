package cluster

import (
	"maps"
	"slices"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const sweepBeats = 60

// needed reports whether a user or a component here has to do with u.
func (n *Node) needed(u *session.User) bool {
	if n.dir.Find(u.JID().String()).Local() || n.cfg.Components.Follows(u) {
		return true
	}
	for item := range u.Snapshot().Items {
		if item.State&account.Both != 0 && n.dir.Contact(item).Local() {
			return true
		}
	}
	for s := range u.Sessions {
		for _, to := range s.Targets() {
			if n.dir.Find(to.Bare().String()).Local() {
				return true
			}
		}
	}
	return false
}

// sweep gives up the mirrors that nobody here has needed for two rounds, so that memory follows this node's own load.
// The second round spares a stranger who was just located for a conversation.
func (n *Node) sweep() {
	ticker := time.NewTicker(sweepBeats * n.bus.Heartbeat())
	defer ticker.Stop()
	var idle map[*session.User]bool
	for {
		select {
		case <-n.life.Done():
			return
		case <-ticker.C:
		}
		idle = n.sweepOnce(idle)
	}
}

func (n *Node) sweepOnce(before map[*session.User]bool) (idle map[*session.User]bool) {
	idle = map[*session.User]bool{}
	for u := range n.dir.Users {
		switch {
		case u.Local() || n.needed(u):
		case !before[u]:
			idle[u] = true
		default:
			for s := range u.Sessions {
				if p, remote := s.Peer().(*peer); remote {
					p.send(appendJID(record(kindUnwatch, 0), u.JID()))
				}
			}
		}
	}
	n.directed.prune()
	return idle
}

// directedIndex finds the local users that have sent directed presence to an account. If a session of that account
// moves, its new node must mirror them too.
type directedIndex struct {
	mu sync.Mutex
	by map[stanza.JID]map[*session.User]struct{}
}

func (d *directedIndex) add(target stanza.JID, sender *session.User) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.by == nil {
		d.by = map[stanza.JID]map[*session.User]struct{}{}
	}
	if d.by[target] == nil {
		d.by[target] = map[*session.User]struct{}{}
	}
	d.by[target][sender] = struct{}{}
}

func (d *directedIndex) senders(target stanza.JID) []*session.User {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Keys(d.by[target]))
}

// prune drops the entries whose presence has been withdrawn. It locks for one target at a time, as loops wait on it.
func (d *directedIndex) prune() {
	d.mu.Lock()
	targets := slices.Collect(maps.Keys(d.by))
	d.mu.Unlock()
	for _, target := range targets {
		d.mu.Lock()
		maps.DeleteFunc(d.by[target], func(u *session.User, _ struct{}) bool { return !directs(u, target) })
		if len(d.by[target]) == 0 {
			delete(d.by, target)
		}
		d.mu.Unlock()
	}
}

func directs(u *session.User, target stanza.JID) bool {
	for s := range u.Sessions {
		if s.Local() && slices.ContainsFunc(s.Targets(), func(to stanza.JID) bool { return to.Bare() == target }) {
			return true
		}
	}
	return false
}
