package c2s

import (
	"xmppd/internal/transport"
	"xmppd/session"
)

// Origin calls then with how the client of a local session has come, or came last if it is detached. That is the zero
// value for one that has moved here and not been resumed. Only a stream's loop can tell, so then may run there.
func (srv *Server) Origin(of *session.Session, then func(origin transport.Origin, detached bool)) {
	if s, attached := of.Link().(*stream); attached {
		s.conn.Post(func() { then(s.conn.Origin(), false) })
	} else {
		then(srv.leases.origin(of), true)
	}
}
