package cluster

import (
	"xmppd/internal/cluster/wire"
	"xmppd/internal/component"
	"xmppd/session"
)

// This file joins the components of all nodes.

// Serving implements component.Cluster.
func (n *Node) Serving(domain string, connections []uint64) {
	n.sendAll(serving(domain, connections, false))
}

// Introduce implements component.Peer.
func (p *peer) Introduce(domain string, connections []uint64) {
	p.send(serving(domain, connections, true))
}

func serving(domain string, connections []uint64, introduction bool) wire.Writer {
	return wire.AppendList(record(kindServing, 0).Text(domain), connections, wire.Writer.Uint).Bool(introduction)
}

func (n *Node) onServing(r *request) {
	switch domain, connections, introduction := readJID(&r.Reader).Domain(), wire.List(&r.Reader, (*wire.Reader).Uint), r.Bool(); {
	case !r.ok():
	case introduction:
		n.cfg.Components.Introduced(r.from, domain, connections)
	default:
		n.cfg.Components.Serving(r.from, domain, connections)
	}
}

// Asked implements component.Cluster.
func (n *Node) Asked(domain string, question, connection uint64) {
	n.sendAll(record(kindAsked, 0).Text(domain).Uint(question).Uint(connection))
}

func (n *Node) onAsked(r *request) {
	if domain, question, connection := readJID(&r.Reader), r.Uint(), r.Uint(); r.ok() {
		n.cfg.Components.Asked(domain.Domain(), question, connection)
	}
}

// Deliver implements component.Peer.
func (p *peer) Deliver(parcel component.Parcel, lost func()) bool {
	return p.Waiting() <= maxForwarded && p.Send(appendParcel(record(kindParcel, 0), parcel), func(arrived bool) {
		if arrived {
			parcel.Done()
		} else {
			lost()
		}
	})
}

func appendParcel(w wire.Writer, p component.Parcel) wire.Writer {
	return appendWhole(appendJID(appendJID(w, p.From), p.To), p.Stanza).Uint(p.Link).Bool(p.Answer).Bool(p.State).Bool(p.Late).Bool(p.Spare)
}

func (n *Node) onParcel(r *request) {
	p := component.Parcel{
		From: readJID(&r.Reader), To: readJID(&r.Reader), Stanza: readWhole(&r.Reader),
		Link: r.Uint(), Answer: r.Bool(), State: r.Bool(), Late: r.Bool(), Spare: r.Bool(),
	}
	if r.ok() {
		n.cfg.Components.Deliver(p)
	}
}

// Mirror implements component.Peer.
func (p *peer) Mirror(u *session.User) { include(u, p) }
