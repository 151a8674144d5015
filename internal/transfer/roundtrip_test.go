package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/auth"
	"xmppd/internal/store"
	"xmppd/internal/testenv"
)

// everything has one of each thing that an account can hold.
func everything(t *testing.T) []account.Dump {
	credentials, err := auth.Derive("secret", 4096)
	check(t, err)
	at := func(n int) time.Time { return time.Date(2025, 3, n, 4, 5, 6, 7000, time.UTC) }
	entry := func(when time.Time, e account.Entry) account.Entry {
		e.ID, e.Place = account.KeyAt(when)-5, account.KeyAt(when)+7
		return e
	}
	const ana, awkward = "ana@example.org", " <'&\">\r\n\t😀 "
	rich := account.Dump{JID: ana, Credentials: credentials, Blocked: []string{"ben@example.net/it's", "spam.example"},
		Activity: account.Activity{JID: ana, At: at(1), Status: awkward},
		Waiting: []account.Entry{
			entry(at(2), account.Entry{Waiting: true, With: ana, XML: `<message><body>undated</body></message>`}),
			entry(at(5), account.Entry{Waiting: true, Dated: true, With: ana, XML: `<message><delay xmlns='urn:xmpp:delay' stamp='2025-03-05T00:00:00Z'/></message>`})},
		Archive: (&spool{held: []account.Entry{
			entry(at(1), account.Entry{Archived: true, Stranger: true, Alias: awkward, With: "ben@example.net", XML: `<message from='ana@example.org/x' to='ben@example.net'/>`}),
			entry(at(3), account.Entry{Archived: true, Waiting: true, Stranger: true, With: "ben@example.net/x",
				XML: `<message from='ben@example.net/x' xml:lang='de'><body>a&#13;b</body></message>`}),
			entry(at(4), account.Entry{Archived: true, With: "c01@example.org/x", XML: `<message from='c01@example.org/x'/>`})}}).all,
		Documents: []account.Document{
			{Kind: account.VCard, XML: []byte(`<vCard xmlns='vcard-temp'><FN>Ana</FN></vCard>`)},
			{Kind: account.Private, Node: "urn:p", ID: "p", XML: []byte(`<p xmlns='urn:p' xmlns:ns1='urn:q' ns1:a=''><z xmlns=''/></p>`)},
			{Kind: account.PEPNode, Node: awkward, XML: []byte(`<x xmlns='jabber:x:data' type='submit'><field var='pubsub#access_model'><value>open</value></field></x>`)},
			{Kind: account.PEPItem, Node: awkward, ID: "z", XML: []byte(`<include xmlns='http://www.w3.org/2001/XInclude' href='x'/>`)},
			{Kind: account.PEPItem, Node: awkward, ID: awkward},
			{Kind: account.PEPSubscription, Node: awkward, ID: "ben@example.net/x"},
			{Kind: account.ArchivePrefs, XML: account.Prefs{Default: account.ArchiveRoster, Never: []string{"ben@example.net"}}.AppendTo(nil)},
			{Kind: account.PushService, Node: "push.example.org", ID: awkward, XML: []byte(`<x xmlns='jabber:x:data' type='submit'><field var='secret'><value>s</value></field></x>`)}}}
	for i := range rich.Documents {
		rich.Documents[i].Owner, rich.Documents[i].Updated = ana, at(10+i)
	}
	for i, state := range []account.State{0, account.To, account.From, account.Both, account.PendingOut, account.PendingIn, account.Approved,
		account.PendingOut | account.PendingIn, account.To | account.PendingIn, account.To | account.Approved, account.From | account.PendingOut} {
		rich.Contacts = append(rich.Contacts, account.Contact{JID: fmt.Sprintf("c%02d@example.org", i), State: state | account.Listed, Name: awkward, Groups: []string{"z", awkward}})
	}
	rich.Contacts = append(rich.Contacts, account.Contact{JID: "stranger@example.org", State: account.PendingIn,
		Request: []byte(`<status xmlns='jabber:client'>hi</status><nick xmlns='http://jabber.org/protocol/nick'>S</nick>`)})
	return []account.Dump{rich, {JID: "token@example.org"}, {JID: "zoë@example.org", Suspended: true, Credentials: account.Credentials{SHA1: credentials.SHA1}},
		{JID: "ben@example.net", Credentials: account.Credentials{SHA256: credentials.SHA256}}}
}

func export(t testing.TB, db *store.Store) string {
	t.Helper()
	var out bytes.Buffer
	_, err := Export(t.Context(), db, &out, "")
	check(t, err)
	return out.String()
}

// move exports from one store into another, and expects the second to export the same bytes.
func move(t *testing.T, from, to *store.Store) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "all.xml")
	check(t, os.WriteFile(file, []byte("an older export"), 0o644))
	exported, err := ExportFile(t.Context(), from, file, "")
	check(t, err)
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the export has mode %v, %v", info.Mode(), err)
	}
	report, problems := mustImport(t, to, Options{}, file)
	wantProblems(t, problems)
	wantCounts(t, report.Imported, exported)
	if first, second := export(t, from), export(t, to); first != second {
		t.Errorf("the first export is\n%s\nand the second\n%s", first, second)
	}
}

