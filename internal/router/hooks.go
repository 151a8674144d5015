package router

import (
	"context"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// hooks are where extensions follow the core. Append to them before serving. None may block.
type hooks struct {
	// OnAvailable follows each available presence of a local session, with no lock held. The element is borrowed,
	// and does not exist for a session that became available by going invisible.
	OnAvailable []func(s *session.Session, presence xmlstream.Element, initial bool)
	// OnMessage follows a client's message once it is delivered or stored. reached is empty if it was stored.
	OnMessage []func(in *Inbound, reached []*session.Session)
	// OnAccount follows each change to an account in the directory, in order. It must not end sessions.
	OnAccount []func(u *session.User, before, after *account.Snapshot)
	// StreamFeatures give XML for the stream's features, before or after authentication.
	StreamFeatures []func(authenticated bool) string
	// BindFeatures are what a client can switch on as it binds (XEP-0386 §3.2), by namespace.
	BindFeatures []BindFeature

	shared map[string][]func(owner stanza.JID, payload []byte)
}

// BindFeature is an extension that a client can enable inside <bind/>.
type BindFeature struct {
	NS     string
	Enable func(s *session.Session, request xmlstream.Element)
}

// OnShare registers what a node does about a topic of Share. f must not block, and should send to local sessions only.
func (h *hooks) OnShare(topic string, f func(owner stanza.JID, payload []byte)) {
	appendAt(&h.shared, topic, f)
}

// Shared runs the functions of a topic on this node.
func (h *hooks) Shared(owner stanza.JID, topic string, payload []byte) {
	for _, f := range h.shared[topic] {
		f(owner, payload)
	}
}

// Share tells news of an online account to this node, and once to each node where it or a contact of it is online.
func (r *Router) Share(owner stanza.JID, topic string, payload []byte) {
	if r.Cluster != nil {
		r.Cluster.Share(owner, topic, payload)
	}
	r.Shared(owner, topic, payload)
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
