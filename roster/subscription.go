package roster

import (
	"cmp"
	"context"
	"errors"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

// Store changes two accounts' rows about each other in one transaction.
type Store interface {
	UpdatePair(ctx context.Context, user, contact string, edit func(*account.Pair) error) (*account.Pair, error)
}

// Notice is a subscription stanza that is due to the resources of To.
type Notice struct {
	Type     string
	From, To string // bare JIDs
	XML      string
}

// NewNotice makes one that the server sends on a user's behalf.
func NewNotice(typ, from, to string, children []byte) Notice {
	head := stanza.Head{Name: "presence", Type: typ, From: stanza.Trusted(from), To: stanza.Trusted(to)}
	return Notice{Type: typ, From: from, To: to, XML: string(head.Append(nil, children))}
}

// Edit is one account's changed contact, and its version afterwards.
type Edit struct {
	Owner   string
	Contact account.Contact
	Version account.Version
}

// Outcome is a committed change, for those who are online to learn of.
type Outcome struct {
	Edits   []Edit // in the order to apply them
	Notices []Notice
}

// Service changes rosters. Its methods wait for the database.
type Service struct {
	router  *router.Router
	store   Store
	publish func(context.Context, Outcome)
}

// Register adds the roster protocol to r. publish is called after each commit, before the client is answered.
func Register(r *router.Router, store Store, publish func(context.Context, Outcome)) *Service {
	s := &Service{router: r, store: store, publish: publish}
	r.Handlers.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Own, Now: s.get})
	r.Handlers.Handle(router.Handler{Type: "set", NS: ns, Name: "query", Scope: router.Own, Now: s.set})
	for _, typ := range []string{"get", "set"} { // RFC 6121 §2.3.3
		r.Handlers.Handle(router.Handler{Type: typ, NS: ns, Name: "query", Scope: router.Others, Now: router.Refusing(stanza.ErrForbidden)})
	}
	r.Handlers.AddStreamFeature(func(authenticated bool) string {
		if !authenticated {
			return ""
		}
		return "<ver xmlns='urn:xmpp:features:rosterver'/><sub xmlns='urn:xmpp:features:pre-approval'/>"
	})
	return s
}

// Subscription handles a subscription stanza, whose addresses must be bare (RFC 6121 §3). If one of them is a service's,
// only the account's side changes here.
func (s *Service) Subscription(ctx context.Context, in *router.Inbound) error {
	request := in.Element.Inner() // see account.Contact
	if prefixes := in.Element.AppendPrefixes(nil); len(prefixes) > 0 || in.Element.First().Is(stanza.NSClient, "presence") {
		request = stanza.AppendRest(append([]byte("<presence"), prefixes...), "presence", request)
	}
	if in.Session == nil {
		return s.fromAbroad(ctx, in, request)
	}
	var away error
	if via := s.router.Service(in.To); via != nil {
		away = via.Away()
	}
	if away != nil && in.Type == subscribe { // the other types are the user's own decision, and hold at once
		return away
	}
	_, err := s.changeOwn(ctx, in, in.To.String(), func(c *change) error {
		c.send(&c.User, &c.Contact, in.Type, in.Append(nil, nil), request)
		return nil
	})
	return cmp.Or(err, away)
}

// fromAbroad takes a subscription stanza that a service's address has sent.
func (s *Service) fromAbroad(ctx context.Context, in *router.Inbound, request []byte) error {
	var again bool
	_, err := s.change(ctx, in.To.String(), in.From.String(), func(c *change) error {
		again = in.Type == subscribe && c.User.Contact.State.Has(account.From)
		c.receive(&c.Contact, &c.User, in.Type, in.Append(nil, nil), request)
		return nil
	})
	switch {
	case errors.Is(err, account.ErrNotFound):
		return nil // RFC 6121 §8.5.1
	case err == nil && again: // it has lost its half, and waits for the presence that follows an approval (§3.1.5)
		return s.router.Send(stanza.Head{Name: "presence", Type: "probe", From: in.From, To: in.To}.Append(nil, nil))
	}
	return err
}

// Connect makes two accounts mutual contacts. It fails with account.ErrNotFound unless both exist.
func (s *Service) Connect(ctx context.Context, a, b stanza.JID) error {
	_, err := s.change(ctx, a.String(), b.String(), func(c *change) error {
		if !c.Contact.Exists {
			return account.ErrNotFound
		}
		c.User.Contact.State, c.Contact.Contact.State = account.Both|account.Listed, account.Both|account.Listed
		return nil
	})
	return err
}

// Disconnect takes two accounts off each other's rosters.
func (s *Service) Disconnect(ctx context.Context, a, b stanza.JID) error {
	_, err := s.change(ctx, a.String(), b.String(), func(c *change) error {
		c.User.Contact.State, c.Contact.Contact.State = 0, 0
		return nil
	})
	return err
}
