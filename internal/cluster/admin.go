package cluster

import (
	"context"
	"slices"

	"xmppd/internal/cluster/wire"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/presence"
	"xmppd/session"
)

// Resource is a session on another node.
type Resource struct {
	JID   stanza.JID
	Shown *session.Stanza // nil if contacts see it as unavailable
	Node  string
}

// Resources asks the other nodes for the sessions of accounts. It leaves no mirrors behind. A session that is
// moving may be found twice. Unless complete, there may be more.
func (n *Node) Resources(ctx context.Context, accounts []stanza.JID) (found []Resource, complete bool) {
	answers, complete := n.canvass(ctx, kindQuery, wire.AppendList(nil, accounts, appendJID))
	for _, a := range answers {
		r := &wire.Reader{Rest: a.body}
		if theirs := wire.List(r, func(r *wire.Reader) Resource {
			jid := readJID(r)
			return Resource{JID: jid, Shown: readStanza(r, jid), Node: a.from.ID().String()}
		}); r.Err == nil {
			found = append(found, theirs...)
		} else {
			complete = false
		}
	}
	return found, complete
}

func (n *Node) onQuery(r *request) {
	var sessions []*session.Session
	for _, bare := range wire.List(&r.Reader, readBare) {
		for s := range n.dir.Find(bare).Sessions {
			if s.Local() || n.leaving.has(s.JID().Bare()) { // its next node may have answered before it came
				sessions = append(sessions, s)
			}
		}
	}
	r.later = true
	r.answer(wire.AppendList(nil, sessions, func(w wire.Writer, s *session.Session) wire.Writer {
		return appendStanza(appendJID(w, s.JID()), s.Shown(), s.JID())
	}))
}

// Disconnect has the other nodes end the sessions of an account, or one resource, and reports whether all have.
func (n *Node) Disconnect(ctx context.Context, jid stanza.JID, why stanza.StreamError) (complete bool) {
	_, complete = n.canvass(ctx, kindDisconnect, appendJID(nil, jid).Text(why.Condition).Text(why.Text))
	return complete
}

func (n *Node) onDisconnect(r *request) {
	if jid, condition, text := readJID(&r.Reader), r.Text(), r.Text(); r.ok() {
		n.cfg.Presence.Disconnect(jid, stanza.StreamError{Condition: condition, Text: text, Reason: "admin"})
	}
}

// Operate passes a request to Config.Operate of the other nodes, and reports whether all have answered.
func (n *Node) Operate(ctx context.Context, request []byte) (answers [][]byte, complete bool) {
	replies, complete := n.canvass(ctx, kindOperate, wire.Writer(nil).Bytes(request))
	for _, reply := range replies {
		r := &wire.Reader{Rest: reply.body}
		if answer := r.Bytes(); len(answer) > 0 {
			answers = append(answers, answer)
		} else {
			complete = false
		}
	}
	return answers, complete
}

func (n *Node) onOperate(r *request) {
	request := slices.Clone(r.Bytes())
	if !r.ok() {
		return
	}
	r.later = true
	var answer []byte
	n.cfg.Router.Start(&router.Task{Pool: n.cfg.Router.Pools.Wait, Run: func(ctx context.Context) (*router.Task, error) {
		answer = n.cfg.Operate(ctx, request)
		return nil, nil
	}}, func(error) { r.answer(wire.Writer(nil).Bytes(answer)) })
}

// Listen has the other nodes send every presence change to Config.Event, or stop. Calls must not overlap.
func (n *Node) Listen(ctx context.Context, on bool) {
	if n.listening.Swap(on) != on {
		n.canvass(ctx, kindListen, wire.Writer(nil).Bool(on))
	}
}

func (n *Node) onListen(r *request) { r.from.listening.Store(r.Bool()) }

func (n *Node) onMissed(*request) { n.missed() }

// missed is silent while this node starts or stops, when links come and go by design.
func (n *Node) missed() {
	if n.joined.Load() {
		n.cfg.Missed()
	}
}

func (n *Node) observe(s *session.Session, st *session.Stanza) {
	var event wire.Writer
	for _, p := range n.all() {
		if p.listening.Load() && s.Local() {
			if event == nil {
				event = appendWhole(record(kindEvent, 0), st).Bool(presence.Online(s, st))
			}
			p.send(event)
		}
	}
}

func (n *Node) onEvent(r *request) {
	if st, online := readWhole(&r.Reader), r.Bool(); r.ok() {
		n.cfg.Event(st, online, r.from.ID().String())
	}
}
