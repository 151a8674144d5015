package store

import (
	"bytes"
	"context"
	"slices"

	"xmppd/internal/account"
)

const contactColumns = "owner, jid, state, name, group_names, request"

// UpdatePair edits what two addresses hold about each other, in one transaction. Its cost does not grow with
// their rosters. It does not enforce the limits on contacts and requests: edit has the counts.
func (s *Store) UpdatePair(ctx context.Context, user, contact string, edit func(*account.Pair) error) (*account.Pair, error) {
	var pair *account.Pair
	err := s.write(ctx, func(t *tx) error {
		locked, err := t.lock(user, contact)
		if err != nil {
			return err
		}
		pair = &account.Pair{User: account.Side{Owner: user}, Contact: account.Side{Owner: contact}}
		halves := []*half{{&pair.User, locked[user], account.Contact{JID: contact}}, {&pair.Contact, locked[contact], account.Contact{JID: user}}}
		if user == contact {
			halves[1].row = nil
		}
		for _, h := range halves {
			if err := h.read(t); err != nil {
				return err
			}
		}
		if err := edit(pair); err != nil {
			return err
		}
		for _, h := range halves {
			if err := h.write(t); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return pair, nil
}

// half is one side of a pair while it is edited.
type half struct {
	side   *account.Side
	row    *row // nil if it is no account
	before account.Contact
}

func (h *half) read(t *tx) error {
	side, r, other := h.side, h.row, h.before.JID
	if r != nil {
		side.Exists, side.Version, side.Contacts, side.Requests = true, r.Version, r.contacts, r.requests
		err := t.contacts("owner = ? AND jid = ?", args{r.id, other}, func(_ int64, c account.Contact) { h.before = c })
		if err != nil {
			return err
		}
		err = t.get("SELECT 1 FROM blocked WHERE owner = ? AND jid_key IN (?, ?)",
			args{r.id, digest(other), digest(domainOf(other))}, &side.Blocks)
		if err != nil {
			return err
		}
	}
	side.Contact = h.before
	side.Contact.Groups, side.Contact.Request = slices.Clone(h.before.Groups), bytes.Clone(h.before.Request)
	return nil
}

func (h *half) write(t *tx) error {
	r, was, c := h.row, h.before, &h.side.Contact
	if r == nil {
		return nil
	}
	if c.JID = was.JID; c.State == 0 {
		*c = account.Contact{JID: was.JID}
	} else if !c.State.Has(account.PendingIn) {
		c.Request = nil
	}
	if c.State == was.State && c.Name == was.Name && slices.Equal(c.Groups, was.Groups) && bytes.Equal(c.Request, was.Request) {
		return nil
	}
	err := checkJID(c.JID, maxBareJID)
	switch {
	case err != nil:
	case c.State == 0:
		err = t.exec("DELETE FROM contacts WHERE owner = ? AND jid = ?", r.id, c.JID)
	case was.State == 0:
		err = t.insert("contacts", contactColumns).addContact(r.id, *c).flush()
	default:
		err = t.exec("UPDATE contacts SET state = ?, name = ?, group_names = ?, request = ? WHERE owner = ? AND jid = ?",
			c.State, c.Name, packGroups(c.Groups), orNull(c.Request), r.id, c.JID)
	}
	if err != nil {
		return err
	}
	r.count(was.State, -1)
	r.count(c.State, +1)
	err = t.revise(r)
	h.side.Changed, h.side.Version = true, r.Version
	return err
}

func (in *inserter) addContact(owner int64, c account.Contact) *inserter {
	return in.add(owner, c.JID, int64(c.State), c.Name, packGroups(c.Groups), orNull(c.Request))
}

// contacts calls f in the order of owner and JID.
func (t *tx) contacts(where string, values args, f func(owner int64, c account.Contact)) error {
	var owner int64
	var c account.Contact
	var groups []byte
	return t.each("SELECT "+contactColumns+" FROM contacts WHERE "+where+" ORDER BY owner, jid", values,
		args{&owner, &c.JID, &c.State, &c.Name, &groups, &c.Request}, func() (err error) {
			if c.Groups, err = unpackGroups(groups); err == nil {
				f(owner, c)
			}
			return err
		})
}

// ownerIs selects the rows of the account with a JID.
const ownerIs = "owner = (SELECT id FROM accounts WHERE accounts.jid = ?)"

// Requests returns the contacts that await an answer, each with its Request.
func (s *Store) Requests(ctx context.Context, jid string) (requests []account.Contact, err error) {
	err = s.read(ctx, func(t *tx) error {
		requests = nil
		return t.contacts(ownerIs+" AND state & ? <> 0", args{jid, account.PendingIn}, func(_ int64, c account.Contact) {
			c.Request = s.unbloated(c.Request)
			requests = append(requests, c)
		})
	})
	return requests, err
}
