package store

import (
	"fmt"
	"path"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

func names(changes []account.Change) (jids []string) {
	for _, c := range changes {
		jids = append(jids, c.JID)
	}
	return distinct(jids)
}

// replica copies the database as it is now, and returns the copy's URL.
func (e *env) replica(server *testenv.Server) string {
	url := server.URL(e.t)
	newEnv(e.t, Options{URL: url})
	for _, table := range tables {
		server.Exec(e.t, fmt.Sprintf("REPLACE INTO %s.%s SELECT * FROM %s.%[2]s", path.Base(url), table, path.Base(e.url)))
	}
	return url
}

func testFailoverNamesOnlyWhatWasLost(t *testing.T, server *testenv.Server) {
	const polled, written, read, deleted, created, bystander, later = "p@x", "w@x", "r@x", "d@x", "c@x", "b@x", "l@x"
	e, ctx := newEnv(t, Options{URL: server.URL(t)}), t.Context()
	e.create(polled, written, read, deleted, bystander, later)
	feed := must(e.Feed(ctx))
	e.load(bystander)
	poll(t, feed)

	t.Log("a replica that has everything costs nothing")
	check(t, e.SetURL(ctx, e.replica(server)))
	equal(t, append(poll(t, feed), poll(t, feed)...), nil)

	t.Log("one that lags has lost writes that the feed saw, and others that only callers did")
	lagging, otherNode := e.replica(server), newEnv(t, Options{URL: e.url})
	known := map[string]account.Version{}
	for _, suspended := range []bool{true, false, true} {
		known[polled] = must(otherNode.SetSuspended(ctx, polled, suspended)).Version
	}
	known[deleted] = must(otherNode.Delete(ctx, deleted))[0].Version
	known[created] = must(otherNode.Create(ctx, created, password("x"))).Version
	poll(t, feed)
	known[written] = must(e.SetSuspended(ctx, written, true)).Version
	must(otherNode.SetSuspended(ctx, read, true))
	known[read] = e.load(read).Version

	promoted := newEnv(t, Options{URL: lagging})
	must(promoted.SetSuspended(ctx, later, true))
	must(promoted.SetPassword(ctx, written, password("the same revision, for another state")))
	othersFeed := must(promoted.Feed(ctx))
	check(t, e.SetURL(ctx, lagging))
	equal(t, names(poll(t, feed)), []string{later, written})
	repairs := poll(t, feed)
	equal(t, names(repairs), []string{created, deleted, polled, read, written})
	for _, c := range repairs {
		equal(t, c.After(known[c.JID]), true)
		if equal(t, c.Deleted, c.JID == created); !c.Deleted {
			equal(t, e.load(c.JID).Version, c.Version)
		}
	}
	equal(t, poll(t, othersFeed), repairs)
	equal(t, poll(t, feed), nil)

	t.Log("the former host answers one more call")
	late := account.Change{JID: bystander, Version: account.Version{Created: start.UnixMicro(), Revision: 9}}
	e.told.note(e.moves.Load()-1, []account.Change{late})
	poll(t, feed)
	equal(t, e.load(bystander).Revision, 10)
	poll(t, feed)

	t.Log("more was told than can be remembered")
	e.told.note(e.moves.Load(), make([]account.Change, maxTold+1))
	check(t, e.SetURL(ctx, e.replica(server)))
	expectLost(t, feed)
	equal(t, poll(t, feed), nil)
}

func TestHistoryForgetsWholePolls(t *testing.T) {
	var h history
	for _, size := range []int{3, minHistory - 2, 0, 1} {
		h.add(make([]entry, size))
	}
	equal(t, []int{len(h.polls), h.entries}, []int{3, minHistory + 2})
	h.add(make([]entry, 1))
	equal(t, []int{len(h.polls), h.entries}, []int{3, minHistory})
}
