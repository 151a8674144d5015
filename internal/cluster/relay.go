package cluster

import (
	"errors"
	"maps"
	"slices"
	"sync"

	mellium "mellium.im/xmpp/stanza"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// relays are the messages that a node has yet to answer for. Unlike a call they have no deadline, since its answer may
// wait for a client or the database.
type relays struct {
	mu    sync.Mutex
	last  uint64
	open  map[uint64]relay
	bytes int
}

type relay struct {
	size int
	done func(error)
}

// Relay implements router.Cluster.
func (n *Node) Relay(to session.Peer, m router.Relayed, done func(error)) bool {
	p := to.(*peer)
	rs := &p.relays
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if p.down.Load() || p.Waiting() > maxForwarded || rs.bytes > n.cfg.Router.Limits.Get().UnwrittenBytes {
		return false
	}
	rs.last++
	w := record(kindRelay, 0).Uint(rs.last).Text(m.XML).Uint(uint64(m.Key)).Uint(uint64(m.Owner)).Uint(uint64(m.Origin)).Uint(uint64(m.Hops))
	if !p.Send(w.Bool(m.Outgoing).Bool(m.Archived).Bool(m.Repeated).Bool(m.Receipt), nil) {
		return false
	}
	if rs.open == nil {
		rs.open = map[uint64]relay{}
	}
	rs.open[rs.last], rs.bytes = relay{len(w), done}, rs.bytes+len(w)
	return true
}

func (n *Node) onRelay(r *request) {
	number, from := r.Uint(), r.from
	m := router.Relayed{
		XML: r.Text(), Key: account.Key(r.Uint()), Owner: int64(r.Uint()), Origin: router.Origin(r.Uint()), Hops: uint8(r.Uint()),
		Outgoing: r.Bool(), Archived: r.Bool(), Repeated: r.Bool(), Receipt: r.Bool(),
	}
	if !r.ok() {
		return
	}
	n.cfg.Router.Accept(m, func(err error) {
		refusal, explained := errors.AsType[stanza.Error](err)
		if err != nil && !explained { // the account has gone
			refusal = stanza.ErrServiceUnavailable
		}
		from.send(record(kindRelayed, 0).Uint(number).Text(string(refusal.Type)).Text(string(refusal.Condition)).Text(refusal.Text))
	})
}

func (n *Node) onRelayed(r *request) {
	number := r.Uint()
	refusal := stanza.Error{Type: mellium.ErrorType(r.Text()), Condition: mellium.Condition(r.Text()), Text: r.Text()}
	if !r.ok() {
		return
	}
	switch done := r.from.relays.take(number); {
	case done == nil:
	case refusal.Condition == "":
		done(nil)
	default:
		done(refusal)
	}
}

func (rs *relays) take(number uint64) func(error) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	open := rs.open[number]
	delete(rs.open, number)
	rs.bytes -= open.size
	return open.done
}

// abandon gives the messages back, in order, once their node is down.
func (rs *relays) abandon() {
	rs.mu.Lock()
	open := rs.open
	rs.open = nil
	rs.mu.Unlock()
	for _, number := range slices.Sorted(maps.Keys(open)) {
		open[number].done(router.ErrUnanswered)
	}
}

// Expect implements router.Cluster.
func (n *Node) Expect(m router.Uncounted) {
	n.sendAll(record(kindExpect, 0).Uint(m.Digest).Uint(uint64(m.Key)).Bool(m.Safe))
}

func (n *Node) onExpect(r *request) {
	if m := (router.Uncounted{Digest: r.Uint(), Key: account.Key(r.Uint()), Safe: r.Bool()}); r.ok() {
		n.cfg.Router.Resends.Put(m.Digest, m)
	}
}
