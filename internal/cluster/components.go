package cluster

import (
	"xmppd/internal/cluster/wire"
	"xmppd/internal/component"
	"xmppd/session"
)

// This file joins the components of all nodes.

// Serving implements component.Cluster.
func (n *Node) Serving(domain string, connections []uint64) {
	n.sendAll(wire.AppendList(record(kindServing, 0).Text(domain), connections, wire.Writer.Uint))
}

func (n *Node) onServing(r *request) {
	if domain, connections := readJID(&r.Reader), wire.List(&r.Reader, (*wire.Reader).Uint); r.ok() {
		n.cfg.Components.Serving(r.from, domain.Domain(), connections)
	}
}

// Asked implements component.Cluster.
func (n *Node) Asked(question, connection uint64) {
	n.sendAll(record(kindAsked, 0).Uint(question).Uint(connection))
}

func (n *Node) onAsked(r *request) {
	if question, connection := r.Uint(), r.Uint(); r.ok() {
		n.cfg.Components.Asked(question, connection)
	}
}

// Deliver implements component.Peer.
func (p *peer) Deliver(parcel component.Parcel, lost func()) bool {
	return p.Waiting() <= maxForwarded && p.Send(appendParcel(record(kindParcel, 0), parcel), func(arrived bool) {
		if !arrived {
			lost()
		}
	})
}

func appendParcel(w wire.Writer, p component.Parcel) wire.Writer {
	return appendWhole(appendJID(appendJID(w, p.From), p.To), p.Stanza).Uint(p.Asker).Bool(p.State)
}

func (n *Node) onParcel(r *request) {
	p := component.Parcel{From: readJID(&r.Reader), To: readJID(&r.Reader), Stanza: readWhole(&r.Reader), Asker: r.Uint(), State: r.Bool()}
	if r.ok() {
		n.cfg.Components.Deliver(p)
	}
}

// Mirror implements component.Peer.
func (p *peer) Mirror(u *session.User) { include(u, p) }
