package cluster

import (
	"context"
	"errors"

	"xmppd/internal/account"
	"xmppd/internal/cluster/bus"
	"xmppd/internal/cluster/wire"
	"xmppd/presence"
	"xmppd/roster"
	"xmppd/session"
)

// maxForwarded is the part of a link's queue that clients' stanzas may fill. The rest is kept for presence.
const maxForwarded = bus.MaxWaiting / 4

// Forward implements session.Peer. A message or request that the node never acknowledges is routed again, which
// leaves it to the log or returns it to its sender.
func (p *peer) Forward(to *session.Session, st *session.Stanza) bool {
	if p.Waiting() > maxForwarded {
		return false
	}
	var done func(arrived bool)
	if st.Kind == session.Message || st.Kind == session.Request || st.Ticket != nil {
		done = func(arrived bool) {
			if !arrived && st.Abandon() {
				p.node.cfg.Router.Redeliver(st)
			}
		}
	}
	return p.Send(appendWhole(appendJID(record(kindForward, 0), to.JID()), st), done)
}

func (n *Node) onForward(r *request) {
	to, st := readJID(&r.Reader), readWhole(&r.Reader)
	if !r.ok() {
		return
	}
	err := session.ErrGone
	if s := n.dir.Find(to.Bare().String()).Session(to); s != nil {
		err = s.Offer(st)
	}
	if errors.Is(err, session.ErrGone) || err != nil && st.Ticket != nil {
		n.cfg.Router.Redeliver(st)
	} else if err != nil {
		n.cfg.Router.Bounce(st, err)
	}
}

// Announce implements presence.Cluster.
func (n *Node) Announce(changes []account.Change) func(context.Context) {
	wait := n.ask(kindChanges, wire.AppendList(nil, changes, appendChange))
	return func(ctx context.Context) { wait(ctx) }
}

// Publish implements presence.Cluster.
func (n *Node) Publish(outcome roster.Outcome) func(context.Context) {
	wait := n.ask(kindOutcome, appendOutcome(nil, outcome))
	return func(ctx context.Context) { wait(ctx) }
}

func (n *Node) onChanges(r *request) {
	if changes := wire.List(&r.Reader, readChange); r.ok() {
		n.refreshThenAnswer(r, n.cfg.Presence.Expire(changes))
	}
}

func (n *Node) onOutcome(r *request) {
	if outcome := readOutcome(&r.Reader); r.ok() {
		n.refreshThenAnswer(r, n.cfg.Presence.Edited(outcome))
	}
}

func (n *Node) refreshThenAnswer(r *request, refresh presence.Refresh) {
	if !refresh.Needed() {
		return
	}
	// Not the SQL pool: its workers wait for this same answer from other nodes, so two full ones would wait for each other.
	r.later = n.cfg.Router.Pools.Wait.Submit(func(ctx context.Context) {
		refresh.Run(ctx)
		r.answer(nil)
	})
	if !r.later {
		refresh.Postpone()
	}
}
