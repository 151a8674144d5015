package cluster

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"xmppd/internal/cluster/bus"
	"xmppd/internal/cluster/wire"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/session"
)

var errMoved = stanza.StreamError{Condition: "conflict", Reason: "resumed", Text: "The session was resumed on another stream"}

// Fetch implements c2s.Cluster.
func (n *Node) Fetch(ctx context.Context, bare stanza.JID, id string) {
	body := appendJID(nil, bare).Text(id)
	// A draining node may just have handed it to a third, which had not got it yet when it was asked.
	draining := slices.ContainsFunc(n.all(), func(p *peer) bool { return p.About().Draining })
	answers, _ := n.ask(kindFetch, body)(ctx)
	for _, a := range answers { // it has ended there
		n.cfg.Router.NoteEnded(bare, id, uint32((&wire.Reader{Rest: a.body}).Uint()))
	}
	if answers == nil && n.resumable(bare, id) == nil && (draining || n.dir.Find(bare.String()) != nil) {
		n.ask(kindFetch, body)(ctx)
	}
}

func (n *Node) resumable(bare stanza.JID, id string) *session.Session {
	for s := range n.dir.Find(bare.String()).Sessions {
		if s.Resumes(id) {
			return s
		}
	}
	return nil
}

func (n *Node) onFetch(r *request) {
	bare, id := readJID(&r.Reader), r.Text()
	if !r.ok() {
		return
	}
	r.later = true
	answer := func(moved bool) {
		if moved || !n.leaving.postpone(bare, func() { r.answer(nil) }) {
			r.answer(nil)
		}
	}
	if s := n.resumable(bare, id); s != nil {
		n.move(s, r.from, errMoved, answer)
	} else if handled, ended := n.cfg.Router.Ended(bare, id); ended {
		r.answer(wire.Writer(nil).Uint(uint64(handled)))
	} else {
		answer(false)
	}
}

// Drain tells the other nodes to send no sessions here.
func (n *Node) Drain() {
	if !n.draining.Swap(true) {
		n.bus.Announce()
	}
}

// HandOver closes a resumable session's stream with why, and moves the session to another node, where its client can
// resume. It reports false if it cannot try. Otherwise it calls done, with whether the session has left.
func (n *Node) HandOver(s *session.Session, why stanza.StreamError, done func(moved bool)) bool {
	heirs := slices.DeleteFunc(slices.Clone(n.all()), func(p *peer) bool {
		return p.About().Draining || !p.Reachable() || p.Waiting() > 2*maxForwarded
	})
	if len(heirs) == 0 || !s.Resumable() {
		return false
	}
	n.move(s, heirs[rand.IntN(len(heirs))], why, done)
	return true
}

// move calls done once the other nodes have been told where the session is, so that this one may stop.
func (n *Node) move(s *session.Session, to *peer, why stanza.StreamError, done func(moved bool)) {
	if link := s.Link(); link != nil {
		link.Release(why, func() { n.emigrate(s, to, done) })
	} else {
		n.emigrate(s, to, done)
	}
}

func (n *Node) emigrate(s *session.Session, to *peer, done func(moved bool)) {
	var settle func(arrived bool)
	var sent bool
	n.cfg.Leaving(s)
	moved := n.mirrors.Emigrate(s, to, func(remote presence.Remote, luggage session.Luggage) {
		u := s.User()
		n.leaving.begin(remote)
		n.hearsay.begin(remote)
		n.cfg.Seen.Moved(s)
		if !u.Local() {
			u.SetAudience(nil)
		}
		// The others hear of it only once it has arrived, so that they find it there when they ask. All are told, since
		// one that follows it from an earlier move may not be in the audience yet.
		settle = func(arrived bool) {
			news := appendJID(record(kindMoved, 0), remote.JID).Uint(remote.Epoch).Uint(uint64(remote.Sequence)).Uint(uint64(to.ID()))
			if !arrived {
				n.forget(to, u)
				news = appendJID(record(kindLeft, 0), remote.JID).Uint(remote.Epoch)
			}
			u.Lock() // so that this node speaks for the session up to the news, and no longer
			n.sendAll(news)
			postponed := n.leaving.end(remote)
			if u.Unlock(); arrived {
				n.hearFrom(to, remote)
			} else {
				n.endHearsay(remote)
				n.cfg.Router.Redeliver(slices.Concat(luggage.Unacked, luggage.Unsent)...)
			}
			for _, answer := range postponed {
				answer()
			}
			done(true)
		}
		sent = to.Send(appendLuggage(appendRemote(appendSnapshot(record(kindHandOver, 0), u.Snapshot()), remote), luggage), settle)
	})
	if !moved {
		done(false)
	} else if !sent {
		settle(false)
	}
}

func (n *Node) onHandOver(r *request) {
	bare, snapshot := readSnapshot(&r.Reader)
	remote, luggage := readRemote(&r.Reader), readLuggage(&r.Reader)
	if remote.JID.Bare() != bare {
		r.Fail()
	}
	if !r.ok() {
		return
	}
	n.witness(remote.Epoch)
	lease, ok := n.mirrors.Immigrate(r.from, snapshot, remote, luggage)
	if !ok {
		n.mirrors.Remove(bare, func(s *session.Session) bool { return !s.Local() && s.Epoch() == remote.Epoch })
		r.from.send(appendJID(record(kindLeft, 0), remote.JID).Uint(remote.Epoch))
		n.cfg.Router.Redeliver(slices.Concat(luggage.Unacked, luggage.Unsent)...)
		return
	}
	s := lease.Session
	n.cfg.Hold(lease)
	n.cfg.Seen.Moved(s)
	if !n.withLocal(bare.String(), func(u *session.User) {
		emit(u, func() wire.Writer { return n.accountRecord(u) })
		admit(u, r.from, false)
	}) {
		r.from.send(appendJID(record(kindForget, 0), bare).Bool(false))
	}
	for _, to := range remote.Targets {
		n.directed.add(to.Bare(), s.User())
	}
	n.call(n.all(), kindHello, hello(s), func([]answer, bool) { n.settle(s) })
}

// settle ends an immigrant's move. A contact that no node has spoken for has left, or is between two nodes itself, so
// it is given time and asked for again before it is shown as unavailable.
func (n *Node) settle(s *session.Session) {
	if n.mirrors.CatchUp(s) {
		n.mirrors.Settle(s)
		return
	}
	time.AfterFunc(2*n.bus.Heartbeat(), func() {
		if !s.Local() || s.Closed() {
			return
		}
		n.call(n.all(), kindHello, hello(s), func([]answer, bool) {
			n.mirrors.CatchUp(s)
			n.mirrors.Settle(s)
		})
	})
}

func (n *Node) onMoved(r *request) {
	jid, epoch, sequence, id := readJID(&r.Reader), r.Uint(), uint32(r.Uint()), bus.ID(r.Uint())
	switch heir := n.peer(id); {
	case !r.ok():
	case heir == nil: // or it is this node, where it may have ended while its last one still spoke for it
		n.mirrors.Remove(jid, func(s *session.Session) bool {
			return s.Epoch() == epoch && s.Peer() == session.Peer(r.from) && s.State().Sequence <= sequence
		})
	case n.mirrors.Redirect(jid, epoch, sequence, heir):
		moved := presence.Remote{State: session.State{JID: jid, Epoch: epoch, Sequence: sequence}}
		n.hearsay.begin(moved)
		n.hearFrom(heir, moved)
		heir.watch(jid.Bare())
	}
}
