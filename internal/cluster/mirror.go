package cluster

import (
	"slices"

	"xmppd/internal/cluster/wire"
	"xmppd/presence"
	"xmppd/session"
)

// This file takes in what other nodes say of their users.

func (n *Node) onAccount(r *request) {
	bare, snapshot := readSnapshot(&r.Reader)
	sessions := wire.List(&r.Reader, readRemote)
	if slices.ContainsFunc(sessions, func(s presence.Remote) bool { return s.JID.Bare() != bare }) {
		r.Fail()
	}
	if !r.ok() {
		return
	}
	for _, s := range sessions {
		n.witness(s.Epoch)
	}
	n.mirrors.Replace(r.from, snapshot, bare, sessions)
}

func (n *Node) onSession(r *request) {
	state := readState(&r.Reader)
	farewell, fresh := readStanza(&r.Reader, state.JID), r.Bool()
	if r.ok() && !n.mirrors.Update(r.from, state, farewell, fresh) {
		r.from.watch(state.JID.Bare())
	}
}

func (n *Node) onLeft(r *request) {
	if jid, epoch := readJID(&r.Reader), r.Uint(); r.ok() {
		n.mirrors.Remove(jid, func(s *session.Session) bool {
			return s.Peer() == session.Peer(r.from) && s.JID() == jid && s.Epoch() == epoch
		})
	}
}

func (n *Node) onDirected(r *request) {
	from, epoch, to := readJID(&r.Reader), r.Uint(), readJID(&r.Reader)
	if st, available := readStanza(&r.Reader, from), r.Bool(); r.ok() && st != nil {
		n.mirrors.Direct(from, epoch, to, st, available)
	}
}

func (n *Node) onShare(r *request) {
	if owner, topic, payload := readJID(&r.Reader), r.Text(), r.Bytes(); r.ok() {
		n.cfg.Router.Events.Shared(owner, topic, slices.Clone(payload))
	}
}
