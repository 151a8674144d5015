package c2s

import (
	"context"
	"crypto/rand"
	"errors"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// Register adds the IQs that belong to the stream but reach the router once there is a session.
func Register(r *router.Router) {
	const either = router.Home | router.Own
	r.Handlers.Handle(router.Handler{Type: "set", NS: nsSession, Name: "session", Scope: either, Now: router.Empty}) // RFC 3921 §3
	r.Handlers.Handle(router.Handler{Type: "set", NS: nsBind, Name: "bind", Scope: either, Now: router.Refusing(
		stanza.ErrNotAllowed.Because("This stream has a resource already"))})
}

func (s *stream) bindRequest(in *router.Inbound) { // RFC 6120 §7.6, §7.7
	resource := in.Payload().Child(nsBind, "resource").Text()
	if resource == "" {
		resource = rand.Text()[:12]
	}
	jid, err := stanza.ParseJID(s.setup.account.JID() + "/" + resource)
	if err != nil {
		s.handled(in, stanza.ErrBadRequest.Because("That is not a valid resource"))
		return
	}
	s.bind(jid, func(err error) {
		if err == nil {
			in.Result(append(stanza.AppendText([]byte("<bind xmlns='"+nsBind+"'>"), "jid", jid.String()), "</bind>"...))
		}
		s.handled(in, err)
	})
}

// bind gives the stream a new session, unless it calls then with a stanza error.
func (s *stream) bind(jid stanza.JID, then func(error)) {
	s.withAccount(func(snapshot *account.Snapshot, err error) {
		if err == nil {
			var bound *session.Session
			if bound, err = s.srv.Presence.Bind(jid, snapshot, s); err == nil {
				s.adopt(bound)
			}
		}
		then(err)
	})
}

// withAccount reads the account again, since it may have changed while the client took its time.
func (s *stream) withAccount(then func(*account.Snapshot, error)) {
	r, proved := s.srv.Router, s.setup.account
	check := func(now *account.Snapshot, err error) {
		switch why := s.srv.stopping.Load(); {
		case s.closing:
		case why != nil:
			s.close(*why)
		case errors.Is(err, account.ErrNotFound), err == nil && (!now.SamePassword(proved) || now.Suspended):
			s.close(stanza.StreamError{Condition: "not-authorized", Text: "The account has changed since you authenticated"})
		case err != nil:
			then(nil, stanza.ErrInternal)
		default:
			now.Inherit(proved)
			then(now, nil)
		}
	}
	now := r.Accounts.Current(proved.JID())
	if now != nil {
		check(now, nil)
		return
	}
	s.await(&router.Task{Pool: r.Pools.Login, Run: func(ctx context.Context) (_ *router.Task, err error) {
		now, err = r.Accounts.Load(ctx, proved.JID())
		return nil, err
	}}, func(err error) { check(now, err) })
}

// adopt ends the negotiation.
func (s *stream) adopt(bound *session.Session) {
	r := s.srv.Router
	r.Metrics.LoginTime.Observe(s.conn.Now().Sub(s.setup.started))
	s.gauge().Add(-1)
	s.session, s.setup = bound, nil
	s.gauge().Add(1)
	s.conn.LoggedIn()
	s.conn.SetTimer(r.Limits.Get().ProbeAfter)
}

// legacyAuth is XEP-0078, with a plain password only: a digest would need the password in store.
func (s *stream) legacyAuth(in *router.Inbound) {
	field := func(name string) string { return in.Payload().Child(nsAuth, name).Text() }
	switch {
	case !s.mayLogIn() && !s.srv.AllowLegacyAuth:
		s.handled(in, stanza.ErrPolicyViolation.Because("Log in with TLS and SASL, unless the server runs with --allow-plaintext and --allow-legacy-auth"))
		return
	case !s.mayLogIn():
		s.handled(in, stanza.ErrPolicyViolation.Because(needsTLS))
		return
	case !s.srv.AllowLegacyAuth:
		s.handled(in, stanza.ErrServiceUnavailable.Because("Log in with SASL, unless the server runs with --allow-legacy-auth"))
		return
	case in.Type == "get":
		in.Result([]byte("<query xmlns='" + nsAuth + "'><username/><password/><resource/></query>"))
		s.handled(in, nil)
		return
	}
	resource, err := stanza.ParseJID(s.setup.domain + "/" + field("resource"))
	if err != nil || in.Type != "set" || field("username") == "" || field("password") == "" {
		s.handled(in, stanza.ErrNotAcceptable.Because("Give a username, a password and a resource"))
		return
	}
	if !s.mayBegin() {
		return
	}
	s.setup.exchange = s.srv.Auth.Start(auth.Request{Domain: s.setup.domain, Mechanism: "PLAIN", Channel: s.channel()})
	s.conclude(s.setup.exchange.Step([]byte("\x00"+field("username")+"\x00"+field("password"))), func(result auth.Result) {
		if result.Account == nil {
			refusal := stanza.ErrNotAuthorized
			if result.Failure == temporaryFailure {
				refusal = stanza.ErrInternal
			}
			s.handled(in, refusal)
			s.failed(result.Failure)
			return
		}
		s.authenticated(result.Account)
		s.bind(stanza.Trusted(result.Account.JID()+"/"+resource.Resource()), func(err error) {
			if err == nil {
				in.Result(nil)
			}
			s.handled(in, err)
		})
	})
}
