package router

import (
	"errors"

	"xmppd/internal/account"
	"xmppd/session"
)

// In a cluster, one node orders the log of an account that is online: its home, which has its oldest session. So all of
// its devices get their messages in that order, and none has a gap before the last id that it saw.

// maxHops ends a chase while the nodes disagree about a home.
const maxHops = 3

// ErrUnanswered is for the done of Cluster.Relay.
var ErrUnanswered = errors.New("the node has gone")

// Relayed is a message on its way to the home of one of its accounts.
type Relayed struct {
	XML      string
	Key      account.Key
	Owner    int64 // Version.Created of that account
	Origin   Origin
	Hops     uint8
	Outgoing bool // it is the sender's account
	Archived bool // by the sender
	Repeated bool // it may have been logged before
	Receipt  bool
}

// home is nil if it is this node, or if the message needs none.
func (r *Router) home(in *Inbound, u *session.User) session.Peer {
	if r.Cluster == nil || r.Archive == nil || !in.ordered() || in.Origin == FromServer || in.hops >= maxHops {
		return nil
	}
	var oldest *session.Session
	for s := range u.Sessions {
		if oldest == nil || s.Epoch() < oldest.Epoch() {
			oldest = s
		}
	}
	if oldest == nil {
		return nil
	}
	return oldest.Peer()
}

// ordered leaves out what one resource is sent as part of a protocol, such as the results of a room's archive. The IQ that
// follows those must not overtake them (RFC 6120 §10.1).
func (in *Inbound) ordered() bool {
	return in.Type == "chat" || in.storable() && in.To.IsBare() || in.WorthArchiving()
}

// relay reports false if the home cannot take the message, which is then logged here.
func (r *Router) relay(in *Inbound, home session.Peer, m Relayed) bool {
	m.XML, m.Key, m.Origin, m.Hops = in.logged(), r.key(in), in.Origin, in.hops+1
	m.Repeated, m.Receipt = in.repeated, in.Receipt
	keep := in.Promise()
	sent := r.Cluster.Relay(home, m, func(err error) {
		if errors.Is(err, ErrUnanswered) {
			m.Repeated, m.Hops = true, 1 // a new chase, or its last hop would be logged away from the next home
			r.Accept(m, keep)
		} else {
			keep(err)
		}
	})
	if !sent {
		keep(nil)
	}
	return sent
}

// Accept takes a relayed message, and calls done once it is safe or refused. done may run under a session's lock.
func (r *Router) Accept(m Relayed, done func(error)) {
	in, err := Reread([]byte(m.XML))
	if err != nil {
		done(err)
		return
	}
	r.Archive.Witness(m.Key)
	in.xml = m.XML // it is already as it is logged
	in.router, in.Origin, in.hops, in.key, in.repeated, in.Receipt = r, m.Origin, m.Hops, m.Key, m.Repeated, m.Receipt
	if in.Sent = uint32(m.Key.Time().Unix()); m.Outgoing {
		r.outgoing(in, m.Owner, m.Archived)
		in.lastWord(nil, done)
		return
	}
	in.Owner = m.Owner
	r.send(in, func(err error) {
		if err != nil {
			err = r.explain(in, err)
		}
		in.lastWord(err, done)
	})
}
