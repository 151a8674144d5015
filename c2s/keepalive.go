package c2s

import (
	"time"

	"xmppd/internal/stanza"
	"xmppd/session"
)

// Timeout implements transport.Handler: the deadline to log in, then the checks of RFC 6120 §4.6.
func (s *stream) Timeout() {
	limits := s.srv.Router.Limits.Get()
	if s.closing {
		return
	}
	if s.session == nil {
		s.srv.Router.Metrics.Limited.Inc("login-timeout")
		s.close(stanza.StreamError{Condition: "connection-timeout", Reason: "login-timeout", Text: "You took too long to log in"})
		return
	}
	idle, silence := s.conn.Idle(), limits.ProbeAfter
	if s.session.Inactive() {
		silence = limits.ProbeAfterInactive
	}
	switch {
	case s.probed && s.unanswered(idle > limits.ProbeTimeout+min(silence, limits.ProbeAfter)/2):
		s.leave(stanza.StreamError{Condition: "connection-timeout", Reason: "dead-peer", Text: "You did not answer a probe"})
	case idle < silence:
		// No longer than ProbeAfter, as the client may become active in the meantime.
		s.probed = false
		s.conn.SetTimer(min(silence-idle, limits.ProbeAfter))
	case s.probed: // it is quiet, but alive
		s.probed = false
		s.conn.SetTimer(max(silence-limits.ProbeTimeout, time.Second))
	default:
		s.probed = true
		s.probe()
		s.conn.SetTimer(limits.ProbeTimeout)
	}
}

// probe makes a dead peer show itself.
func (s *stream) probe() {
	s.conn.Probe()
	switch {
	case s.conn.WebSocket(), s.session.RequestAck():
	case s.conn.Proxied(): // the proxy would acknowledge a space for a client that is long gone
		ping := stanza.Head{Name: "iq", Type: "get", ID: "probe", From: stanza.Trusted(s.session.JID().Domain()), To: s.session.JID()}
		s.session.Send(session.NewStanza(session.Reply, ping.Append(nil, []byte("<ping xmlns='urn:xmpp:ping'/>"))))
	default:
		s.write(" ")
	}
}

// unanswered reports whether the probe has failed. A space needs only TCP's acknowledgement, so a quiet client stays.
func (s *stream) unanswered(silent bool) bool {
	if _, acks := s.session.HandledCount(); acks || s.conn.WebSocket() || s.conn.Proxied() {
		return silent
	}
	return s.conn.Unacknowledged(s.srv.Router.Limits.Get().ProbeTimeout)
}
