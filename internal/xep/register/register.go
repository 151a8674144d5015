// Package register lets users sign up, change their password and delete their account (XEP-0077).
package register

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/limits"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/presence"
	"xmppd/session"
)

const ns = "jabber:iq:register"

// Store is what registration needs from the database.
type Store interface {
	Create(ctx context.Context, jid string, c account.Credentials) (account.Change, error)
	SetPassword(ctx context.Context, jid string, c account.Credentials) (account.Change, error)
	Delete(ctx context.Context, jid string) ([]account.Change, error)
}

var (
	errClosed  = stanza.ErrServiceUnavailable.Because("This server does not let clients sign up") // §3.1
	errTaken   = stanza.ErrConflict.Because("That username is taken")
	errDeleted = stanza.StreamError{Condition: "not-authorized", Reason: "account-deleted", Text: "The account has been deleted"}
)

// Config is what registration works with.
type Config struct {
	Open     bool // guests may sign up
	Store    Store
	Accounts *session.Accounts
	Presence *presence.Service
	Auth     *auth.Authenticator
	CPU, SQL *work.Pool
	Limits   *limits.Live
}

type service struct{ Config }

// Register adds the extension.
func Register(h *router.Handlers, cfg Config) {
	s := &service{cfg}
	form, signUp := router.Refusing(errClosed), router.Refusing(errClosed)
	if cfg.Open {
		form, signUp = blankForm, s.signUp
		h.AddStreamFeature(func(authenticated bool) string {
			if authenticated {
				return ""
			}
			return "<register xmlns='http://jabber.org/features/iq-register'/>"
		})
	}
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.BeforeAuth, Now: form})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "query", Scope: router.BeforeAuth, Now: signUp})
	h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Home | router.Own, Now: registered})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "query", Scope: router.Home | router.Own, Now: s.change})
	h.Advertise(router.Server, ns)
}

func blankForm(in *router.Inbound) (*router.Task, error) {
	in.Result([]byte("<query xmlns='" + ns + "'><instructions>Choose a username and a password.</instructions><username/><password/></query>"))
	return nil, nil
}

func registered(in *router.Inbound) (*router.Task, error) {
	in.Result(append(stanza.AppendText([]byte("<query xmlns='"+ns+"'><registered/>"), "username", in.From.Local()), "<password/></query>"...))
	return nil, nil
}

func field(in *router.Inbound, name string) string { return in.Payload().Child(ns, name).Text() }

func (s *service) signUp(in *router.Inbound) (*router.Task, error) { // §3.1
	if in.Payload().Child(ns, "remove").Exists() {
		return nil, stanza.ErrNotAuthorized.Because("Log in to delete an account")
	}
	if field(in, "username") == "" || field(in, "password") == "" {
		return nil, stanza.ErrNotAcceptable.Because("Give a username and a password")
	}
	jid, err := stanza.NewBare(field(in, "username"), in.Guest.Domain)
	if err != nil {
		return nil, stanza.ErrJIDMalformed.Because(fmt.Sprintf("%.300s", err))
	}
	if !s.Auth.AllowRegistration(auth.Channel{Addr: in.Guest.Addr, Exempt: in.Guest.Exempt}) {
		return nil, stanza.ErrResourceConstraint.Because("Too many sign-ups have come from your address; try again later")
	}
	return s.withKeys(in, func(ctx context.Context, keys account.Credentials) error {
		if err := s.checkOldSpelling(ctx, jid); err != nil {
			return err
		}
		change, err := s.Store.Create(ctx, jid.String(), keys)
		if errors.Is(err, account.ErrExists) {
			return errTaken
		}
		s.Presence.Changed(ctx, change)
		return err
	}), nil
}

// checkOldSpelling keeps "weiß" for an imported "weiss", whose owner types that to log in (RFC 6122 appendix A).
func (s *service) checkOldSpelling(ctx context.Context, jid stanza.JID) error {
	if old, err := stanza.NewBare(stanza.Nodeprep(jid.Local()), jid.Domain()); err == nil && old != jid {
		if _, err := s.Accounts.Load(ctx, old.String()); !errors.Is(err, account.ErrNotFound) {
			return cmp.Or[error](err, errTaken)
		}
	}
	return nil
}

func (s *service) change(in *router.Inbound) (*router.Task, error) {
	bare := in.From.Bare()
	if in.To.Local() == "" && !in.To.IsZero() && in.To.Domain() != bare.Domain() {
		return nil, stanza.ErrNotAllowed.Because("Your account is on another domain")
	}
	if remove := in.Payload().Child(ns, "remove"); remove.Exists() {
		if in.Payload().First().Next().Exists() { // §3.2
			return nil, stanza.ErrBadRequest.Because("<remove/> must stand alone")
		}
		return router.On(s.SQL, func(ctx context.Context) error { return s.remove(ctx, in) }), nil
	}
	named, err := stanza.NewBare(field(in, "username"), bare.Domain())
	switch { // §3.3
	case field(in, "username") == "" || field(in, "password") == "":
		return nil, stanza.ErrBadRequest.Because("Give your username and the new password")
	case err != nil || named != bare:
		return nil, stanza.ErrNotAuthorized.Because("You can change only your own password")
	}
	return s.withKeys(in, func(ctx context.Context, keys account.Credentials) error {
		// Not the session's own snapshot, which has no keys if it came from another node.
		if current, err := s.Accounts.Load(ctx, bare.String()); err != nil {
			return err
		} else if current.Credentials() == (account.Credentials{}) {
			// A password would outlive whatever the issuer of its tokens decides.
			return stanza.ErrNotAllowed.Because("This account logs in with tokens, and has no password")
		}
		in.Session.Set(session.Initiator, true)
		defer in.Session.Set(session.Initiator, false)
		change, err := s.Store.SetPassword(ctx, bare.String(), keys)
		s.Presence.Changed(ctx, change)
		return err
	}), nil
}

func (s *service) remove(ctx context.Context, in *router.Inbound) error {
	in.Session.Set(session.Initiator, true)
	defer in.Session.Set(session.Initiator, false)
	changes, err := s.Store.Delete(ctx, in.From.Bare().String())
	if err != nil {
		return err
	}
	s.Presence.Changed(ctx, changes...)
	in.Result(nil)
	s.Presence.End(in.Session, errDeleted)
	return nil
}

// withKeys derives keys from the request's password on the CPU pool, and then saves them on the SQL pool.
func (s *service) withKeys(in *router.Inbound, save func(context.Context, account.Credentials) error) *router.Task {
	password := field(in, "password")
	return &router.Task{Pool: s.CPU, Run: func(context.Context) (*router.Task, error) {
		keys, err := auth.Derive(password, s.Limits.Get().SCRAMIterations)
		if errors.Is(err, auth.ErrBadPassword) {
			return nil, stanza.ErrNotAcceptable.Because(err.Error())
		} else if err != nil {
			return nil, err
		}
		return router.On(s.SQL, func(ctx context.Context) error {
			if in.Session != nil && in.Session.Closed() { // perhaps by a change of password, which this must not undo
				return stanza.ErrNotAuthorized
			}
			return save(ctx, keys)
		}), nil
	}}
}
