package component

import (
	"slices"
	"time"

	"xmppd/internal/stanza"
	"xmppd/session"
)

// Cluster is the other nodes. Nothing in it blocks.
type Cluster interface {
	// Serving has each call Server.Serving, with the connections that a domain has on this node.
	Serving(domain string, connections []uint64)
	// Asked has each call Server.Asked.
	Asked(domain string, question, connection uint64)
}

// Peer is one of them. Nothing in it blocks.
type Peer interface {
	// Introduce has it call Server.Introduced.
	Introduce(domain string, connections []uint64)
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

// Introduce tells a node that has just been linked of the connections here.
func (srv *Server) Introduce(to Peer) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	for _, d := range srv.domains {
		d.mu.Lock()
		if len(d.here) > 0 {
			to.Introduce(d.name, d.here.ids())
		}
		d.mu.Unlock()
	}
}

// reunionPause lets the farewells that another node has queued go before a repair, which cannot order two connections.
const reunionPause = time.Second

// Introduced is Serving for a node that has just been linked. While the two were apart, it may have told its
// connections that this node's users had gone, and they have missed what those sent.
func (srv *Server) Introduced(peer Peer, name string, connections []uint64) {
	srv.Serving(peer, name, connections)
	if d := srv.of(stanza.Trusted(name)); d != nil && srv.router.Metrics.Users.Load() > 0 {
		time.AfterFunc(reunionPause, d.repairAll)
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
	if d := srv.of(p.To); d != nil {
		d.receive(p)
	} else {
		srv.giveBack(p, errAway)
	}
}

// Asked notes a request that a connection on another node has sent.
func (srv *Server) Asked(name string, question, connection uint64) {
	if d := srv.of(stanza.Trusted(name)); d != nil {
		d.askers.add(question, connection)
	}
}
