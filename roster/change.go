package roster

import (
	"context"
	"fmt"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// change is a Pair inside its transaction.
type change struct {
	*account.Pair
	notices []Notice
	abroad  []Notice // for a contact that is not an account
}

// send takes one subscription stanza through the tables of both sides. Without xml, the server writes it.
func (c *change) send(from, to *account.Side, typ string, xml, request []byte) {
	var route bool
	if from.Contact.State, route = outbound(from.Contact.State, typ); route {
		c.receive(from, to, typ, xml, request)
	}
}

func (c *change) receive(from, to *account.Side, typ string, xml, request []byte) {
	notice := NewNotice(typ, from.Owner, to.Owner, nil)
	if xml != nil {
		notice.XML = string(xml)
	}
	if !to.Exists {
		c.abroad = append(c.abroad, notice)
		return
	}
	// A blocked request leaves no trace (XEP-0191 §3.3). Other types still take effect, or the sides would disagree.
	if to.Blocks && typ == subscribe {
		return
	}
	next, deliver, approve := inbound(to.Contact.State, typ)
	if to.Contact.State = next; typ == subscribe && next.Has(account.PendingIn) {
		to.Contact.Request = request
	}
	if deliver {
		c.notices = append(c.notices, notice)
	}
	if approve {
		c.receive(to, from, subscribed, nil, nil)
	}
}

func (s *Service) change(ctx context.Context, user, contact string, edit func(*change) error) (Outcome, error) {
	var outcome Outcome
	var abroad []Notice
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
		abroad = c.abroad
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
	s.sendAbroad(abroad, true) // in the same order, for a service
	if len(outcome.Edits) > 0 {
		s.publish(ctx, outcome)
	}
	s.sendAbroad(abroad, false)
	return outcome, nil
}

// sendAbroad sends either the approvals or the rest. A service that misses one is set right by the next probe, in
// either direction (RFC 6121 §4.3.2), and a request is repeated.
func (s *Service) sendAbroad(notices []Notice, approvals bool) {
	for _, n := range notices {
		if (n.Type == subscribed) == approvals && s.router.Service(stanza.Trusted(n.To)) != nil {
			_ = s.router.Send([]byte(n.XML))
		}
	}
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
