package roster

import (
	"context"
	"fmt"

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
	r.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Own, Now: s.get})
	r.Handle(router.Handler{Type: "set", NS: ns, Name: "query", Scope: router.Own, Now: s.set})
	for _, typ := range []string{"get", "set"} { // RFC 6121 §2.3.3
		r.Handle(router.Handler{Type: typ, NS: ns, Name: "query", Scope: router.Others, Now: router.Refusing(stanza.ErrForbidden)})
	}
	r.StreamFeatures = append(r.StreamFeatures, func(authenticated bool) string {
		if !authenticated {
			return ""
		}
		return "<ver xmlns='urn:xmpp:features:rosterver'/><sub xmlns='urn:xmpp:features:pre-approval'/>"
	})
	return s
}

// Subscription handles a client's subscription stanza, whose addresses must be bare (RFC 6121 §3).
func (s *Service) Subscription(ctx context.Context, in *router.Inbound) error {
	request := in.Element.Inner() // see account.Contact
	if prefixes := in.Element.AppendPrefixes(nil); len(prefixes) > 0 || in.Element.First().Is(stanza.NSClient, "presence") {
		request = stanza.AppendRest(append([]byte("<presence"), prefixes...), "presence", request)
	}
	_, err := s.changeOwn(ctx, in, in.To.String(), func(c *change) error {
		c.send(&c.User, &c.Contact, in.Type, in.Append(nil, nil), request)
		return nil
	})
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

// change is a Pair inside its transaction.
type change struct {
	*account.Pair
	notices []Notice
}

// send takes one subscription stanza through the tables of both sides. Without xml, the server writes it.
func (c *change) send(from, to *account.Side, typ string, xml, request []byte) {
	var route bool
	if from.Contact.State, route = outbound(from.Contact.State, typ); route && to.Exists {
		c.receive(from, to, typ, xml, request)
	}
}

func (c *change) receive(from, to *account.Side, typ string, xml, request []byte) {
	// A blocked request leaves no trace (XEP-0191 §3.3). Other types still take effect, or the sides would disagree.
	if to.Blocks && typ == subscribe {
		return
	}
	next, deliver, approve := inbound(to.Contact.State, typ)
	if to.Contact.State = next; typ == subscribe && next.Has(account.PendingIn) {
		to.Contact.Request = request
	}
	if deliver {
		notice := NewNotice(typ, from.Owner, to.Owner, nil)
		if xml != nil {
			notice.XML = string(xml)
		}
		c.notices = append(c.notices, notice)
	}
	if approve {
		c.receive(to, from, subscribed, nil, nil)
	}
}

func (s *Service) change(ctx context.Context, user, contact string, edit func(*change) error) (Outcome, error) {
	var outcome Outcome
	var contactFirst bool
	pair, err := s.store.UpdatePair(ctx, user, contact, func(pair *account.Pair) error {
		if !pair.User.Exists {
			return account.ErrNotFound
		}
		c, user, contact := change{Pair: pair}, pair.User.Contact.State, pair.Contact.Contact.State
		if err := edit(&c); err != nil {
			return err
		}
		// Presence ends before the news that it has ended (RFC 6121 §3.2.2), and starts after it (§3.1.6).
		gained, lost := pair.Contact.Contact.State&^contact, contact&^pair.Contact.Contact.State
		outcome.Notices, contactFirst = c.notices, gained.Has(account.To) || lost.Has(account.From) && !lost.Has(account.To)
		if err := s.tidy(&pair.User, user); err != nil {
			return err
		}
		return s.tidy(&pair.Contact, contact)
	})
	if err != nil {
		return Outcome{}, fmt.Errorf("roster: %s and %s: %w", user, contact, err)
	}
	sides := []account.Side{pair.User, pair.Contact}
	if contactFirst {
		sides[0], sides[1] = sides[1], sides[0]
	}
	for _, side := range sides {
		if side.Changed {
			side.Contact.Request = nil
			outcome.Edits = append(outcome.Edits, Edit{Owner: side.Owner, Contact: side.Contact, Version: side.Version})
		}
	}
	if len(outcome.Edits) > 0 {
		s.publish(ctx, outcome)
	}
	return outcome, nil
}

// tidy drops what a side's new state has no place for, and holds it to the limits.
func (s *Service) tidy(side *account.Side, before account.State) error {
	c, limits := &side.Contact, s.router.Limits.Get()
	if !c.State.Has(account.PendingIn) {
		c.Request = nil
	}
	if !c.State.Has(account.Listed) {
		c.Name, c.Groups = "", nil
	}
	switch gained := c.State &^ before; {
	case gained.Has(account.Listed) && side.Contacts >= limits.Contacts:
		s.router.Metrics.Limited.Inc("contacts")
		return stanza.ErrPolicyViolation.Because(fmt.Sprintf("A roster holds at most %d contacts", limits.Contacts))
	case gained.Has(account.PendingIn) && side.Requests >= limits.Requests:
		s.router.Metrics.Limited.Inc("requests")
		return stanza.ErrResourceConstraint.Because("The contact has too many requests waiting")
	}
	return nil
}
