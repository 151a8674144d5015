package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"xmppd/internal/account"
)

// bulkTimeout stands in for SQLTimeout in import and export, where no client waits.
const bulkTimeout = 5 * time.Minute

// archiveTimeout is for an import with archives, which have no bound.
const archiveTimeout = time.Hour

// Import writes whole accounts in one transaction, and reports which. An account that exists is passed over, or with
// overwrite is replaced; the same goes for one that is in dumps twice. Quotas do not apply. About 1,000 is a good batch.
func (s *Store) Import(ctx context.Context, dumps []account.Dump, overwrite bool) (written []bool, err error) {
	timeout := bulkTimeout
	if slices.ContainsFunc(dumps, func(d account.Dump) bool { return d.Archive != nil }) {
		timeout = archiveTimeout
	}
	err = s.writeWithin(ctx, max(timeout, s.timeout()), func(t *tx) (err error) {
		written, err = t.importDumps(dumps, overwrite, s.now())
		return err
	})
	if err != nil {
		return nil, err
	}
	return written, nil
}

// incoming is an account on its way in.
type incoming struct {
	row
	dump account.Dump
}

func (t *tx) importDumps(dumps []account.Dump, overwrite bool, now time.Time) ([]bool, error) {
	jids := make([]string, len(dumps))
	for i := range dumps {
		jids[i] = dumps[i].JID
	}
	existing, err := t.lock(jids...)
	if err != nil {
		return nil, err
	}
	written, chosen := make([]bool, len(dumps)), make(map[string]int, len(dumps))
	for i, jid := range jids {
		if _, twice := chosen[jid]; overwrite || !twice && existing[jid] == nil {
			written[i], chosen[jid] = true, i
		}
	}
	var all, fresh []*incoming
	var replaced []int64
	for i, dump := range dumps {
		if !written[i] || chosen[dump.JID] != i {
			continue
		}
		in, err := prepare(dump)
		if err != nil {
			return nil, fmt.Errorf("account %.60q: %w", dump.JID, err)
		}
		all = append(all, in)
		if old := existing[dump.JID]; old != nil {
			in.id, in.Version, in.epoch = old.id, old.Version, old.epoch+1
			replaced = append(replaced, old.id)
			if err := t.revise(&in.row); err != nil {
				return nil, err
			}
		} else {
			in.Version = account.Version{Created: now.UnixMicro(), Revision: 1}
			fresh = append(fresh, in)
		}
	}
	discarded, err := t.clear(replaced)
	for _, in := range all {
		if err == nil && slices.Contains(discarded, in.id) {
			err = t.renumber(&in.row)
		}
	}
	if err != nil {
		return nil, err
	}
	if err := t.insertAccounts(fresh); err != nil {
		return nil, err
	}
	if err := t.insertLogs(all); err != nil {
		return nil, err
	}
	return written, t.insertContents(all)
}

// prepare checks a dump, keeps the last of whatever it repeats, and counts the rest. It leaves the caller's slices alone.
func prepare(d account.Dump) (*incoming, error) {
	err := cmp.Or(checkJID(d.JID, maxBareJID), checkJID(domainOf(d.JID), maxPart))
	r := row{jid: d.JID, suspended: d.Suspended}
	r.setCredentials(d.Credentials)
	d.Contacts = lastOfEach(d.Contacts, func(c account.Contact) string { return c.JID })
	d.Contacts = slices.DeleteFunc(d.Contacts, func(c account.Contact) bool { return c.State == 0 })
	slices.SortFunc(d.Contacts, func(a, b account.Contact) int { return cmp.Compare(a.JID, b.JID) })
	for _, c := range d.Contacts {
		err = cmp.Or(err, checkJID(c.JID, maxBareJID))
		r.count(c.State, 1)
	}
	d.Blocked = distinct(d.Blocked)
	for _, entry := range d.Blocked {
		err = cmp.Or(err, checkJID(entry, maxFullJID))
	}
	for _, e := range d.Waiting {
		r.await(&e)
	}
	type key struct {
		kind     account.Kind
		node, id string
	}
	d.Documents = lastOfEach(d.Documents, func(doc account.Document) key { return key{doc.Kind, doc.Node, doc.ID} })
	for _, doc := range d.Documents {
		r.charge(doc.Kind, 1, documentSize(doc))
	}
	r.lastSeq = int64(len(d.Documents))
	return &incoming{r, d}, err
}

