package store

import (
	"cmp"
	"context"
	"slices"

	"xmppd/internal/account"
)

const documentColumns = "owner, kind, node_key, id_key, seq, size, updated_at, node, id, xml"

const (
	nodeIs     = "kind = ? AND node_key = ?"
	documentIs = nodeIs + " AND id_key = ?"
)

// UpdateDocuments edits an account's documents in one transaction. The Change is zero unless the Record may have changed.
func (s *Store) UpdateDocuments(ctx context.Context, jid string, edit func(account.Documents) error) (account.Change, error) {
	return only(s.update(ctx, jid, func(t *tx, r *row) error {
		docs := &documents{store: s, t: t, row: r}
		if err := edit(docs); err != nil || !docs.written {
			return err
		}
		if docs.revised {
			return t.revise(r)
		}
		return t.save(r)
	}))
}

// documents implements account.Documents.
type documents struct {
	store   *Store
	t       *tx
	row     *row
	written bool
	revised bool // what was written is part of the account's Record
}

func (d *documents) wrote(kind account.Kind, node string) {
	d.written, d.revised = true, d.revised || account.InRecord(kind, node)
}

func (d *documents) Get(kind account.Kind, node, id string) (*account.Document, error) {
	found, err := d.t.documents("documents d", "owner = ? AND "+documentIs, args{d.row.id, kind, digest(node), digest(id)})
	return first(found), err
}

func (d *documents) IDs(kind account.Kind, node string) (ids []string, err error) {
	if kind == account.PEPSubscription {
		return d.subscribers(node)
	}
	var id string
	err = d.t.each("SELECT id FROM documents WHERE owner = ? AND "+nodeIs+" ORDER BY seq", args{d.row.id, kind, digest(node)},
		args{&id}, func() error {
			ids = append(ids, id)
			return nil
		})
	return ids, err
}

func (d *documents) Put(doc account.Document) error {
	r, key := d.row, args{d.row.id, doc.Kind, digest(doc.Node), digest(doc.ID)}
	var old int
	if err := d.t.get("SELECT size FROM documents WHERE owner = ? AND "+documentIs, key, &old); err != nil {
		return err
	}
	if !r.documentFits(doc.Kind, documentSize(doc)-old, d.store.limits.Get().StoredBytes) {
		return account.ErrQuota
	}
	if doc.Updated.IsZero() {
		doc.Updated = d.store.now()
	}
	if old > 0 {
		r.charge(doc.Kind, -1, -old)
		if err := d.t.exec("DELETE FROM documents WHERE owner = ? AND "+documentIs, key...); err != nil {
			return err
		}
	}
	d.wrote(doc.Kind, doc.Node)
	r.charge(doc.Kind, 1, documentSize(doc))
	r.lastSeq++
	return d.t.insert("documents", documentColumns).addDocument(r.id, r.lastSeq, doc).flush()
}

func (d *documents) Delete(kind account.Kind, node string, ids ...string) (deleted int, err error) {
	remove := func(clause string, values args) error {
		from := " FROM documents WHERE owner = ? AND " + nodeIs + clause
		values = append(args{d.row.id, kind, digest(node)}, values...)
		var n, size int
		if err := d.t.get("SELECT COUNT(*), COALESCE(SUM(size), 0)"+from, values, &n, &size); err != nil || n == 0 {
			return err
		}
		d.wrote(kind, node)
		d.row.charge(kind, -n, -size)
		deleted += n
		return d.t.exec("DELETE"+from, values...)
	}
	if len(ids) == 0 {
		err = remove("", nil)
	} else {
		err = inLists(digests(ids), func(list string, keys args) error { return remove(" AND id_key IN "+list, keys) })
	}
	return deleted, err
}

// ReadDocument returns nil if there is no such document or account.
func (s *Store) ReadDocument(ctx context.Context, owner string, kind account.Kind, node, id string) (*account.Document, error) {
	var found []account.Document
	err := s.read(ctx, func(t *tx) (err error) {
		found, err = t.documents("documents d", ownerIs+" AND "+documentIs, args{owner, kind, digest(node), digest(id)})
		return err
	})
	return first(found), err
}

// ReadDocuments returns documents of the nodes (nil means all), grouped by owner and oldest first within a node.
// If newest is positive, it returns only that many of each node.
func (s *Store) ReadDocuments(ctx context.Context, owners []string, kind account.Kind, nodes []string, newest int) (found []account.Document, err error) {
	err = s.read(ctx, func(t *tx) error {
		found = nil
		err := inLists(distinct(owners), func(ownerList string, owners args) error {
			read := func(clause string, keys args) error {
				docs, err := t.newest("a.jid IN "+ownerList+" AND kind = ?"+clause, slices.Concat(owners, args{kind}, keys), newest)
				found = append(found, docs...)
				return err
			}
			if nodes == nil {
				return read("", nil)
			}
			return inLists(digests(nodes), func(list string, keys args) error { return read(" AND node_key IN "+list, keys) })
		})
		if err == nil {
			found, _, err = t.withoutOrphans(found)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(found, func(a, b account.Document) int { return cmp.Compare(a.Owner, b.Owner) })
	return found, nil
}

// newest ranks only keys, so that the XML of older items is never read.
func (t *tx) newest(where string, values args, n int) ([]account.Document, error) {
	from := "accounts a" + t.byJID + t.join + "documents d ON d.owner = a.id"
	if n <= 0 {
		return t.documents(from, where, values)
	}
	return t.documents("(SELECT owner, kind, node_key, id_key,"+
		" ROW_NUMBER() OVER (PARTITION BY owner, node_key ORDER BY seq DESC) AS age FROM "+from+" WHERE "+where+") k"+
		t.join+"documents d ON d.owner = k.owner AND d.kind = k.kind AND d.node_key = k.node_key AND d.id_key = k.id_key",
		"age <= ?", append(values, n))
}

// documents reads from a table named d, oldest first. It sorts here, as MySQL runs out of sort memory on large XML.
func (t *tx) documents(from, where string, values args) ([]account.Document, error) {
	var n numbered
	var all []numbered
	var updated int64
	err := t.each("SELECT (SELECT jid FROM accounts o WHERE o.id = d.owner), d.seq, d.kind, d.node, d.id, d.xml, d.updated_at"+
		" FROM "+from+" WHERE "+where, values, args{&n.Owner, &n.seq, &n.Kind, &n.Node, &n.ID, &n.XML, &updated}, func() error {
		n.Updated = fromMicros(updated)
		all = append(all, n)
		return nil
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(all, func(a, b numbered) int { return cmp.Compare(a.seq, b.seq) })
	var docs []account.Document
	for _, n := range all {
		docs = append(docs, n.Document)
	}
	return docs, nil
}

func (in *inserter) addDocument(owner, seq int64, d account.Document) *inserter {
	return in.add(owner, d.Kind, digest(d.Node), digest(d.ID), seq, documentSize(d), toMicros(d.Updated), d.Node, d.ID, orNull(d.XML))
}

func digests(texts []string) (keys [][]byte) {
	for _, text := range distinct(texts) {
		keys = append(keys, digest(text))
	}
	return keys
}

func first(docs []account.Document) *account.Document {
	if len(docs) == 0 {
		return nil
	}
	return &docs[0]
}