func testRoundTrip(t *testing.T, from, to *store.Store) {
	_, err := from.Import(t.Context(), everything(t), false)
	check(t, err)
	secret, err := from.Secret(t.Context(), archive.SecretName)
	check(t, err)
	move(t, from, to)
	got := dumps(t, to)
	for jid, want := range dumps(t, from) {
		if is, was := describeLog(t, got[jid], nil), describeLog(t, want, secret); is != was {
			t.Errorf("the log of %s is\n%s\nand was\n%s", jid, is, was)
		}
		got[jid].Archive, got[jid].Waiting, want.Archive, want.Waiting = nil, nil, nil, nil // the keys are new
		if !reflect.DeepEqual(got[jid], want) {
			t.Errorf("%s differs, if not in this then in keys or dates:\n%s\nwant\n%s", jid, describe(got[jid]), describe(want))
		}
	}
}

func TestSQLite(t *testing.T) {
	t.Run("round trip", func(t *testing.T) { testRoundTrip(t, openStore(t, ""), openStore(t, "")) })
	t.Run("contacts", func(t *testing.T) { testContacts(t, openStore(t, "")) })
	t.Run("long archive", func(t *testing.T) { testLongArchive(t, openStore(t, "")) })
}

func TestMySQL(t *testing.T) {
	for name, launch := range testenv.Databases { // one at a time, since shrinkLimits is for the whole package
		t.Run(name, func(t *testing.T) { testOnServer(t, launch) })
	}
}

func testOnServer(t *testing.T, launch testenv.Start) {
	server := launch(t)
	mysql := func(t *testing.T) *store.Store { return openStore(t, server.URL(t)) }
	t.Run("round trip", func(t *testing.T) { testRoundTrip(t, mysql(t), mysql(t)) })
	t.Run("from SQLite", func(t *testing.T) { testRoundTrip(t, openStore(t, ""), mysql(t)) })
	t.Run("to SQLite", func(t *testing.T) { testRoundTrip(t, mysql(t), openStore(t, "")) })
	t.Run("contacts", func(t *testing.T) { testContacts(t, mysql(t)) })
	t.Run("ejabberd", func(t *testing.T) { testEjabberd(t, server) })
	t.Run("ejabberd's oddities", func(t *testing.T) { testEjabberdOddities(t, server) })
	t.Run("ejabberd's archive", func(t *testing.T) { testEjabberdArchive(t, server) })
	t.Run("long archive", func(t *testing.T) { testLongArchive(t, mysql(t)) })
	t.Run("large record", func(t *testing.T) { testLargeRecord(t, server) })
}

func TestClientsSpellingOfXMLExportsStably(t *testing.T) {
	from := openStore(t, "")
	_, err := from.Import(t.Context(), []account.Dump{{JID: "ana@example.org", Documents: []account.Document{{Kind: account.Private, Node: "urn:p", ID: "p",
		Updated: time.Now(), XML: []byte(`<q:p xmlns:q="urn:p" q:a = "&#65;"><q:b></q:b><![CDATA[<]]>&#x3e;</q:p>`)}}}}, false)
	check(t, err)
	move(t, from, openStore(t, ""))
}

func TestFailedExportLeavesTheOldFile(t *testing.T) {
	file := writeFiles(t, "all.xml", "old")[0]
	_, err := ExportFile(t.Context(), openStore(t, ""), file, "example.org")
	left, _ := os.ReadDir(filepath.Dir(file))
	if text, _ := os.ReadFile(file); err == nil || string(text) != "old" || len(left) != 1 {
		t.Errorf("got %v, %q, %v", err, text, left)
	}
}

func TestExistingAccountIsReplacedOnlyIfAsked(t *testing.T) {
	db := openStore(t, "")
	mustImport(t, db, Options{}, writeFiles(t, "a.csv", twoAccounts)...)
	newer := writeFiles(t, "b.csv", "jid,password\nana@example.org,new\n")
	for _, o := range []Options{{}, {Overwrite: true, DryRun: true}} {
		if mustImport(t, db, o, newer...); !hasPassword(dumps(t, db)["ana@example.org"], "one") {
			t.Errorf("%+v changed the password", o)
		}
	}
	if mustImport(t, db, Options{Overwrite: true}, newer...); !hasPassword(dumps(t, db)["ana@example.org"], "new") {
		t.Error("the account was not replaced")
	}
}

func TestInterruptedImportIsFinishedByTheNext(t *testing.T) {
	const count = 3 * batchAccounts
	var users strings.Builder
	for i := range count {
		fmt.Fprintf(&users, "<user name='u%d'><query xmlns='jabber:iq:roster'><item jid='a@example.org'/></query></user>", i)
	}
	file, db := writeFiles(t, "a.xml", pie(users.String())), openStore(t, "")
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	first, err := Import(ctx, db, file, Options{Progress: func(int64, int64) { interrupt() }})
	if !errors.Is(err, context.Canceled) || first.Imported[kindAccounts] != batchAccounts || first.Bad > 0 {
		t.Fatalf("got %v, %v", first, err)
	}
	var done, total int64
	second, _ := mustImport(t, db, Options{Progress: func(d, t int64) { done, total = d, t }}, file...)
	wantCounts(t, second.Present, first.Imported)
	wantCounts(t, second.Imported, Counts{kindAccounts: count - batchAccounts, kindContacts: count - batchAccounts})
	if done == 0 || done != total {
		t.Errorf("the progress ended at %d of %d", done, total)
	}
}
