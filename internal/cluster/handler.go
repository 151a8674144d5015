package cluster

import (
	"runtime/debug"
	"slices"
	"time"

	"xmppd/internal/cluster/bus"
	"xmppd/internal/cluster/wire"
	"xmppd/session"
)

// handler is a Node as the bus sees it.
type handler Node

func (h *handler) Up(l *bus.Link) {
	n := (*Node)(h)
	p := &peer{Link: l, node: n}
	n.peers.Store(new(append(slices.Clone(n.all()), p)))
	n.renumber()
	n.cfg.Components.Introduce(p)
	n.roll.link(l.ID())
	n.doubt(true) // it may have changed accounts while there was no link
	if n.listening.Load() {
		p.send(record(kindListen, 0).Bool(true))
	}
	if n.cfg.Router.Metrics.Users.Load() > 0 { // its event streams have not heard of them
		p.send(record(kindMissed, 0))
	}
	n.running.Go(func() { n.introduce(p) })
	n.running.Go(n.wakeAll) // for what it has stored meanwhile
}

func (h *handler) Down(l *bus.Link) {
	n := (*Node)(h)
	p := n.peer(l.ID())
	n.roll.unlink(l.ID(), p.About().Gone) // first, so that the cluster never looks whole without it
	p.down.Store(true)
	n.peers.Store(new(slices.DeleteFunc(slices.Clone(n.all()), func(other *peer) bool { return other == p })))
	n.cfg.Components.Forget(p)
	for u := range n.dir.Users {
		n.forget(p, u)
	}
	n.calls.expire(time.Now())
	n.renumber()
	p.relays.abandon()
	if !p.About().Gone { // otherwise it has told of each session's end
		n.missed()
		n.running.Go(n.inherit)
	}
}

// forget drops the mirrors that a node has given of one user.
func (n *Node) forget(p *peer, u *session.User) {
	theirs := func(s *session.Session) bool { return !s.Local() && s.Peer() == session.Peer(p) }
	for s := range u.Sessions {
		if theirs(s) {
			n.mirrors.Remove(u.JID(), theirs)
			return
		}
	}
}

func (h *handler) Tick(now time.Time) {
	n := (*Node)(h)
	n.calls.expire(now)
	n.watchWhole()
	// A node that is quiet may find this one quiet too, and answer its clients without waiting for it.
	n.doubt(!n.bus.Healthy() || slices.ContainsFunc(n.all(), func(p *peer) bool { return !p.Reachable() }))
}

// doubt says whether invalidations may be going missing.
func (n *Node) doubt(on bool) {
	if n.doubting != on {
		n.doubting = on
		n.cfg.Presence.Doubt(on)
	}
}

// request is a record that is being handled.
type request struct {
	wire.Reader
	from  *peer
	call  uint64
	later bool // the handler will answer by itself
}

// ok reports whether all fields were read well, and so whether to act on them.
func (r *request) ok() bool { return r.Err == nil }

// answer replies if a reply is wanted. It may be called from any goroutine.
func (r *request) answer(body wire.Writer) {
	if r.call != 0 {
		r.from.send(append(record(kindAnswer, r.call), body...))
	}
}

var handlers = map[kind]func(*Node, *request){
	kindHello: (*Node).onHello, kindWatch: (*Node).onWatch, kindUnwatch: (*Node).onUnwatch, kindForget: (*Node).onForget,
	kindAccount: (*Node).onAccount, kindSession: (*Node).onSession, kindLeft: (*Node).onLeft, kindDirected: (*Node).onDirected,
	kindForward: (*Node).onForward, kindShare: (*Node).onShare, kindChanges: (*Node).onChanges, kindOutcome: (*Node).onOutcome,
	kindFetch: (*Node).onFetch, kindHandOver: (*Node).onHandOver, kindMoved: (*Node).onMoved,
	kindQuery: (*Node).onQuery, kindDisconnect: (*Node).onDisconnect, kindListen: (*Node).onListen, kindEvent: (*Node).onEvent,
	kindMissed: (*Node).onMissed, kindUnsaved: (*Node).onUnsaved, kindScattered: (*Node).onScattered, kindOperate: (*Node).onOperate,
	kindServing: (*Node).onServing, kindParcel: (*Node).onParcel, kindAsked: (*Node).onAsked,
	kindRelay: (*Node).onRelay, kindRelayed: (*Node).onRelayed, kindTicket: (*Node).onTicket, kindWake: (*Node).onWake,
	kindSeal: (*Node).onSeal, kindExpect: (*Node).onExpect, kindConfirmations: (*Node).onConfirmations,
}

func (h *handler) Record(l *bus.Link, data []byte) {
	n := (*Node)(h)
	defer func() {
		if cause := recover(); cause != nil {
			n.cfg.Router.Metrics.Panics.Add(1)
			n.cfg.Router.Log.Error("a record from another node caused a panic", "panic", cause, "stack", string(debug.Stack()))
			l.Break()
		}
	}()
	if err := n.handle(n.peer(l.ID()), data); err != nil {
		n.cfg.Router.Log.Error("starting a link afresh", "node", l.ID().String(), "error", err)
		l.Break()
	}
}

func (n *Node) handle(from *peer, data []byte) error {
	r := &request{Reader: wire.Reader{Rest: data}, from: from}
	k := kind(r.Uint())
	if r.call = r.Uint(); k == kindAnswer {
		n.calls.answer(r.call, from, r.Rest)
		return r.Err
	}
	if handle := handlers[k]; handle != nil {
		handle(n, r)
	}
	if !r.later {
		r.answer(nil)
	}
	return r.Err
}
