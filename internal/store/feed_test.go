package store

import (
	"testing"

	"xmppd/internal/account"
)

func poll(t *testing.T, f *Feed) []account.Change {
	t.Helper()
	changes, lost, err := f.Poll(t.Context())
	check(t, err)
	equal(t, lost, false)
	return changes
}

func expectLost(t *testing.T, f *Feed) {
	t.Helper()
	_, lost, err := f.Poll(t.Context())
	check(t, err)
	equal(t, lost, true)
}

func testFeed(t *testing.T, e *env) {
	ctx := t.Context()
	e.create(cal)
	feed := must(e.open().Feed(ctx))
	equal(t, poll(t, feed), nil)
	want := []account.Change{
		must(e.Create(ctx, ana, password("x"))),
		must(e.SetPassword(ctx, ana, password("y"))),
		must(e.Post(ctx, 1, []*account.Posting{{Owner: ana, Postmarks: []account.Postmark{mark(1, "w", "")}}}))[0],
		must(e.Delete(ctx, ana))[0],
	}
	equal(t, poll(t, feed), want)
	equal(t, poll(t, feed), nil)

	// An old backup is restored, and the ids are used again for something else.
	e.exec("UPDATE changes SET jid = ?", ben)
	expectLost(t, feed)
	equal(t, poll(t, feed), nil)
}

func testPrune(t *testing.T, e *env) {
	behind, idle := must(e.Feed(t.Context())), must(e.Feed(t.Context()))
	e.create(ana, ben)
	poll(t, idle)
	check(t, e.prune(t.Context()))
	equal(t, e.count("changes"), 3)

	e.exec("UPDATE changes SET written_at = written_at - ?", int64(keepChanges.Seconds())+1)
	e.create(cal)
	check(t, e.prune(t.Context()))
	equal(t, e.count("changes"), 2)
	equal(t, len(poll(t, idle)), 1)
	expectLost(t, behind)
	must(e.Delete(t.Context(), cal))
	equal(t, len(poll(t, behind)), 1)
}
