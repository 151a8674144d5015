// Package c2s speaks to one client at a time: it negotiates a stream (RFC 6120 §4 to §7), then hands its stanzas to
// the router.
//
// A stream belongs to its connection's loop, and needs no lock. Whatever must block runs as a router.Task while the
// stream is suspended: later input waits, and other streams go on. Input waits in the same way while a stream is slowed.
package c2s

import (
	"context"
	"crypto/rand"
	"strings"
	"sync/atomic"

	"xmppd/internal/auth"
	"xmppd/internal/framing"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/transport"
	"xmppd/presence"
)

// Cluster is the other nodes.
type Cluster interface {
	// Fetch asks the node that has a resumable session to move it here, and waits briefly for that.
	Fetch(ctx context.Context, bare stanza.JID, id string)
}

// Server is what all streams share. Set its fields before serving.
type Server struct {
	Router   *router.Router
	Presence *presence.Service
	Auth     *auth.Authenticator
	Cluster  Cluster // nil on a single node

	AllowPlaintext  bool
	AllowLegacyAuth bool

	leases   leases
	stopping atomic.Pointer[stanza.StreamError]
}

// Accept starts a stream on a new connection.
func (srv *Server) Accept(conn *transport.Conn) transport.Handler {
	srv.Router.Metrics.Negotiating.Add(1)
	conn.SetTimer(conn.LoginWait())
	return &stream{srv: srv, conn: conn, setup: &negotiation{started: conn.Now()}}
}

// Stop closes each stream that goes on to bind or resume, with why.
func (srv *Server) Stop(why stanza.StreamError) { srv.stopping.Store(&why) }

// Dismiss closes a stream that has no session yet. It is for transport.Engine.Each.
func Dismiss(h transport.Handler, why stanza.StreamError) {
	if s, ok := h.(*stream); ok && s.session == nil {
		s.close(why)
	}
}

// Refusal is a whole stream that only says that the server is full, for a connection that is shed at the door.
func Refusal(domain string) []byte {
	why := stanza.StreamError{Condition: "resource-constraint", Text: "The server is full; try again later"}
	last, _ := framing.End(why, false)
	return append(framing.Header{NS: stanza.NSClient, ID: rand.Text(), From: domain}.Append(nil, false), strings.Join(last, "")...)
}
