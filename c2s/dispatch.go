package c2s

import (
	"fmt"
	"unique"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

var errNotLoggedIn = stanza.StreamError{Condition: "not-authorized", Text: "Authenticate and bind a resource first"}

// element handles one top-level element.
func (s *stream) element(el xmlstream.Element) {
	name, n := el.Name(), s.setup
	isStanza := string(name) == "presence" || string(name) == "message" || string(name) == "iq"
	switch ns := el.NS(); {
	case string(ns) == stanza.NSStream && string(name) == "error":
		s.close(stanza.StreamError{Reason: "client-error"})
	case n != nil && n.inline != nil && string(ns) != nsSASL2: // XEP-0388 §2.4
		s.close(stanza.StreamError{Condition: "policy-violation", Text: "Finish or abort the authentication first"})
	case isStanza && string(ns) == stanza.NSClient:
		s.stanza(el)
	case isStanza:
		s.close(stanza.StreamError{Condition: "invalid-namespace", Text: "A stanza's namespace must be " + stanza.NSClient})
	case string(ns) == nsSM:
		s.manage(el)
	case string(ns) == nsSASL || string(ns) == nsSASL2:
		s.sasl(el)
	case el.Is(nsTLS, "starttls"):
		s.startTLS()
	case !el.Is(nsCSI, "active") && !el.Is(nsCSI, "inactive"):
		s.unsupported()
	case s.session != nil:
		s.session.SetInactive(string(name) == "inactive")
	case n.account == nil:
		s.close(errNotLoggedIn)
	}
}

func (s *stream) unsupported() { // RFC 6120 §4.9.3.24
	s.close(stanza.StreamError{Condition: "unsupported-stanza-type", Text: "That element has no meaning here"})
}

func (s *stream) stanza(el xmlstream.Element) {
	r, in := s.srv.Router, &router.Inbound{Session: s.session}
	err, limits := in.Read(el), r.Limits.Get()
	s.countStanza(in, limits)
	limit, size := "stanza-bytes", limits.StanzaBytes
	if in.Name == "presence" {
		limit, size = "presence-bytes", min(size, limits.PresenceBytes)
	}
	switch {
	case !el.Plain(): // RFC 6120 §4.8.5
		s.close(stanza.StreamError{Condition: "bad-namespace-prefix", Text: "A stanza must not have a prefix"})
	case s.session == nil && (err != nil || in.Name != "iq"):
		s.close(errNotLoggedIn)
	case s.session == nil:
		s.early(in)
	case len(el.Raw()) > size && isAnswer(in): // it quotes what someone else chose to send
		r.Metrics.Limited.Inc(limit)
		s.session.Handled()
	case len(el.Raw()) > size:
		s.exceed(limit, "This kind of stanza may have at most %d bytes", size)
	case len(in.ID) > limits.IDBytes: // its recipient would have to repeat it
		r.Metrics.Limited.Inc("id-bytes")
		s.route(in, stanza.ErrPolicyViolation.Because(fmt.Sprintf("An id may have at most %d bytes", limits.IDBytes)))
	default:
		s.route(in, err)
	}
}

func (s *stream) route(in *router.Inbound, err error) {
	r := s.srv.Router
	switch in.Name {
	case "presence":
		r.Metrics.Presences.Add(1)
	case "message":
		r.Metrics.Messages.Add(1)
	default:
		r.Metrics.IQs.Add(1)
	}
	if in.From = s.session.JID(); s.lang != (unique.Handle[string]{}) {
		in.Lang = s.lang.Value()
	}
	var task *router.Task
	if err == nil {
		task, err = r.Route(in)
	}
	if task == nil {
		s.handled(in, err)
		s.giveWay()
	} else {
		s.await(task, func(err error) { s.handled(in, err) })
	}
}

// handled counts a stanza only now, so that a message is acknowledged once it is queued or stored (XEP-0198 §4).
func (s *stream) handled(in *router.Inbound, err error) {
	if err != nil {
		s.srv.Router.Refuse(in, err)
	}
	if in.Guest == nil {
		s.session.Handled()
	} else if in.Guest.Answer != nil {
		answer := session.NewStanza(session.Reply, in.Guest.Answer)
		if s.conn.WebSocket() {
			answer.XML = string(answer.AppendTo(nil, "", true))
		}
		s.write(answer.XML)
	}
}

// early handles an IQ from a client that has no session. Only the server may be addressed (RFC 6120 §4.3.5, §7.1).
func (s *stream) early(in *router.Inbound) {
	n, payload := s.setup, in.Payload()
	in.Guest = &router.Guest{Domain: n.domain, Addr: s.conn.Addr(), Exempt: s.conn.Exempt()}
	switch to := in.To.String(); {
	case to != "" && to != n.domain && (n.account == nil || to != n.account.JID()):
		s.close(errNotLoggedIn)
	case n.account != nil && in.Type == "set" && payload.Is(nsBind, "bind"):
		s.bindRequest(in)
	case n.account != nil:
		s.handled(in, stanza.ErrNotAuthorized.Because("Bind a resource first"))
	case !payload.Is(nsAuth, "query") && !s.srv.Router.ForGuests(in):
		s.close(errNotLoggedIn)
	case payload.Is(nsAuth, "query"):
		s.legacyAuth(in)
	case !s.mayLogIn():
		s.handled(in, stanza.ErrPolicyViolation.Because(needsTLS))
	default:
		if task, err := s.srv.Router.Route(in); task != nil {
			s.await(task, func(err error) { s.handled(in, err) })
		} else {
			s.handled(in, err)
		}
	}
}
