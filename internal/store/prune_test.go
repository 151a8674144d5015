package store

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
)

// pruneBefore prunes at the time when key(n) is as old as an entry may be.
func (e *env) pruneBefore(n int) (pushedOut int) {
	e.t.Helper()
	pushedOut, err := e.PruneLogs(e.t.Context(), key(n).Time().Add(e.limits.Get().ArchiveAge))
	check(e.t, err)
	e.balanced()
	return pushedOut
}

func testExpiry(t *testing.T, e *env) {
	e.create(ana, ben)
	imported := mark(2, "as", "<b/>")
	imported.Alias = "theirs"
	e.send(ana, mark(1, "aw", "<a/>"), imported, mark(3, "w", "<c/>"), mark(4, "a", "<d/>"), mark(5, "as", "<e/>"))
	e.send(ben, mark(1, "aw", "<a/>"))
	equal(t, e.pruneBefore(4), 0)
	equal(t, []string{e.archived(ana), e.waits(ana), e.archived(ben), e.waits(ben)}, []string{"<d/><e/>", "<a/><c/>", "", "<a/>"})
	equal(t, []int{e.count("aliases"), e.count(fmt.Sprint("logs WHERE pruned_to = ", key(2))), e.count(fmt.Sprint("logs WHERE oldest < ", key(4)))}, []int{0, 1, 0})

	e.post(&account.Posting{Owner: ben, Confirmed: []account.Key{key(1)}})
	e.send(ana, mark(0, "a", "<late/>"))
	e.pruneBefore(5)
	equal(t, []any{e.archived(ana), e.count("entries")}, []any{"<e/>", 3})

	e.limit(func(l *limits.Limits) { l.ArchiveAge = 1<<63 - 1 })
	must(e.PruneLogs(t.Context(), start.Add(time.Hour)))
	equal(t, e.archived(ana), "<e/>")
}

func testFullArchive(t *testing.T, e *env) {
	const size = rowOverhead + len("<10>")
	xml := func(from, to int) (all string) {
		for _, m := range series(from, to, "") {
			all += m.XML
		}
		return all
	}
	e.create(ana)
	e.send(ana, series(10, 20, "a")...)
	e.send(ana, series(20, 50, "as")...)
	equal(t, e.pruneBefore(0), 0)
	e.limit(func(l *limits.Limits) { l.ArchiveBytes = 16*size + size/2 })
	equal(t, e.pruneBefore(0), 24)
	equal(t, e.archived(ana), xml(10, 20)+xml(44, 50))

	e.send(ana, series(50, 70, "aw")...)
	e.pruneBefore(0)
	equal(t, []string{e.archived(ana), e.waits(ana)}, []string{xml(47, 50) + xml(57, 70), xml(50, 70)})

	e.send(ana, series(70, 99, "as")...)
	e.pruneBefore(0)
	equal(t, e.archived(ana), xml(57, 70)+xml(96, 99))

	e.exec("DELETE FROM entries WHERE flags & ? <> 0", flagStranger) // an operator's doing must not make it spin
	e.limit(func(l *limits.Limits) { l.ArchiveBytes = size })
	e.pruneBefore(0)
	equal(t, e.archived(ana), "")
}

func testNodesPruneABacklog(t *testing.T, e *env) {
	const users = maxList + 10
	must(e.Import(t.Context(), population(0, users, users, 0), false))
	postings := make([]*account.Posting, users)
	for i := range postings {
		postings[i] = &account.Posting{Owner: fmt.Sprintf("user%d@example.test", i), Postmarks: series(-1, 1, "a")}
	}
	postings[0].Postmarks = series(-pruneEntries-10, 1, "a")
	postings[1].Postmarks = series(0, pruneEntries+200, "a")
	e.post(postings...)
	e.limit(func(l *limits.Limits) { l.ArchiveBytes = 1000 })
	nodes := []*Store{e.Store, e.open()}
	check(t, errors.Join(together(len(nodes), func(i int) error {
		return errOf(nodes[i].PruneLogs(t.Context(), start.Add(e.limits.Get().ArchiveAge)))
	})...))
	if e.Shared() { // each may have left to the other what it found locked
		e.pruneBefore(0)
	}
	e.balanced()
	equal(t, e.count("entries"), users-1+6)
}

func testLargeLogsGoInBatches(t *testing.T, e *env) {
	e.create(ana, ben)
	for _, jid := range []string{ana, ben} {
		e.send(jid, series(0, pruneEntries+1, "awq")...)
	}
	before := e.load(ben)
	must(e.Delete(t.Context(), ana))
	e.create(ana)
	must(e.Import(t.Context(), []account.Dump{fullDump(ben)}, true))
	equal(t, e.load(ben).Version, account.Version{Created: before.Created, Revision: before.Revision + 1})
	equal(t, e.count("entries") > 2*pruneEntries, true)
	dumps, archives := e.exportWhole()
	equal(t, []any{dumps[1], archives, e.waits(ana)}, []any{fullDump(ben), [][]account.Entry{nil, nil}, ""})

	must(e.open().PruneLogs(t.Context(), start)) // as after a restart
	equal(t, []int{e.count("entries"), e.count("waiting"), e.count("discarded_logs")}, []int{2, 2, 0})
	equal(t, strings.Count(e.waits(ben), "<message"), 2)
}
