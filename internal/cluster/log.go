package cluster

import (
	"context"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/cluster/bus"
	"xmppd/internal/cluster/wire"
)

// This file joins the logs of all nodes.

// logClock keeps a node whose clock is slow from placing a message before one that a client has had from another node.
type logClock struct{ log *archive.Log }

func (c logClock) Read() uint64 { return uint64(c.log.NewKey()) }

func (c logClock) Witness(theirs uint64) {
	if key := account.Key(theirs); key < account.KeyAt(c.log.Now())+account.MaxDrift { // a wild clock would misdate all messages
		c.log.Witness(key)
	}
}

// Return implements archive.Cluster.
func (n *Node) Return(t *account.Ticket, confirmed bool) {
	if p := n.peer(bus.ID(t.Node)); p != nil {
		p.send(appendTicket(record(kindTicket, 0), t).Bool(confirmed))
	}
}

func (n *Node) onTicket(r *request) {
	switch t, confirmed := readTicket(&r.Reader), r.Bool(); {
	case !r.ok() || t == nil:
	case confirmed:
		n.cfg.Router.Archive.Confirm(t)
	default:
		n.cfg.Router.Archive.Strand(t)
	}
}

// Wake implements archive.Cluster.
func (n *Node) Wake(ctx context.Context, owners []string) {
	n.ask(kindWake, wire.AppendList(nil, owners, wire.Writer.Text))(ctx)
}

func (n *Node) onWake(r *request) {
	if owners := wire.List(&r.Reader, readBare); r.ok() {
		for _, owner := range owners {
			n.cfg.Router.Archive.Wake(owner)
		}
	}
}

// Confirmations implements archive.Cluster.
func (n *Node) Confirmations(ctx context.Context, owner string) (ids []account.Key) {
	answers, _ := n.ask(kindConfirmations, wire.Writer(nil).Text(owner))(ctx)
	for _, a := range answers {
		ids = append(ids, wire.List(&wire.Reader{Rest: a.body}, func(r *wire.Reader) account.Key { return account.Key(r.Uint()) })...)
	}
	return ids
}

func (n *Node) onConfirmations(r *request) {
	if owner := readBare(&r.Reader); r.ok() {
		r.later = true
		r.answer(wire.AppendList(nil, n.cfg.Router.Archive.Confirmations(owner), func(w wire.Writer, id account.Key) wire.Writer { return w.Uint(uint64(id)) }))
	}
}

// Seal implements archive.Cluster.
func (n *Node) Seal(owner string, upTo account.Key, then func(last account.Key, whole bool)) {
	n.call(n.all(), kindSeal, wire.Writer(nil).Text(owner).Uint(uint64(upTo)), func(answers []answer, whole bool) {
		last := upTo
		for _, a := range answers {
			r := wire.Reader{Rest: a.body}
			last, whole = max(last, account.Key(r.Uint())), r.Bool() && whole
		}
		then(last, whole)
	})
}

func (n *Node) onSeal(r *request) {
	if owner, upTo := readBare(&r.Reader), account.Key(r.Uint()); r.ok() {
		r.later = true
		n.cfg.Router.Archive.Seal(owner, upTo, func(last account.Key, whole bool) { r.answer(wire.Writer(nil).Uint(uint64(last)).Bool(whole)) })
	}
}

// renumber gives this node's keys its rank among the nodes, so that no two make the same.
func (n *Node) renumber() {
	rank := 0
	for _, p := range n.all() {
		if p.ID() < n.bus.ID() {
			rank++
		}
	}
	n.cfg.Router.Archive.SetNumber(rank)
}

// inherit sees to the messages that waited in a dead node's sessions. They are in SQL, but no cache knows.
func (n *Node) inherit() {
	changed := func(changes []account.Change) { n.cfg.Presence.Changed(n.life, changes...) }
	n.cfg.Router.Archive.StrandAll()
	for n.cfg.Store.AnnounceWaiting(n.life, changed) != nil { // xmppd_database_errors_total shows it
		select {
		case <-n.life.Done():
			return
		case <-time.After(n.roll.round):
		}
	}
	n.wakeAll()
}

func (n *Node) wakeAll() {
	for u := range n.dir.Users {
		if u.Local() && u.Snapshot().HasOffline {
			n.cfg.Router.Archive.Wake(u.JID().String())
		}
	}
}
