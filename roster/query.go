package roster

import (
	"context"
	"fmt"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const (
	ns = "jabber:iq:roster"

	maxLabel  = 1023 // bytes of a name or a group, as for a part of an address
	maxLabels = 4096 // bytes of an item's name and groups together, which stay in memory while its owner is online

	maxOnLoop = 32 << 10 // bytes of an account whose roster a loop writes out itself
)

func (s *Service) get(in *router.Inbound) (*router.Task, error) { // RFC 6121 §2.1.3
	if in.Account.Size() > maxOnLoop {
		return &router.Task{Pool: s.router.Pools.Lists, Run: func(context.Context) (*router.Task, error) {
			answerLarge(in)
			return nil, nil
		}}, nil
	}
	u := in.Session.User()
	u.Lock() // so that no push overtakes the roster that it amends
	defer u.Unlock()
	in.Session.Set(session.Interested, true)
	answer(in, u.Snapshot())
	return nil, nil
}

// answerLarge works without the user's lock, for which loops wait. A push may then overtake the roster, so what
// changed meanwhile is pushed again.
func answerLarge(in *router.Inbound) {
	u := in.Session.User()
	in.Session.Set(session.Interested, true)
	sent := u.Snapshot()
	answer(in, sent)
	u.Lock()
	defer u.Unlock()
	if now := u.Snapshot(); now != sent && now.Created == sent.Created {
		pushChanges([]*session.Session{in.Session}, sent, now)
	}
}

func answer(in *router.Inbound, snapshot *account.Snapshot) {
	version := versionOf(snapshot)
	if sameRoster(in.Payload().AttrString("ver"), version) { // RFC 6121 §2.6.3
		in.Result(nil)
		return
	}
	var room [2048]byte
	query := appendQuery(room[:0], version)
	if size := snapshot.Size(); size > len(room) {
		query = slices.Grow(query, size+size/4)
	}
	for item := range snapshot.Items {
		if item.State.Has(account.Listed) {
			query = appendItem(query, item)
		}
	}
	in.Result(append(query, "</query>"...))
}

func (s *Service) set(in *router.Inbound) (*router.Task, error) { // RFC 6121 §2.1.5
	wish, remove, err := readItem(in.Payload())
	if err != nil {
		return nil, err
	}
	return s.router.SQL(func(ctx context.Context) error {
		outcome, err := s.changeOwn(ctx, in, wish.JID, func(c *change) error {
			if remove {
				return c.remove()
			}
			c.User.Contact.State |= account.Listed
			c.User.Contact.Name, c.User.Contact.Groups = wish.Name, wish.Groups
			return nil
		})
		if err == nil && len(outcome.Edits) == 0 { // even a set that changes nothing is pushed (RFC 6121 §2.4.2)
			u := in.Session.User()
			u.Lock()
			defer u.Unlock()
			push(interested(u), u.Snapshot().Item(wish.JID), versionOf(u.Snapshot()))
		}
		return err
	}), nil
}

func (c *change) remove() error { // RFC 6121 §2.5.2
	if !c.User.Contact.State.Has(account.Listed) {
		return stanza.ErrItemNotFound
	}
	c.send(&c.User, &c.Contact, unsubscribe, nil, nil)
	c.send(&c.User, &c.Contact, unsubscribed, nil, nil)
	c.User.Contact.State = 0
	return nil
}

// readItem applies RFC 6121 §2.3.3. Any 'subscription' but "remove" is ignored, as are 'ask' and 'approved' (§2.1.2).
func readItem(query xmlstream.Element) (c account.Contact, remove bool, err error) {
	item := query.First()
	if !item.Is(ns, "item") || item.Next().Exists() {
		return c, false, stanza.ErrBadRequest.Because("A roster set must have exactly one item")
	}
	if item.Attr("jid") == nil {
		return c, false, stanza.ErrBadRequest.Because("The item needs a jid")
	}
	jid, err := stanza.ParseJID(item.AttrString("jid"))
	if err != nil {
		return c, false, stanza.ErrJIDMalformed.Because("The item's jid is not a valid address")
	}
	if !jid.IsBare() {
		return c, false, stanza.ErrBadRequest.Because("The item's jid must not have a resource")
	}
	c.JID, c.Name = jid.String(), item.AttrString("name")
	size := len(c.Name)
	for group := range item.Children() {
		if !group.Is(ns, "group") || size > maxLabels {
			continue
		}
		switch name := group.Text(); {
		case name == "" || len(name) > maxLabel:
			return c, false, stanza.ErrNotAcceptable.Because(fmt.Sprintf("A group must have 1 to %d bytes", maxLabel))
		case slices.Contains(c.Groups, name):
			return c, false, stanza.ErrBadRequest.Because("The item has the same group twice")
		default:
			c.Groups, size = append(c.Groups, name), size+max(len(name), 16)
		}
	}
	if len(c.Name) > maxLabel || size > maxLabels {
		return c, false, stanza.ErrNotAcceptable.Because(fmt.Sprintf("A name may have %d bytes, and %d with its groups", maxLabel, maxLabels))
	}
	return c, item.AttrString("subscription") == "remove", nil
}
