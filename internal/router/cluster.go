package router

import (
	"context"

	"xmppd/internal/stanza"
	"xmppd/session"
)

// Cluster is the other nodes.
type Cluster interface {
	// Locate brings the directory up to date about an account. It blocks, briefly.
	Locate(ctx context.Context, bare stanza.JID)
	// Share calls Events.Shared on every node where the account or a contact of it is online.
	Share(owner stanza.JID, topic string, payload []byte)
	// Follow calls it, with the session's full JID, on the node that s has moved to.
	Follow(s *session.Session, topic string, payload []byte)
	// Updated says that a local session's flags changed.
	Updated(s *session.Session)
	// Confirm calls done once the nodes that mirror a local session know it as it is now, or have had their time.
	Confirm(s *session.Session, done func())
	// Relay has another node Accept a message, or reports false. done gets that node's answer, or ErrUnanswered.
	Relay(to session.Peer, m Relayed, done func(error)) bool
	// Expect adds to the Resends of every node.
	Expect(Uncounted)
}

// Share tells news of an online account to this node, and once to each node where it or a contact of it is online.
func (r *Router) Share(owner stanza.JID, topic string, payload []byte) {
	if r.Cluster != nil {
		r.Cluster.Share(owner, topic, payload)
	}
	r.Events.Shared(owner, topic, payload)
}

// SetFlag switches a flag that other nodes need to know.
func (r *Router) SetFlag(s *session.Session, f session.Flag, on bool) {
	if s.Set(f, on) && r.Cluster != nil {
		r.Cluster.Updated(s)
	}
}

// Confirm waits until the other nodes route by the flags that s has now. It is nil on a single node.
func (r *Router) Confirm(s *session.Session) *Task {
	if r.Cluster == nil {
		return nil
	}
	return &Task{
		After: func(proceed func()) { r.Cluster.Confirm(s, proceed) }, // each phone's login waits here
		Pool:  r.Pools.Wait, Run: func(context.Context) (*Task, error) { return nil, nil },
	}
}
