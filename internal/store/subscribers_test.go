package store

import (
	"testing"
	"time"

	"xmppd/internal/account"
)

func testOrphans(t *testing.T, e *env) {
	ctx, tick := t.Context(), func() { e.elapsed.Add(int64(time.Second)) }
	subscription := func(jid string) account.Document {
		return account.Document{Owner: ana, Kind: account.PEPSubscription, Node: "n", ID: jid}
	}
	e.create(cal)
	must(e.Delete(ctx, cal)) // before the import, so it ends nothing
	tick()
	e.create(ben, cal)
	must(e.Import(ctx, []account.Dump{{JID: ana, Documents: []account.Document{subscription(ben), subscription(cal)}}}, false))
	must(e.put(subscription(ben + "/old")))
	tick()
	must(e.Delete(ctx, ben))
	tick()
	e.create(ben)
	must(e.put(subscription(ben + "/new")))

	left := []string{cal, ben + "/new"}
	for _, docs := range [][]account.Document{e.export()[0].Documents, must(e.ReadDocuments(ctx, []string{ana}, account.PEPSubscription, nil, 0))} {
		var ids []string
		for _, doc := range docs {
			ids = append(ids, doc.ID)
		}
		equal(t, ids, left)
	}
	must(e.UpdateDocuments(ctx, ana, func(d account.Documents) error {
		ids, err := d.IDs(account.PEPSubscription, "n")
		equal(t, ids, left)
		return err
	}))
	equal(t, e.count("documents"), len(left))
}
