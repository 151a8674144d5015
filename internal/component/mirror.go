package component

import (
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file sees that another node mirrors each user that a component knows of, and so can say that they have gone.

// mirror chooses the node of the user's connection, or if that is this one, the node of its heir. It needs the user's
// lock and mu.
func (d *domain) mirror(u *session.User, l link) {
	if l.stream != nil && len(d.here) < len(d.links) {
		l = d.links.heir(u.JID(), l)
	}
	if l.peer != nil {
		l.peer.Mirror(u)
	}
}

// follow is mirror for any user, with no lock held.
func (d *domain) follow(u *session.User) {
	if d.srv.Cluster == nil || !u.Local() {
		return
	}
	u.Lock()
	defer u.Unlock()
	if u.Local() && showsTo(u, func(to stanza.JID) bool { return to.Domain() == d.name }) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.mirror(u, d.links.of(u.JID()))
	}
}

// showsTo reports whether a user's presence goes to an address outside their domain that matches.
func showsTo(u *session.User, match func(stanza.JID) bool) bool {
	for item := range u.Snapshot().Items {
		if item.Tail == "" && item.State.Has(account.From) && match(stanza.Trusted(item.Head)) {
			return true
		}
	}
	for s := range u.Sessions {
		if slices.ContainsFunc(s.Targets(), match) {
			return true
		}
	}
	return false
}

// Follows reports whether this node must mirror a user for a component.
func (srv *Server) Follows(u *session.User) bool {
	return showsTo(u, func(to stanza.JID) bool { return srv.Tells(u.JID(), to) })
}

// Tells reports whether what a user sends to an address goes to a connection here, or would if the node of theirs died.
func (srv *Server) Tells(user, to stanza.JID) bool {
	d := srv.of(to)
	if d == nil {
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.links.of(user)
	return l.stream != nil || d.links.heir(user, l).stream != nil
}