func lastOfEach[T any, K comparable](items []T, key func(T) K) []T {
	last := make(map[K]int, len(items))
	for i, item := range items {
		last[key(item)] = i
	}
	kept := make([]T, 0, len(last))
	for i, item := range items {
		if last[key(item)] == i {
			kept = append(kept, item)
		}
	}
	return kept
}

// insertAccounts reads tombstones after the insert, when no earlier owner of a name can be on its way out.
func (t *tx) insertAccounts(fresh []*incoming) error {
	accounts := t.insert("accounts", "jid, domain, "+rowColumns)
	jids, byJID := make([]string, len(fresh)), make(map[string]*incoming, len(fresh))
	for i, in := range fresh {
		jids[i], byJID[in.jid] = in.jid, in
		accounts.add(append(args{in.jid, domainOf(in.jid)}, in.values()...)...)
	}
	if err := accounts.flush(); err != nil {
		return err
	}
	var reborn []*incoming
	err := inLists(jids, func(list string, values args) error {
		var jid string
		var id, deleted, epoch int64
		return t.each("SELECT a.jid, id, COALESCE(deleted_at, 0), COALESCE(d.epoch, -1) FROM accounts a"+t.byJID+
			" LEFT JOIN tombstones d ON d.jid = a.jid WHERE a.jid IN "+list, values, args{&jid, &id, &deleted, &epoch}, func() error {
			in := byJID[jid]
			if in.id = id; epoch >= 0 {
				// The epoch goes on rising too, so that what was meant for the old password cannot reach the new one.
				in.Created, in.epoch = max(in.Created, deleted+1), uint32(epoch+1)
				reborn = append(reborn, in)
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	for _, in := range reborn {
		if err := t.save(&in.row); err != nil {
			return err
		}
	}
	for _, in := range fresh {
		t.changes = append(t.changes, account.Change{JID: in.jid, Version: in.Version})
	}
	return nil
}

// insertLogs holds no more of an archive than one statement does.
func (t *tx) insertLogs(all []*incoming) error {
	all = slices.DeleteFunc(slices.Clone(all), func(in *incoming) bool { return len(in.dump.Waiting) == 0 && in.dump.Archive == nil })
	owners := make([]int64, len(all))
	for i, in := range all {
		owners[i] = in.id
	}
	return t.writeLogs(owners, func(w entryWriter, ledgers map[int64]*ledger) error {
		for _, in := range all {
			for _, e := range in.dump.Waiting {
				w.add(ledgers[in.id], e)
			}
			if err := t.insertArchive(in, w, ledgers[in.id]); err != nil {
				return err
			}
			ledgers[in.id].announced = in.messages > 0
		}
		return nil
	})
}

func (t *tx) insertArchive(in *incoming, w entryWriter, l *ledger) error {
	if in.dump.Archive == nil {
		return nil
	}
	counted := in.messages
	for e, err := range in.dump.Archive {
		if err = cmp.Or(err, t.failed); err != nil {
			return err
		}
		w.add(l, e)
		in.await(&e)
	}
	if in.messages == counted {
		return nil
	}
	return t.save(&in.row)
}

func (t *tx) insertContents(all []*incoming) error {
	contacts, blocked := t.insert("contacts", contactColumns), t.insert("blocked", blockedColumns)
	documents, activity := t.insert("documents", documentColumns), t.insert("activity", activityColumns)
	for _, in := range all {
		for _, c := range in.dump.Contacts {
			contacts.addContact(in.id, c)
		}
		for _, entry := range in.dump.Blocked {
			blocked.add(in.id, digest(entry), entry)
		}
		for i, doc := range in.dump.Documents {
			documents.addDocument(in.id, int64(i+1), doc)
		}
		if a := in.dump.Activity; !a.At.IsZero() {
			activity.add(in.id, toMicros(a.At), a.Status)
		}
	}
	for _, table := range []*inserter{contacts, blocked, documents, activity} {
		if err := table.flush(); err != nil {
			return err
		}
	}
	return nil
}
