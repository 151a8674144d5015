package store

import (
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
)

func testAccounts(t *testing.T, e *env) {
	ctx := t.Context()
	is(t, errOf(e.Load(ctx, ana)), account.ErrNotFound)
	is(t, errOf(e.SetPassword(ctx, ana, password("x"))), account.ErrNotFound)

	old := account.Credentials{SHA1: password("old").SHA1}
	version := account.Version{Created: start.UnixMicro(), Revision: 1}
	equal(t, must(e.Create(ctx, ana, old)), account.Change{JID: ana, Version: version})
	is(t, errOf(e.Create(ctx, ana, password("other"))), account.ErrExists)
	equal(t, e.load(ana), &account.Record{JID: ana, Version: version, Credentials: old})

	must(e.Create(ctx, "keyless@other.test", account.Credentials{}))
	equal(t, must(e.LacksSHA256(ctx, "example.test")), true)
	equal(t, must(e.LacksSHA256(ctx, "other.test")), false)
	equal(t, must(e.AddKeys(ctx, "keyless@other.test", 0, password("x"))), account.Change{})
	equal(t, must(e.AddKeys(ctx, ana, 7, password("stale"))), account.Change{})
	equal(t, must(e.AddKeys(ctx, ana, 0, password("old"))).Revision, 2)
	equal(t, e.load(ana).Credentials, password("old"))
	equal(t, must(e.LacksSHA256(ctx, "example.test")), false)

	equal(t, must(e.SetPassword(ctx, ana, password("new"))).Revision, 3)
	equal(t, must(e.SetSuspended(ctx, ana, true)).Revision, 4)
	equal(t, must(e.SetSuspended(ctx, ana, true)), account.Change{})
	version.Revision = 4
	equal(t, e.load(ana), &account.Record{JID: ana, Version: version, Credentials: password("new"), PasswordEpoch: 1, Suspended: true})
}

func testJIDsCompareAsBytes(t *testing.T, e *env) {
	longest := strings.Repeat("a", maxPart) + "@" + strings.Repeat("b", maxPart)
	jids := []string{"e@x", "é@x", "E@x", "e@x ", "😀@x", "😁@x", `'; DROP TABLE accounts; -- \?@x`, "1@x", "1.0", "1", longest, longest[:maxBareJID-1] + "c"}
	e.create(jids...)
	for _, jid := range jids[1:] {
		e.relate(jids[0], jid, account.Listed, account.Listed)
		equal(t, e.load(jid).JID, jid)
	}
	equal(t, len(e.load(jids[0]).Contacts), len(jids)-1)
	is(t, errOf(e.Create(t.Context(), "a"+longest, password("x"))), ErrInvalid)
	is(t, errOf(e.Load(t.Context(), longest+"b")), account.ErrNotFound)
}

func testDeleteLeavesNothingToInherit(t *testing.T, e *env) {
	const dee, eve = "dee@example.test", "eve@example.test"
	ctx := t.Context()
	must(e.Import(ctx, []account.Dump{fullDump(ana)}, false))
	e.create(ben, cal, dee, eve)
	e.relate(ana, ben, account.Listed|account.Both, account.Listed|account.Both)
	e.relate(ana, cal, account.Listed|account.PendingOut, account.PendingIn)
	e.relate(dee, ana, account.Listed|account.Approved, 0) // nothing of ana's points to dee
	e.relate(eve, ana, account.Listed, 0)
	must(e.UpdateTokens(ctx, ana, "phone", 0, replaceWith(account.Token{Secret: "s"})))

	e.send(ana, fixtureMark())

	changes := must(e.Delete(ctx, ana))
	equal(t, len(changes), 4)
	equal(t, changes[0].JID == ana && changes[0].Deleted, true)
	for _, c := range changes[1:] {
		equal(t, c.Revision, 3)
		equal(t, e.load(c.JID).Version, c.Version)
	}
	for _, jid := range []string{ben, dee, eve} {
		equal(t, e.load(jid).Contacts, []account.Contact{{JID: ana, State: account.Listed}})
	}
	equal(t, len(e.load(cal).Contacts), 0)
	equal(t, e.relate(cal, ana, 0, 0).User.Requests, 0)
	for _, table := range append([]string{"entries", "waiting", "aliases"}, ownedTables...) {
		equal(t, e.count(table+" WHERE owner NOT IN (SELECT id FROM accounts)"), 0)
	}
	is(t, errOf(e.Delete(ctx, ana)), account.ErrNotFound)
	equal(t, must(e.DeletedAt(ctx, ana)), start)
	equal(t, must(e.DeletedAt(ctx, ben)), time.Time{})
}

