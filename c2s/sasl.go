package c2s

import (
	"encoding/base64"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/framing"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	temporaryFailure = "temporary-auth-failure"
	// freeUnbound is the number of SCRAM mechanisms. A client that binds in a way of its own tries each before PLAIN.
	freeUnbound = 4
)

// sasl handles the elements of RFC 6120 §6.4 and of its successor, XEP-0388. Both run the same exchange.
func (s *stream) sasl(el xmlstream.Element) {
	n, ns := s.setup, nsSASL
	if string(el.NS()) == nsSASL2 {
		ns = nsSASL2
	}
	begins := el.Is(nsSASL, "auth") || el.Is(nsSASL2, "authenticate")
	switch {
	case n == nil || n.account != nil:
		s.close(stanza.StreamError{Condition: "policy-violation", Text: "You have authenticated already"})
	case el.Is(ns, "abort"):
		s.fail(ns, "aborted", "")
	case !begins && !el.Is(ns, "response"):
		s.close(framing.ErrUnknown)
	case !s.mayLogIn():
		s.fail(ns, "encryption-required", needsTLS)
	case !begins && (n.exchange == nil || (n.inline != nil) != (ns == nsSASL2)):
		s.fail(ns, "malformed-request", "No authentication has begun")
	case !begins:
		s.respond(ns, el.Text(), true)
	case !s.mayBegin():
	case ns == nsSASL:
		n.exchange = s.srv.Auth.Start(auth.Request{Domain: n.domain, Mechanism: el.AttrString("mechanism"), Channel: s.channel()})
		text := el.Text()
		s.respond(ns, text, strings.TrimSpace(text) != "")
	default:
		s.authenticate(el)
	}
}

// mayBegin ends an unfinished exchange, which counts as an attempt, and reports whether the stream has another.
func (s *stream) mayBegin() bool {
	if s.setup.exchange != nil {
		s.failed("aborted") // RFC 6120 §6.4.2
	}
	return !s.closing
}

// respond gives the exchange a message. An empty one and none at all are different things (RFC 6120 §6.4.2).
func (s *stream) respond(ns, text string, present bool) {
	var response []byte
	if text = strings.TrimSpace(text); text == "=" {
		text = ""
	}
	if present {
		var err error
		if response, err = base64.StdEncoding.Strict().AppendDecode([]byte{}, []byte(text)); err != nil {
			s.fail(ns, "incorrect-encoding", "That is not base64")
			return
		}
	}
	s.conclude(s.setup.exchange.Step(response), func(result auth.Result) {
		switch {
		case result.Failure != "":
			if result.Unbound {
				s.setup.unbound++
			}
			s.fail(ns, result.Failure, result.Text)
		case result.Account == nil:
			s.write(saslElement("challenge", ns, result.Data))
		case ns == nsSASL2:
			s.authenticated(result.Account)
			s.applyInline(result)
		default:
			s.authenticated(result.Account)
			s.write(saslElement("success", ns, result.Data))
			s.restart()
		}
	})
}

func saslElement(name, ns string, data []byte) string {
	open := stanza.AppendAttr(append([]byte{'<'}, name...), "xmlns", ns)
	return string(stanza.AppendRest(open, name, base64.StdEncoding.AppendEncode(nil, data)))
}

func (s *stream) authenticated(as *account.Snapshot) {
	s.gauge().Add(-1)
	s.setup.account, s.setup.exchange = as, nil
	s.gauge().Add(1)
	s.srv.Router.Metrics.Logins.Inc("success")
}

func (s *stream) fail(ns, condition, text string) { // RFC 6120 §6.5, XEP-0388 §2.6.2
	failure := []byte("<failure xmlns='" + ns + "'><" + condition)
	if ns != nsSASL {
		failure = stanza.AppendAttr(failure, "xmlns", nsSASL)
	}
	if failure = append(failure, "/>"...); text != "" && stanza.ValidText(text) {
		failure = stanza.AppendText(failure, "text", text)
	}
	s.write(string(failure) + "</failure>")
	s.failed(condition)
}

// dropExchange forgets the exchange. One that is still there has had no verdict.
func (s *stream) dropExchange() {
	n := s.setup
	if n.exchange != nil {
		n.exchange.Abandon()
	}
	n.exchange, n.inline = nil, nil
}

// failed counts a failure. The server's own do not use up the client's attempts (RFC 6120 §6.4.5), nor do the first
// refusals of a channel binding.
func (s *stream) failed(condition string) {
	n, r := s.setup, s.srv.Router
	s.dropExchange()
	r.Metrics.Logins.Inc(condition)
	if condition != temporaryFailure {
		n.failures++
	}
	if limit := r.Limits.Get().LoginAttempts; n.failures-min(n.unbound, freeUnbound) >= limit {
		s.exceed("login-attempts", "%d attempts to log in have failed", limit)
	}
}
