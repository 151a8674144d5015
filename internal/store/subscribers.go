package store

import (
	"cmp"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// A PEP subscription is a document of the node's owner, and no index leads to it from the subscriber. So it outlasts a
// deleted subscriber as an orphan, which must not pass to the next owner of the name (XEP-0077 §3.2).

// subscribers lists those of a node, and deletes its orphans.
func (d *documents) subscribers(node string) (jids []string, err error) {
	all, err := d.t.documents("documents d", "owner = ? AND "+nodeIs, args{d.row.id, account.PEPSubscription, digest(node)})
	if err != nil {
		return nil, err
	}
	all, orphans, err := d.t.withoutOrphans(all)
	if err == nil && orphans != nil {
		_, err = d.Delete(account.PEPSubscription, node, orphans...)
	}
	for _, doc := range all {
		jids = append(jids, doc.ID)
	}
	return jids, err
}

// withoutOrphans takes them out of docs, and returns their ids. Without a subscription it costs no statement.
func (t *tx) withoutOrphans(docs []account.Document) (rest []account.Document, orphans []string, err error) {
	subscriber := func(doc account.Document) string { return stanza.Trusted(doc.ID).Bare().String() }
	var subscribers, importedTo []string
	for _, doc := range docs {
		if doc.Kind != account.PEPSubscription {
			continue
		}
		if subscribers = append(subscribers, subscriber(doc)); doc.Updated.IsZero() {
			importedTo = append(importedTo, doc.Owner)
		}
	}
	deleted, err := t.timesByJID("SELECT jid, deleted_at FROM tombstones", subscribers)
	if err != nil || len(deleted) == 0 {
		return docs, nil, err
	}
	created, err := t.timesByJID("SELECT jid, created FROM accounts", importedTo)
	rest = slices.DeleteFunc(docs, func(doc account.Document) bool {
		made := cmp.Or(toMicros(doc.Updated), created[doc.Owner]) // an imported one has no date, and came with its node's owner
		orphan := doc.Kind == account.PEPSubscription && made < deleted[subscriber(doc)]
		if orphan {
			orphans = append(orphans, doc.ID)
		}
		return orphan
	})
	return rest, orphans, err
}

func (t *tx) timesByJID(query string, jids []string) (map[string]int64, error) {
	var jid string
	var at int64
	times := map[string]int64{}
	return times, inLists(distinct(jids), func(list string, values args) error {
		return t.each(query+" WHERE jid IN "+list, values, args{&jid, &at}, func() error {
			times[jid] = at
			return nil
		})
	})
}
