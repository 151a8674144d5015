package store

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
)

func (e *env) take(maxBytes int, accept bool) (texts []string, more bool, change account.Change) {
	e.t.Helper()
	more, change, err := e.TakeMessages(e.t.Context(), ana, maxBytes, func(messages []account.Message) bool {
		for _, m := range messages {
			texts = append(texts, string(m.XML))
		}
		return accept
	})
	check(e.t, err)
	return texts, more, change
}

func (e *env) put(docs ...account.Document) (account.Change, error) {
	return e.UpdateDocuments(e.t.Context(), docs[0].Owner, func(d account.Documents) (err error) {
		for _, doc := range docs {
			err = errors.Join(err, d.Put(doc))
		}
		return err
	})
}

func testMessages(t *testing.T, e *env) {
	put := func(text string) (account.Change, error) {
		return e.PutMessage(t.Context(), ana, account.Message{XML: []byte(text)})
	}
	is(t, errOf(put("x")), account.ErrNotFound)
	e.create(ana)
	e.limit(func(l *limits.Limits) { l.OfflineMessages = 4 })
	equal(t, must(put("first")).Revision, 2)
	for _, text := range []string{"two", "three", "4"} {
		equal(t, must(put(text)), account.Change{})
	}
	is(t, errOf(put("x")), account.ErrQuota)
	equal(t, e.load(ana).HasOffline, true)

	for _, step := range []struct {
		maxBytes int
		accept   bool
		want     []string
	}{{99, false, []string{"first", "two", "three", "4"}}, {1, true, []string{"first"}}, {7, true, []string{"two"}}} {
		texts, more, change := e.take(step.maxBytes, step.accept)
		equal(t, texts, step.want)
		equal(t, more && change == account.Change{}, true)
	}
	texts, more, change := e.take(6, true)
	equal(t, texts, []string{"three", "4"})
	equal(t, !more && change.Revision == 3 && !e.load(ana).HasOffline, true)
	texts, more, change = e.take(6, true)
	equal(t, texts == nil && !more && change == account.Change{}, true)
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
	equal(t, fill(func(int) (account.Change, error) { return e.PutMessage(t.Context(), ana, account.Message{}) }), 16)
	equal(t, fill(func(i int) (account.Change, error) {
		return e.put(account.Document{Owner: ana, Kind: account.PEPSubscription, ID: strconv.Itoa(i)})
	}), 3)
	check(t, vCard(quota*3/8))
	is(t, vCard(quota/2), account.ErrQuota)

	e.take(quota, true)
	must(e.UpdateDocuments(t.Context(), ana, func(d account.Documents) error { return errOf(d.Delete(account.PEPSubscription, "")) }))
	check(t, vCard(quota))
	is(t, vCard(quota+1), account.ErrQuota)
	is(t, errOf(e.PutMessage(t.Context(), ana, account.Message{})), account.ErrQuota)

	e.limit(func(l *limits.Limits) { l.StoredBytes = quota / 4 })
	check(t, vCard(quota/2)) // shrinking is always allowed
}
