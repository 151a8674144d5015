package c2s

import (
	"cmp"
	"unique"

	"xmppd/internal/framing"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

var errNotLoggedIn = stanza.StreamError{Condition: "not-authorized", Text: "Authenticate and bind a resource first"}

// element handles one top-level element.
func (s *stream) element(el xmlstream.Element) {
	name, n := el.Name(), s.setup
	isStanza := framing.IsStanza(el)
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
		s.close(framing.ErrUnknown)
	case s.session != nil:
		s.session.SetInactive(string(name) == "inactive")
	case n.account == nil:
		s.close(errNotLoggedIn)
	}
}

func (s *stream) stanza(el xmlstream.Element) {
	r, in := s.srv.Router, new(router.Inbound)
	err, limits := in.Read(el), r.Limits.Get()
	s.countStanza(in, limits)
	limit, size := limits.OfStanza(in.Name)
	switch {
	case !el.Plain():
		s.close(framing.ErrPrefix)
	case s.session == nil && (err != nil || in.Name != "iq"):
		s.close(errNotLoggedIn)
	case s.session == nil:
		s.early(in)
	case len(el.Raw()) > size && isAnswer(in): // it quotes what someone else chose to send
		r.Metrics.Limited.Inc(limit)
		s.countHandled(in)
	case len(el.Raw()) > size:
		s.exceed(limit, "This kind of stanza may have at most %d bytes", size)
	default:
		s.route(in, cmp.Or(r.CheckID(in), err))
	}
}

func (s *stream) route(in *router.Inbound, err error) {
	r := s.srv.Router
	r.Count(in)
	if in.SentBy(s.session); s.lang != (unique.Handle[string]{}) {
		in.Lang = s.lang.Value()
	}
	if in.Name == "message" {
		_, in.Counted = s.session.HandledCount()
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

func (s *stream) handled(in *router.Inbound, err error) {
	if err != nil {
		s.srv.Router.Refuse(in, err)
	}
	if in.Guest == nil {
		s.countHandled(in)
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
	case !payload.Is(nsAuth, "query") && !s.srv.Router.Handlers.ForGuests(in):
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
