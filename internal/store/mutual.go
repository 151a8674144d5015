package store

import (
	"context"
	"slices"

	"xmppd/internal/account"
)

// Mutual is one side of a mutual subscription: Owner's item about Contact.
type Mutual struct {
	Owner, Contact, Name string
	Groups               []string
}

// MutualOptions steer AddMutual.
type MutualOptions struct {
	Rename bool // replace a name that the item has already
	DryRun bool // only read, and take an owner that is no account for a new one
}

// MutualResult is what became of a Mutual.
type MutualResult struct {
	Changed  bool
	Missing  bool   // Owner is no account
	KeptName string // the item's name, if it differs from the one given and was kept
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

// mutualItem is a roster item while AddMutual edits it.
type mutualItem struct {
	account.Contact
	owner   *row
	stored  bool
	changed bool
}

// AddMutual adds to rosters in one transaction, and takes nothing away. The caller adds the other sides too.
// Quotas do not apply. Its cost is mostly for each owner, so give it many items of each.
func (s *Store) AddMutual(ctx context.Context, sides []Mutual, o MutualOptions) (results []MutualResult, err error) {
	owners := make([]string, len(sides))
	for i, side := range sides {
		owners[i] = side.Owner
	}
	add := func(t *tx, locking string) ([]*mutualItem, error) {
		found, err := t.find(owners, locking)
		if err != nil {
			return nil, err
		}
		items, err := t.readItems(sides, found)
		results = make([]MutualResult, len(sides))
		for i, item := range items {
			if item.owner == nil && !o.DryRun {
				results[i].Missing = true
			} else {
				results[i] = item.add(sides[i], o.Rename)
			}
		}
		return items, err
	}
	if o.DryRun {
		err = s.retry(ctx, bulkTimeout, false, func(t *tx) error {
			_, err := add(t, "")
			return err
		})
	} else {
		err = s.writeWithin(ctx, max(bulkTimeout, s.timeout()), func(t *tx) error {
			items, err := add(t, t.forUpdate)
			if err != nil {
				return err
			}
			return t.writeItems(items)
		})
	}
	if err != nil {
		return nil, err
	}
	return results, nil
}

// readItems returns the item of each side. Sides that repeat each other share one.
func (t *tx) readItems(sides []Mutual, locked map[string]*row) ([]*mutualItem, error) {
	items, byPair := make([]*mutualItem, len(sides)), make(map[[2]string]*mutualItem, len(sides))
	for i, side := range sides {
		pair := [2]string{side.Owner, side.Contact}
		if byPair[pair] == nil {
			byPair[pair] = &mutualItem{Contact: account.Contact{JID: side.Contact}, owner: locked[side.Owner]}
		}
		items[i] = byPair[pair]
	}
	var ids []int64
	names := map[int64]string{}
	for _, r := range locked {
		if r.contacts+r.requests > 0 {
			ids, names[r.id] = append(ids, r.id), r.jid
		}
	}
	return items, inLists(ids, func(list string, values args) error {
		return t.contacts("owner IN "+list, values, func(owner int64, c account.Contact) {
			if item := byPair[[2]string{names[owner], c.JID}]; item != nil {
				item.Contact, item.stored = c, true
			}
		})
	})
}

func (item *mutualItem) add(side Mutual, rename bool) (result MutualResult) {
	if mutual := account.Both | account.Listed; item.State != mutual {
		if item.owner != nil {
			item.owner.count(item.State, -1)
			item.owner.count(mutual, +1)
		}
		item.State, item.Request, result.Changed = mutual, nil, true
	}
	if side.Name != "" && side.Name != item.Name {
		if item.Name == "" || rename {
			item.Name, result.Changed = side.Name, true
		} else {
			result.KeptName = item.Name
		}
	}
	for _, group := range side.Groups {
		if !slices.Contains(item.Groups, group) {
			item.Groups, result.Changed = append(item.Groups, group), true
		}
	}
	item.changed = item.changed || result.Changed
	return result
}

func (t *tx) writeItems(items []*mutualItem) error {
	type counters struct{ contacts, requests int }
	owners, revised := map[counters][]int64{}, map[*row]bool{} // owners whose counters are equal share a statement
	contacts := t.insert("contacts", contactColumns)
	for _, item := range items {
		if !item.changed {
			continue
		}
		item.changed = false
		r := item.owner
		if !item.stored {
			contacts.addContact(r.id, item.Contact)
		} else if err := t.exec("UPDATE contacts SET state = ?, name = ?, group_names = ?, request = NULL WHERE owner = ? AND jid = ?",
			item.State, item.Name, packGroups(item.Groups), r.id, item.JID); err != nil {
			return err
		}
		if now := (counters{r.contacts, r.requests}); !revised[r] {
			revised[r], owners[now] = true, append(owners[now], r.id)
			r.Revision++
			t.changes = append(t.changes, account.Change{JID: r.jid, Version: r.Version})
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
