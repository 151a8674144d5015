package cluster

import (
	"context"
	"slices"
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

// renumber gives this node's keys a number that no other has.
func (n *Node) renumber() {
	var others []bus.ID
	for _, p := range n.all() {
		others = append(others, p.ID())
	}
	n.cfg.Router.Archive.SetNumber(numberOf(n.bus.ID(), others))
}

// numberOf comes from a node's id, and gives way only to a lesser id with the same. A rank would not do: after a restart,
// the nodes disagree for some seconds about who is there.
func numberOf(id bus.ID, others []bus.ID) (number int) {
	var taken [account.KeysPerMicrosecond]bool
	for _, node := range slices.Sorted(slices.Values(append(others, id))) {
		number = int(node % account.KeysPerMicrosecond)
		for tries := 0; taken[number] && tries < len(taken); tries++ {
			number = (number + 1) % len(taken)
		}
		if taken[number] = true; node == id {
			break
		}
	}
	return number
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
