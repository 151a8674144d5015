package c2s

import (
	"time"

	"xmppd/internal/framing"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// littleOutput delays a probe by no time to speak of, on any link.
const littleOutput = 4 << 10

type probeState uint8

const (
	notProbed   probeState = iota
	probeSent              // with little ahead of it
	probeQueued            // behind output that was still on its way
)

// Timeout implements transport.Handler: the deadline to log in, then the checks of RFC 6120 §4.6.
func (s *stream) Timeout() {
	limits := s.srv.Router.Limits.Get()
	if s.closing {
		return
	}
	if s.session == nil {
		s.awaitLogin()
		return
	}
	idle, silence := s.conn.Idle(), limits.ProbeAfter
	if s.session.Inactive() {
		silence = limits.ProbeAfterInactive
	}
	switch probed := s.probe != notProbed; {
	case probed && s.unanswered(idle > limits.ProbeTimeout+min(silence, limits.ProbeAfter)/2):
		s.leave(framing.ErrDead)
	case idle < silence:
		// No longer than ProbeAfter, as the client may become active in the meantime.
		s.probe = notProbed
		s.conn.SetTimer(min(silence-idle, limits.ProbeAfter))
	case probed: // it is quiet, but alive
		s.probe = notProbed
		s.conn.SetTimer(max(silence-limits.ProbeTimeout, time.Second))
	default:
		s.sendProbe()
		s.conn.SetTimer(limits.ProbeTimeout)
	}
}

func (s *stream) awaitLogin() {
	if wait := s.conn.LoginWait(); wait > 0 {
		s.conn.SetTimer(wait)
		return
	}
	s.srv.Router.Metrics.Limited.Inc("login-timeout")
	s.close(framing.ErrTooLate)
}

// sendProbe makes a dead peer show itself.
func (s *stream) sendProbe() {
	tcp := s.conn.Delivery()
	if s.probe, s.reached = probeSent, tcp.Acknowledged; tcp.Waiting > littleOutput {
		s.probe = probeQueued
	}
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
// So does one whose answer may be among what is not being read, and one that is still taking what was ahead of the probe.
func (s *stream) unanswered(silent bool) bool {
	tcp := s.conn.Delivery()
	progress := tcp.Acknowledged != s.reached
	if _, acks := s.session.HandledCount(); (acks || s.conn.WebSocket() || s.conn.Proxied()) && !s.conn.Unread() {
		return silent && (s.probe == probeSent || !progress)
	}
	return !progress && tcp.Silence >= s.srv.Router.Limits.Get().ProbeTimeout
}
