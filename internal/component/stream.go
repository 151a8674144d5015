package component

import (
	"math/rand/v2"

	"xmppd/internal/framing"
	"xmppd/internal/stanza"
	"xmppd/internal/transport"
	"xmppd/internal/xmlstream"
)

const ns = "jabber:component:accept"

// stream is one connection, and a transport.Handler.
type stream struct {
	srv    *Server
	conn   *transport.Conn
	id     uint64
	parser xmlstream.Parser

	streamID string  // once our header has been sent
	name     string  // the domain that it claims
	domain   *domain // once it has proved that
	lang     string

	input
	ahead     []byte
	unwritten []Parcel // that a sender waits for, until the socket has them

	queue, late queue // under the domain's lock,
	overflowed  bool  // like this

	probed  bool
	reached uint32 // what TCP had delivered when the probe was sent

	closing      bool // no more input is handled
	left         bool // its domain
	wasLast      bool // to leave it, so that all its addresses were shown as unavailable
	disconnected bool
}

// Accept starts a stream on a new connection.
func (srv *Server) Accept(conn *transport.Conn) transport.Handler {
	conn.SetTimer(conn.LoginWait())
	pool := &srv.router.Budget.Output
	return &stream{srv: srv, conn: conn, id: rand.Uint64() | 1, queue: queue{pool: pool}, late: queue{pool: pool}}
}

// Timeout implements transport.Handler: the deadline for the handshake, then the checks of RFC 6120 §4.6. A component
// that neither takes its output nor says anything is dead too, and must not keep its users from the other connections.
func (s *stream) Timeout() {
	limits, tcp := s.srv.router.Limits.Get(), s.conn.Delivery()
	switch wait, idle := s.conn.LoginWait(), s.conn.Idle(); {
	case s.closing:
	case s.domain == nil && wait > 0:
		s.conn.SetTimer(wait)
	case s.domain == nil:
		s.srv.router.Metrics.Limited.Inc(framing.ErrTooLate.Reason)
		s.close(framing.ErrTooLate)
	case s.probed && tcp.Waiting > 0 && tcp.Acknowledged == s.reached && !s.conn.Unread():
		s.close(framing.ErrDead)
	case s.probed:
		s.probed = false
		s.conn.SetTimer(limits.ProbeAfter)
	case idle < limits.ProbeAfter:
		s.conn.SetTimer(limits.ProbeAfter - idle)
	default:
		s.probed, s.reached = true, tcp.Acknowledged
		s.write(" ")
		s.conn.SetTimer(limits.ProbeTimeout)
	}
}

// Evicted implements transport.Holder.
func (s *stream) Evicted() { s.close(framing.ErrNoRoom) }

// Backlogged implements transport.Holder. A backlog is one flush, and the queue behind it has its own bound.
func (s *stream) Backlogged(int) {}

// end is close, from any goroutine.
func (s *stream) end(why stanza.StreamError) { s.conn.Post(func() { s.close(why) }) }

// close ends the stream, with an error unless why has no condition. Stanzas that it has begun on still take effect.
func (s *stream) close(why stanza.StreamError) {
	if s.closing {
		return
	}
	if s.closing = true; s.disconnected {
		return
	}
	if s.streamID == "" { // RFC 6120 §4.9.1.2
		s.sendHeader()
	}
	if s.domain != nil {
		s.writeLast(s.srv.isStopping())
	}
	last, reason := framing.End(why, false)
	s.write(last...)
	s.leave(reason, why.Text)
	s.conn.Close(reason)
}

// Closed implements transport.Handler. Input that was received still takes effect.
func (s *stream) Closed(reason string) {
	s.disconnected, s.closing = true, s.closing || reason == "panic" || s.domain == nil
	s.srv.router.Metrics.Closes.Inc(reason)
	s.conn.HoldInput(0)
	for _, p := range s.unwritten { // some may have arrived, so no other connection gets them
		s.srv.giveBack(p, errCut)
	}
	s.unwritten = nil
	s.leave(reason, "")
}

func (s *stream) leave(reason, text string) {
	if s.domain != nil && !s.left {
		s.left = true
		s.srv.leave(s)
		s.srv.router.Log.Info("component disconnected", "domain", s.name, "address", s.conn.Addr().String(), "reason", reason, "text", text)
	}
}

func (srv *Server) isStopping() bool {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	return srv.stopping != nil
}
