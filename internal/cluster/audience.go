package cluster

import (
	"slices"
	"time"

	"xmppd/internal/cluster/wire"
	"xmppd/internal/epoch"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/session"
)

// This file keeps a local user's mirrors current. All of it runs under the user's lock, which orders its records.

func audience(u *session.User) []session.Peer {
	peers := u.Audience()
	if gone := func(p session.Peer) bool { return p.(*peer).down.Load() }; slices.ContainsFunc(peers, gone) {
		peers = slices.DeleteFunc(peers, gone)
		u.SetAudience(peers)
	}
	return peers
}

// emit sends a record to u's audience. It builds it only if there is one.
func emit(u *session.User, build func() wire.Writer) {
	if peers := audience(u); len(peers) > 0 {
		record := build()
		for _, p := range peers {
			p.(*peer).send(record)
		}
	}
}

// admit adds a node to u's audience. It sends the whole account if the node is new to it, or if again is set.
func admit(u *session.User, p *peer, again bool) {
	if peers := audience(u); !slices.Contains(peers, session.Peer(p)) {
		u.SetAudience(append(peers, p))
	} else if !again {
		return
	}
	p.send(p.node.accountRecord(u))
}

// accountRecord includes the sessions that are on their way from here. Otherwise other nodes would take them for gone, and
// send them nothing until they have arrived.
func (n *Node) accountRecord(u *session.User) wire.Writer {
	sessions := n.leaving.of(u.JID())
	for s := range u.Sessions {
		if s.Local() {
			sessions = append(sessions, presence.Remote{State: s.State(), Targets: s.Targets()})
		}
	}
	return wire.AppendList(appendSnapshot(record(kindAccount, 0), u.Snapshot()), sessions, appendRemote)
}

// Joined implements presence.Cluster.
func (n *Node) Joined(s *session.Session) {
	n.sendAll(append(record(kindHello, 0), hello(s)...))
	n.update(s, nil, false)
}

// Changed implements presence.Cluster.
func (n *Node) Changed(s *session.Session, farewell *session.Stanza) { n.update(s, farewell, true) }

// Updated implements router.Cluster.
func (n *Node) Updated(s *session.Session) {
	u := s.User()
	u.Lock()
	defer u.Unlock()
	if u.Session(s.JID()) == s && s.Local() {
		n.update(s, nil, false)
	}
}

// Confirm implements router.Cluster. It takes the user's lock itself.
func (n *Node) Confirm(s *session.Session, done func()) {
	told := n.audienceBut(nil, s.User())
	asked := told
	if !n.audienceKnown(s.User()) { // a node that wants to mirror the login says so before it answers
		asked = n.all()
	}
	n.call(asked, kindConfirm, nil, func([]answer, bool) {
		n.call(n.audienceBut(told, s.User()), kindConfirm, nil, func([]answer, bool) { done() })
	})
}

// audienceBut takes the user's lock itself.
func (n *Node) audienceBut(those []*peer, u *session.User) (others []*peer) {
	n.withLocal(u.JID().String(), func(u *session.User) {
		for _, p := range audience(u) {
			if p := p.(*peer); !slices.Contains(those, p) {
				others = append(others, p)
			}
		}
	})
	return others
}

func (n *Node) update(s *session.Session, farewell *session.Stanza, fresh bool) {
	s.Advance()
	emit(s.User(), func() wire.Writer {
		return appendStanza(appendState(record(kindSession, 0), s.State()), farewell, s.JID()).Bool(fresh)
	})
}

// Left implements presence.Cluster.
func (n *Node) Left(s *session.Session) {
	u := s.User()
	emit(u, func() wire.Writer { return appendJID(record(kindLeft, 0), s.JID()).Uint(s.Epoch()) })
	if !u.Local() {
		u.SetAudience(nil)
	}
}

// Directed implements presence.Cluster. The target's nodes mirror the sender, so that they see it go.
func (n *Node) Directed(s *session.Session, to stanza.JID, st *session.Stanza, available bool) {
	u := s.User()
	if available {
		n.directed.add(to.Bare(), u)
	}
	for target := range n.dir.Find(to.Bare().String()).Sessions {
		if p, remote := target.Peer().(*peer); remote {
			include(u, p)
		}
	}
	emit(u, func() wire.Writer {
		return appendStanza(appendJID(appendJID(record(kindDirected, 0), s.JID()).Uint(s.Epoch()), to), st, s.JID()).Bool(available)
	})
}

// include admits a node that has not heard u's logins, and so does not know where else to ask for u.
func include(u *session.User, p *peer) {
	if !slices.Contains(audience(u), session.Peer(p)) {
		if admit(u, p, false); scattered(u, p) {
			p.send(appendJID(record(kindScattered, 0), u.JID()))
		}
	}
}

// scattered reports whether u has a session on a node that is neither this one nor p.
func scattered(u *session.User, p *peer) bool {
	for s := range u.Sessions {
		if !s.Local() && s.Peer() != session.Peer(p) {
			return true
		}
	}
	return false
}

// Account implements presence.Cluster. The snapshot travels in order with the presence that it governs, so a mirror
// never shows a presence by an older block list, even if its node cannot reach the database.
func (n *Node) Account(u *session.User, related bool) {
	emit(u, func() wire.Writer { return n.accountRecord(u) })
	for s := range u.Sessions {
		if related && s.Local() {
			n.sendAll(append(record(kindHello, 0), hello(s)...))
			return
		}
	}
}

// Share implements router.Cluster. It takes the user's lock itself.
func (n *Node) Share(owner stanza.JID, topic string, payload []byte) {
	build := func() wire.Writer { return shareRecord(owner, topic, payload) }
	var told bool
	n.withLocal(owner.String(), func(u *session.User) {
		if told = n.audienceKnown(u); told {
			emit(u, build)
		}
	})
	if !told {
		n.sendAll(build())
	}
}

// Follow implements router.Cluster. It takes no user's lock.
func (n *Node) Follow(s *session.Session, topic string, payload []byte) {
	if p, remote := s.Peer().(*peer); remote {
		p.send(shareRecord(s.JID(), topic, payload))
	}
}

func shareRecord(owner stanza.JID, topic string, payload []byte) wire.Writer {
	return appendJID(record(kindShare, 0), owner).Text(topic).Bytes(payload)
}

// audienceKnown reports whether the other nodes have had time to answer u's logins. Presence need not care, since a
// node that answers late is sent the latest; but news is sent only once.
func (n *Node) audienceKnown(u *session.User) bool {
	const lateBeats = 20 // longer than a link can be silent
	for s := range u.Sessions {
		if s.Local() && time.Since(epoch.Time(s.Epoch())) < lateBeats*n.bus.Heartbeat() {
			return false
		}
	}
	return true
}

// withLocal runs f under the lock of a user that has a session here, and reports whether there is one.
func (n *Node) withLocal(bare string, f func(*session.User)) bool {
	u := n.dir.Find(bare)
	if !u.Local() {
		return false
	}
	u.Lock()
	defer u.Unlock()
	if !u.Local() {
		return false
	}
	f(u)
	return true
}
