package store

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
)

func (e *env) put(docs ...account.Document) (account.Change, error) {
	return e.UpdateDocuments(e.t.Context(), docs[0].Owner, func(d account.Documents) (err error) {
		for _, doc := range docs {
			err = errors.Join(err, d.Put(doc))
		}
		return err
	})
}

func testDocuments(t *testing.T, e *env) {
	ctx := t.Context()
	e.create(ana, ben)
	long := strings.Repeat("n", maxPart)
	item := func(owner, node, id string) account.Document {
		return account.Document{Owner: owner, Kind: account.PEPItem, Node: node, ID: id, XML: []byte("<" + id + "/>"), Updated: start}
	}
	a, b, c, other, bens := item(ana, long, long), item(ana, long, "b"), item(ana, long, "c"), item(ana, "other", "b"), item(ben, long, "b")
	equal(t, must(e.put(a, b, c, other, a)), account.Change{})
	must(e.put(bens))
	equal(t, must(e.put(account.Document{Owner: ana, Kind: account.PEPNode, Node: long})).Revision, 2)
	equal(t, e.load(ana).HasPEP, true)

	owners := []string{ben, ana, cal}
	equal(t, must(e.ReadDocuments(ctx, owners, account.PEPItem, nil, 0)), []account.Document{b, c, other, a, bens})
	equal(t, must(e.ReadDocuments(ctx, owners, account.PEPItem, nil, 1)), []account.Document{other, a, bens})
	equal(t, must(e.ReadDocuments(ctx, owners, account.PEPItem, []string{long}, 2)), []account.Document{c, a, bens})
	equal(t, must(e.ReadDocuments(ctx, owners, account.PEPItem, []string{}, 0)), nil)
	equal(t, must(e.ReadDocument(ctx, ben, account.PEPItem, long, "b")), &bens)
	equal(t, must(e.ReadDocument(ctx, ben, account.Private, long, "b")), nil)

	change := must(e.UpdateDocuments(ctx, ana, func(d account.Documents) error {
		equal(t, must(d.IDs(account.PEPItem, long)), []string{"b", "c", long})
		equal(t, must(d.Get(account.PEPItem, long, "c")), &c)
		equal(t, must(d.Delete(account.PEPItem, long, "c", "c", "absent")), 1)
		equal(t, must(d.Get(account.PEPItem, long, "c")), nil)
		equal(t, must(d.Delete(account.PEPItem, long)), 2)
		return errOf(d.Delete(account.PEPNode, long))
	}))
	equal(t, change.Revision == 3 && !e.load(ana).HasPEP, true)
	equal(t, must(e.ReadDocuments(ctx, owners, account.PEPItem, nil, 0)), []account.Document{other, bens})
}

func testQuota(t *testing.T, e *env) {
	e.create(ana)
	const quota = 32 * rowOverhead
	e.limit(func(l *limits.Limits) { l.StoredBytes = quota })
	fill := func(put func(i int) (account.Change, error)) int {
		for i := range 99 {
			if _, err := put(i); err != nil {
				is(t, err, account.ErrQuota)
				return i
			}
		}
		return -1
	}
	vCard := func(size int) error {
		return errOf(e.put(account.Document{Owner: ana, Kind: account.VCard, XML: make([]byte, size-rowOverhead)}))
	}
	// Strangers do their worst, with rows that are all but empty.
	equal(t, fill(func(i int) (account.Change, error) { return account.Change{}, e.send(ana, mark(i, "w", ""))[0] }), 16)
	equal(t, e.send(ana, mark(99, "wq", strings.Repeat("x", quota))), []error{nil}) // beyond the share
	equal(t, fill(func(i int) (account.Change, error) {
		return e.put(account.Document{Owner: ana, Kind: account.PEPSubscription, ID: strconv.Itoa(i)})
	}), 3)
	check(t, vCard(quota*3/8))
	is(t, vCard(quota/2), account.ErrQuota)

	all := account.Posting{Owner: ana}
	for i := range 100 {
		all.Confirmed = append(all.Confirmed, key(i))
	}
	e.post(&all)
	must(e.UpdateDocuments(t.Context(), ana, func(d account.Documents) error { return errOf(d.Delete(account.PEPSubscription, "")) }))
	check(t, vCard(quota))
	is(t, vCard(quota+1), account.ErrQuota)
	equal(t, e.send(ana, mark(100, "w", ""), mark(101, "wq", "")), []error{account.ErrQuota, nil})

	e.limit(func(l *limits.Limits) { l.StoredBytes = quota / 4 })
	check(t, vCard(quota/2)) // shrinking is always allowed
}
