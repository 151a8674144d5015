package c2s

import (
	"xmppd/internal/framing"
	"xmppd/internal/limits"
	"xmppd/internal/transport"
)

// A stream that sends too fast, or asks for more than it takes, is read more slowly (RFC 6120 §13.12). Its input waits
// here only as far as must be; the rest stays in the socket, and TCP slows the client.

// slow reports whether the next element has to wait.
func (s *stream) slow() bool {
	limit := s.limitReached()
	if limit != "" && !s.backlog().slowed {
		s.busy.slowed = true
		s.srv.Router.Metrics.Limited.Inc(limit)
	}
	return limit != ""
}

func (s *stream) limitReached() string {
	if s.disconnected {
		// What has arrived takes effect at once, but for what a client that can resume will send again.
		if s.session != nil && s.session.BackedUp() && s.session.Resumable() && !s.busy.endInSight() {
			return "output-bytes"
		}
		return ""
	}
	switch l, now := s.srv.Router.Limits.Get(), s.conn.Now(); {
	case s.stanzas.inDebt(now, l.StanzaRate, l.StanzaBurst):
		return "stanza-rate"
	case s.bytes.inDebt(now, l.ByteRate, l.ByteBurst):
		return "byte-rate"
	case s.busy != nil && s.busy.outBytes > maxSetupOutput, s.session != nil && s.session.BackedUp():
		return "output-bytes"
	}
	return ""
}

// unblock does what can be done for input that waits, and reports whether it need wait no longer.
func (s *stream) unblock() bool {
	if s.session == nil {
		return false
	}
	b := s.busy
	// Once the client has gone, it is the closing tag that matters: with one, its session must not wait to be resumed.
	if b.scout == nil && (s.session.AwaitsAck() || s.disconnected && s.session.Resumable()) {
		s.startScout()
	}
	if s.suspended {
		return false
	}
	// The acknowledgement that it waits for is out of reach, or will never come.
	if (b.endInSight() || b.inputBytes >= s.inputRoom(true)) && s.session.BackedUp() {
		s.session.Forgo()
	}
	return s.limitReached() == ""
}

// inputRoom is how much input may wait. It is worth reading ahead to look for an <a/>, and while the wait is the
// server's own: a client that closes its socket discards what it could not send.
func (s *stream) inputRoom(readAhead bool) int {
	r := s.srv.Router
	if readAhead && !r.Budget.Input.Over(limits.Half) {
		return r.Limits.Get().InputBytes
	}
	return min(transport.InputAllowance/2, r.Limits.Get().InputBytes)
}

// regulate charges the input that is kept to the budget, and reads on only while there is room for more.
func (s *stream) regulate() {
	if s.closing {
		return
	}
	held, full := s.parser.Held(), false
	if b := s.busy; s.inputWaits() {
		if held += b.inputBytes; b.scout != nil {
			held += b.scout.parser.Held()
		}
		full = b.inputBytes >= s.inputRoom(s.session != nil && (!b.slowed || s.session.AwaitsAck()))
		if b.inputBytes >= s.srv.Router.Limits.Get().InputBytes && !b.filled {
			b.filled = true
			s.srv.Router.Metrics.Limited.Inc("input-bytes")
		}
		if b.slowed && !b.polling {
			b.polling = true
			s.conn.AtTick(func() {
				b.polling = false
				s.catchUp()
			})
		}
	}
	if s.conn.Pause(full); !s.conn.HoldInput(held) {
		s.srv.Router.Metrics.Limited.Inc("buffer-bytes")
		s.close(framing.ErrNoRoom)
	}
}
