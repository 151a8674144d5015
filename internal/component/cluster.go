package component

import (
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// Cluster is the other nodes. Nothing in it blocks.
type Cluster interface {
	// Serving has each call Server.Serving, with the connections that a domain has on this node.
	Serving(domain string, connections []uint64)
	// Asked has each call Server.Asked.
	Asked(question, connection uint64)
}

// Peer is one of them. Nothing in it blocks.
type Peer interface {
	// Deliver has it call Server.Deliver, or reports false if too much waits already. lost is called if it never does.
	Deliver(p Parcel, lost func()) bool
	// Mirror has it follow a local user's sessions, if it does not yet. It needs the user's lock.
	Mirror(u *session.User)
	// Waiting is the bytes on their way to it.
	Waiting() int
}

// announce needs mu.
func (d *domain) announce() {
	if d.srv.Cluster != nil {
		d.srv.Cluster.Serving(d.name, d.here.ids())
	}
}

// Announce tells of the connections here again, for a node that has just been linked.
func (srv *Server) Announce() {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	for _, d := range srv.domains {
		d.mu.Lock()
		d.announce()
		d.mu.Unlock()
	}
}

// Serving takes in all the connections that a domain has on another node.
func (srv *Server) Serving(peer Peer, domain string, connections []uint64) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	if d := srv.domain(domain); d != nil {
		d.replace(peer, connections)
	}
	srv.prune()
}

// Forget drops the connections of a node that is no longer linked.
func (srv *Server) Forget(peer Peer) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	for _, d := range srv.domains {
		d.replace(peer, nil)
	}
	srv.prune()
}

func (d *domain) replace(peer Peer, connections []uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if slices.Equal(connections, d.links.without(func(l link) bool { return l.peer != peer }).ids()) {
		return
	}
	next := d.links.without(func(l link) bool { return l.peer == peer })
	for _, id := range connections {
		next = append(next, link{id: id, peer: peer})
	}
	d.relink(next)
}

// Deliver takes a parcel from another node.
func (srv *Server) Deliver(p Parcel) {
	if d, ok := srv.router.Service(p.To).(*domain); ok {
		d.resend(p)
	} else {
		srv.giveBack(p, errAway)
	}
}

// Asked notes a request that a connection on another node has sent.
func (srv *Server) Asked(question, connection uint64) { srv.askers.add(question, connection) }

// Follows reports whether a connection here is told of a user's presence, for which this node must mirror them.
func (srv *Server) Follows(u *session.User) bool {
	for item := range u.Snapshot().Items {
		if item.Tail == "" && item.State.Has(account.From) && srv.Tells(u.JID(), stanza.Trusted(item.Head)) {
			return true
		}
	}
	for s := range u.Sessions {
		if slices.ContainsFunc(s.Targets(), func(to stanza.JID) bool { return srv.Tells(u.JID(), to) }) {
			return true
		}
	}
	return false
}

// Tells reports whether what a user sends to an address goes to a connection here.
func (srv *Server) Tells(user, to stanza.JID) bool {
	d, ok := srv.router.Service(to).(*domain)
	if !ok {
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.links.of(user).stream != nil
}
