package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/account"
)

// fullDump has one of everything. The fixtures hold it, so it must not change.
func fullDump(jid string) account.Dump {
	return account.Dump{
		JID: jid, Credentials: password("dumped"), Suspended: true,
		Contacts: []account.Contact{
			{JID: "asker@far.test", State: account.PendingIn, Request: []byte("<status>hi</status>")},
			{JID: "friend@far.test", State: account.Listed | account.Both, Name: "Frïend", Groups: []string{"work", "友"}},
		},
		Blocked: []string{"spam.test", "troll@far.test/den"},
		Waiting: offline(account.KeyAt(start), "<message id='z'/>", "<message id='a'/>"),
		Documents: []account.Document{
			{Owner: jid, Kind: account.PEPItem, Node: "n", ID: "current", XML: []byte("<nick xmlns='n'/>"), Updated: start},
			{Owner: jid, Kind: account.PEPNode, Node: "n", XML: []byte("<x xmlns='jabber:x:data'/>")},
			{Owner: jid, Kind: account.PEPSubscription, Node: "n", ID: "friend@far.test"},
			{Owner: jid, Kind: account.Private, Node: "urn:p", ID: "p", XML: []byte("<p xmlns='urn:p'/>")},
			{Owner: jid, Kind: account.VCard, XML: []byte("<vCard xmlns='vcard-temp'/>")},
		},
		Activity: account.Activity{JID: jid, At: start, Status: "bye"},
	}
}

// offline returns entries that only wait, as those of formats 1 and 2 do.
func offline(first account.Key, texts ...string) (entries []account.Entry) {
	for i, text := range texts {
		key := first + account.Key(i)
		entries = append(entries, account.Entry{ID: key, Place: key, XML: text, Waiting: true, Dated: true})
	}
	return entries
}

// population returns the accounts from..to of users, each with contacts that are spread over all of them.
func population(from, to, users, contacts int) (dumps []account.Dump) {
	name := func(i int) string { return fmt.Sprintf("user%d@example.test", (i+users)%users) }
	credentials := password("shared")
	for i := from; i < to; i++ {
		d := account.Dump{JID: name(i), Credentials: credentials}
		for k := 1; k <= contacts/2; k++ {
			for _, other := range []int{i + k*(users/(contacts+1)), i - k*(users/(contacts+1))} {
				d.Contacts = append(d.Contacts, account.Contact{JID: name(other), State: account.Listed | account.Both})
			}
		}
		dumps = append(dumps, d)
	}
	return dumps
}

func testImportExport(t *testing.T, e *env) {
	ctx := t.Context()
	zed, bare := fullDump("zed@a.test"), account.Dump{JID: ana}
	equal(t, must(e.Import(ctx, []account.Dump{fullDump(ana), zed, bare}, false)), []bool{true, true, false})
	equal(t, must(e.Import(ctx, []account.Dump{bare}, false)), []bool{false})
	equal(t, e.export(), []account.Dump{zed, fullDump(ana)})
	old := e.load(ana)
	equal(t, old.HasOffline && old.HasPEP && old.Revision == 1, true)

	equal(t, must(e.Import(ctx, []account.Dump{fullDump(ana), bare}, true)), []bool{true, true})
	equal(t, e.export(), []account.Dump{zed, bare})
	equal(t, e.load(ana), &account.Record{JID: ana, Version: account.Version{Created: old.Created, Revision: 2}, PasswordEpoch: 1})

	repeats := fullDump(ana)
	repeats.Contacts, repeats.Blocked = slices.Repeat(repeats.Contacts, 2), slices.Repeat(repeats.Blocked, 2)
	repeats.Documents = slices.Repeat(repeats.Documents, 2)
	must(e.Import(ctx, []account.Dump{repeats}, true))
	equal(t, e.export(), []account.Dump{zed, fullDump(ana)})
	waiting, _, err := e.Waiting(ctx, ana, 0, 999)
	check(t, err)
	equal(t, waiting, fullDump(ana).Waiting)
}

func testImportIsAtomic(t *testing.T, e *env) {
	bad := account.Dump{JID: ben, Blocked: []string{strings.Repeat("x", maxFullJID+1)}}
	says(t, errOf(e.Import(t.Context(), []account.Dump{fullDump(ana), bad}, false)), ben)
	e.exec("DROP TABLE activity") // the last to be written
	says(t, errOf(e.Import(t.Context(), []account.Dump{fullDump(ana)}, false)), "activity")
	equal(t, e.count("accounts")+e.count("contacts"), 0)
}

// testLargeImport crosses the sizes of a list, a page and a packet.
func testLargeImport(t *testing.T, e *env) {
	const users = maxList + 20
	dumps := population(0, users, users, 2)
	for i := range dumps {
		dumps[i].Waiting = offline(1, string(make([]byte, 2500))) // each zero is escaped
		dumps[i].Contacts = append(dumps[i].Contacts, account.Contact{JID: ana, State: account.Listed | account.To})
	}
	must(e.Import(t.Context(), dumps, false))
	exported := e.export()
	equal(t, len(exported), users)
	for _, d := range exported {
		equal(t, []int{len(d.Contacts), len(d.Waiting[0].XML)}, []int{3, 2500})
	}
	e.create(ana)
	equal(t, len(must(e.Delete(t.Context(), ana))), users+1)
}

func testExportIsOneMoment(t *testing.T, e *env) {
	want := []account.Dump{fullDump("zed@a.test"), fullDump(ana)}
	must(e.Import(t.Context(), want, false))
	var got []account.Dump
	check(t, e.Export(t.Context(), func(d *account.Dump) error {
		if got = append(got, *d); len(got) == 1 {
			e.create(ben)
			must(e.Delete(t.Context(), ana))
		}
		return nil
	}))
	equal(t, got, want)
}

func TestArchiveThatCannotBeReadLeavesNoAccount(t *testing.T) {
	e, broken := newEnv(t, Options{DataDir: t.TempDir()}), errors.New("broken")
	d := account.Dump{JID: ana, Archive: func(yield func(account.Entry, error) bool) {
		if yield(account.Entry{ID: 1, Place: 1, Archived: true, XML: strings.Repeat("a", maxInsertBytes)}, nil) &&
			yield(account.Entry{ID: 2, Place: 2, Archived: true}, nil) {
			yield(account.Entry{}, broken)
		}
	}}
	is(t, errOf(e.Import(t.Context(), []account.Dump{d}, false)), broken)
	equal(t, e.count("accounts")+e.count("entries"), 0)
}