func testVersionsRiseWhenClocksGoBack(t *testing.T, e *env) {
	e.create(ana)
	for range 3 {
		old := e.load(ana)
		e.elapsed.Add(int64(-time.Hour))
		deleted := must(e.Delete(t.Context(), ana))[0]
		created := must(e.Create(t.Context(), ana, password("next")))
		equal(t, deleted.After(old.Version) && created.Created > deleted.Created, true)
		equal(t, e.load(ana).Version, created.Version)
		equal(t, e.load(ana).PasswordEpoch, old.PasswordEpoch+1)
		equal(t, must(e.DeletedAt(t.Context(), ana)).IsZero(), false)
	}
}

func testList(t *testing.T, e *env) {
	e.create(cal, "bob@other.test", ana, ben)
	list := func(domain, after string, limit int) (jids []string) {
		for _, r := range must(e.List(t.Context(), domain, after, limit)) {
			equal(t, &r, e.load(r.JID))
			jids = append(jids, r.JID)
		}
		return jids
	}
	equal(t, list("example.test", "", 2), []string{ana, ben})
	equal(t, list("example.test", ben, 2), []string{cal})
	equal(t, list("", ben, 9), []string{"bob@other.test", cal})
}

func replaceWith(tokens ...account.Token) func([]account.Token) ([]account.Token, error) {
	return func([]account.Token) ([]account.Token, error) { return tokens, nil }
}

func testTokens(t *testing.T, e *env) {
	ctx := t.Context()
	e.create(ana)
	tokens := []account.Token{
		{Client: "phone", Mechanism: "HT-SHA-256-NONE", Secret: "z", Issued: start, Expires: start.Add(time.Hour), Used: true, Count: 1<<64 - 1},
		{Client: "phone", Secret: "a", Issued: start},
	}
	must(e.UpdateTokens(ctx, ana, "phone", 0, replaceWith(tokens[1])))
	equal(t, must(e.UpdateTokens(ctx, ana, "phone", 0, replaceWith(tokens...))), account.Change{})
	equal(t, must(e.UpdateTokens(ctx, ana, "phone", 0, replaceWith(tokens[1]))).Revision, 2) // a used one has gone
	must(e.UpdateTokens(ctx, ana, "phone", 0, replaceWith(tokens...)))
	equal(t, must(e.Tokens(ctx, ana, "phone")), tokens)
	equal(t, must(e.Tokens(ctx, ben, "phone")), nil)

	for i := 1; i <= maxClients; i++ {
		equal(t, len(must(e.Tokens(ctx, ana, "phone"))), 2)
		must(e.UpdateTokens(ctx, ana, strings.Repeat("c", i), 0, replaceWith(account.Token{Issued: start.Add(time.Second)})))
	}
	equal(t, must(e.Tokens(ctx, ana, "phone")), nil)
	equal(t, e.count("tokens"), maxClients)

	must(e.SetPassword(ctx, ana, password("new")))
	is(t, errOf(e.UpdateTokens(ctx, ana, "phone", 0, replaceWith(tokens...))), account.ErrNotFound)
	equal(t, e.count("tokens"), 0)
}
