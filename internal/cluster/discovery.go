package cluster

import (
	"context"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/cluster/wire"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// hello tells of a session, and of the contacts that it has a subscription with in either direction. A login is in
// its own directory before it is told, so of two that cross, at least one finds the other.
func hello(s *session.Session) wire.Writer {
	var related []account.Item
	for item := range s.User().Snapshot().Items {
		if item.State&account.Both != 0 {
			related = append(related, item)
		}
	}
	w := appendJID(make(wire.Writer, 0, 384), s.JID()).Uint(s.Epoch())
	return wire.AppendList(w, related, func(w wire.Writer, item account.Item) wire.Writer {
		return w.Text(item.Head).Bool(item.Tail != "") // which is the owner's domain
	})
}

func (n *Node) onHello(r *request) {
	jid, epoch := readJID(&r.Reader), r.Uint()
	here := []*session.User{n.dir.Find(jid.Bare().String())}
	var wanted bool
	for count := r.Count(); count > 0 && r.ok(); count-- {
		item := account.Item{Head: r.Text()}
		if r.Bool() {
			item.Tail = jid.Domain()
		} else if n.cfg.Components.Tells(jid, stanza.Trusted(item.Head)) { // it may have connected while the session moved
			wanted = true
		}
		if u := n.dir.Contact(item); u.Local() {
			here = append(here, u)
		}
	}
	if !r.ok() {
		return
	}
	n.witness(epoch)
	if here[0].Local() { // RFC 6120 §7.7.2.2
		n.mirrors.Remove(jid, func(s *session.Session) bool { return s.Local() && s.JID() == jid && s.Epoch() < epoch })
	}
	wanted = wanted || here[0] != nil
	for _, u := range append(here, n.directed.senders(jid.Bare())...) {
		if u != nil && n.withLocal(u.JID().String(), func(u *session.User) { admit(u, r.from, false) }) {
			wanted = true
		}
	}
	if wanted {
		r.from.watch(jid.Bare())
	}
}

func (p *peer) watch(bare stanza.JID) { p.send(appendJID(record(kindWatch, 0), bare)) }

// onScattered completes a mirror, since priorities and carbons go by all of an account's resources.
func (n *Node) onScattered(r *request) {
	if bare := readJID(&r.Reader); r.ok() {
		n.sendAll(appendJID(record(kindWatch, 0), bare))
	}
}

func (n *Node) onWatch(r *request) {
	if bare := readJID(&r.Reader).Bare(); r.ok() {
		r.later = true
		n.answerWatch(r, bare)
	}
}

func (n *Node) answerWatch(r *request, bare stanza.JID) {
	postpone := func() bool { return n.leaving.postpone(bare, func() { n.answerWatch(r, bare) }) }
	var postponed bool
	here := n.withLocal(bare.String(), func(u *session.User) {
		if postponed = postpone(); !postponed {
			admit(u, r.from, true)
		}
	})
	if postponed || !here && postpone() {
		return
	}
	if !here && r.call == 0 {
		r.from.send(appendJID(record(kindForget, 0), bare).Bool(false))
	}
	r.answer(nil)
}

// Locate implements router.Cluster.
func (n *Node) Locate(ctx context.Context, bare stanza.JID) {
	n.ask(kindWatch, appendJID(nil, bare))(ctx)
}

// introduce tells a new peer of every login here, at the pace at which it takes them.
func (n *Node) introduce(p *peer) {
	const backlog = 1 << 20
	for u := range n.dir.Users {
		if !u.Local() {
			continue
		}
		if p.Waiting() > backlog && !n.bus.Until(n.life, func() bool { return p.Waiting() < backlog/2 }) || p.down.Load() {
			return
		}
		n.withLocal(u.JID().String(), func(u *session.User) {
			for s := range u.Sessions {
				if s.Local() {
					p.send(append(record(kindHello, 0), hello(s)...))
				}
			}
		})
	}
}

func (n *Node) onUnwatch(r *request) {
	bare := readJID(&r.Reader)
	if !r.ok() {
		return
	}
	// Only the owner ends a mirror, after the last change that it sends. Otherwise one could arrive late and stay.
	forget := func(stillHere bool) { r.from.send(appendJID(record(kindForget, 0), bare).Bool(stillHere)) }
	if !n.withLocal(bare.String(), func(u *session.User) {
		u.SetAudience(slices.DeleteFunc(audience(u), func(p session.Peer) bool { return p == session.Peer(r.from) }))
		forget(true)
	}) {
		forget(false)
	}
}

func (n *Node) onForget(r *request) {
	bare, stillThere := readJID(&r.Reader), r.Bool()
	u := n.dir.Find(bare.String())
	if !r.ok() || u == nil {
		return
	}
	if !stillThere || !n.needed(u) {
		n.mirrors.Remove(bare, func(s *session.Session) bool { return s.Peer() == session.Peer(r.from) && !n.awaited(s) })
	}
	// A contact may have logged in here meanwhile, and been told nothing since this node was in the audience then.
	if stillThere && n.needed(u) {
		r.from.watch(bare)
	}
}
