package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"xmppd/internal/account"
)

// lookUpsPerQuery stays well within SQLite's bound on the depth of an expression.
const lookUpsPerQuery = 120

// Link asks that two accounts be mutual contacts. Name and Groups are for User's item about Contact.
type Link struct {
	User, Contact, Name string
	Groups              []string
}

// LinkOptions steer AddLinks.
type LinkOptions struct {
	Rename bool // replace a name that the item has already
	DryRun bool
}

// LinkResult is what became of a Link. With Missing or Full, neither side was changed.
type LinkResult struct {
	Changed  bool
	Missing  []string // the sides that are no account
	Full     string   // a side that has as many contacts as it may
	KeptName string   // the item's name, if it differs from the Link's and was kept
}

// Existing reports which of the accounts exist.
func (s *Store) Existing(ctx context.Context, jids []string) (found map[string]bool, err error) {
	err = s.retry(ctx, bulkTimeout, false, func(t *tx) error {
		found = map[string]bool{}
		return inLists(jids, func(list string, values args) error {
			var jid string
			return t.each("SELECT jid FROM accounts WHERE jid IN "+list, values, args{&jid}, func() error {
				found[jid] = true
				return nil
			})
		})
	})
	return found, err
}

// linkEnd is one account's item about another, while links are added.
type linkEnd struct {
	owner   *row
	was     account.State
	contact account.Contact
	changed bool
}

type linkKey struct {
	owner int64
	jid   string
}

// AddLinks adds to rosters in one transaction, with a few statements for thousands of links. It takes nothing away.
func (s *Store) AddLinks(ctx context.Context, links []Link, o LinkOptions) (results []LinkResult, err error) {
	jids := make([]string, 0, 2*len(links))
	for _, link := range links {
		jids = append(jids, link.User, link.Contact)
	}
	maxContacts := s.limits.Get().Contacts
	err = s.writeWithin(ctx, max(bulkTimeout, s.timeout()), func(t *tx) error {
		locked, err := t.lock(jids...)
		if err != nil {
			return err
		}
		ends, err := t.readEnds(links, locked)
		if err != nil {
			return err
		}
		results = make([]LinkResult, len(links))
		for i, link := range links {
			for _, jid := range []string{link.User, link.Contact} {
				if locked[jid] == nil {
					results[i].Missing = append(results[i].Missing, jid)
				}
			}
			if results[i].Missing == nil {
				mine, theirs := ends[linkKey{locked[link.User].id, link.Contact}], ends[linkKey{locked[link.Contact].id, link.User}]
				results[i] = join(mine, theirs, link, o.Rename, maxContacts)
			}
		}
		if o.DryRun {
			return nil
		}
		return t.writeEnds(ends)
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

func (t *tx) readEnds(links []Link, locked map[string]*row) (map[linkKey]*linkEnd, error) {
	ends := make(map[linkKey]*linkEnd, 2*len(links))
	var wanted args
	for _, link := range links {
		sides := [2]*row{locked[link.User], locked[link.Contact]}
		if sides[0] == nil || sides[1] == nil {
			continue
		}
		for i, owner := range sides {
			key := linkKey{owner.id, sides[1-i].jid}
			if ends[key] == nil {
				ends[key] = &linkEnd{owner: owner, contact: account.Contact{JID: key.jid}}
				wanted = append(wanted, key.owner, key.jid)
			}
		}
	}
	for values := range slices.Chunk(wanted, 2*lookUpsPerQuery) {
		where := strings.Repeat(" OR owner = ? AND jid = ?", len(values)/2)[len(" OR "):]
		err := t.contacts(where, values, func(owner int64, c account.Contact) {
			end := ends[linkKey{owner, c.JID}]
			end.was, end.contact = c.State, c
		})
		if err != nil {
			return nil, err
		}
	}
	return ends, nil
}

func join(mine, theirs *linkEnd, link Link, rename bool, maxContacts int) (result LinkResult) {
	const mutual = account.Both | account.Listed
	for _, end := range []*linkEnd{mine, theirs} {
		if !end.contact.State.Has(account.Listed) && end.owner.contacts >= maxContacts {
			return LinkResult{Full: end.owner.jid}
		}
	}
	for _, end := range []*linkEnd{mine, theirs} {
		if end.contact.State != mutual {
			end.owner.count(end.contact.State, -1)
			end.owner.count(mutual, +1)
			end.contact.State, end.contact.Request, end.changed, result.Changed = mutual, nil, true, true
		}
	}
	item := &mine.contact
	if link.Name != "" && link.Name != item.Name {
		if item.Name == "" || rename {
			item.Name, mine.changed, result.Changed = link.Name, true, true
		} else {
			result.KeptName = item.Name
		}
	}
	for _, group := range link.Groups {
		if !slices.Contains(item.Groups, group) {
			item.Groups, mine.changed, result.Changed = append(item.Groups, group), true, true
		}
	}
	return result
}

func (t *tx) writeEnds(ends map[linkKey]*linkEnd) error {
	type counters struct{ contacts, requests int }
	owners := map[counters][]int64{} // those whose counters end up equal share a statement
	contacts := t.insert("contacts", contactColumns)
	var last *row
	for _, key := range slices.SortedFunc(maps.Keys(ends), func(a, b linkKey) int {
		return cmp.Or(cmp.Compare(a.owner, b.owner), cmp.Compare(a.jid, b.jid))
	}) {
		end := ends[key]
		if !end.changed {
			continue
		}
		if c := end.contact; end.was == 0 {
			contacts.addContact(key.owner, c)
		} else if err := t.exec("UPDATE contacts SET state = ?, name = ?, group_names = ?, request = NULL WHERE owner = ? AND jid = ?",
			c.State, c.Name, packGroups(c.Groups), key.owner, key.jid); err != nil {
			return err
		}
		if r := end.owner; r != last {
			last = r
			r.Revision++
			t.changes = append(t.changes, account.Change{JID: r.jid, Version: r.Version})
			owners[counters{r.contacts, r.requests}] = append(owners[counters{r.contacts, r.requests}], r.id)
		}
	}
	for now, ids := range owners {
		err := inLists(ids, func(list string, values args) error {
			return t.exec("UPDATE accounts SET revision = revision + 1, contacts = ?, requests = ? WHERE id IN "+list,
				append(args{now.contacts, now.requests}, values...)...)
		})
		if err != nil {
			return err
		}
	}
	return contacts.flush()
}
