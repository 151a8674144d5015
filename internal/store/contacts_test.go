package store

import (
	"errors"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
)

func testPair(t *testing.T, e *env) {
	ctx := t.Context()
	e.create(ana, ben)
	item := account.Contact{JID: ben, State: account.Listed | account.PendingOut, Name: "Ben 'B' \\", Groups: []string{"a,b", "友"}}
	request := account.Contact{JID: ana, State: account.PendingIn, Request: []byte("<status>hi</status>")}
	ask := func(p *account.Pair) error {
		p.User.Contact, p.Contact.Contact = item, request
		return nil
	}

	refused := errors.New("refused")
	is(t, errOf(e.UpdatePair(ctx, ana, ben, func(p *account.Pair) error { return errors.Join(ask(p), refused) })), refused)
	equal(t, len(e.load(ana).Contacts), 0)

	p := must(e.UpdatePair(ctx, ana, ben, ask))
	equal(t, p.User.Changed && p.Contact.Changed, true)
	equal(t, p.User.Version, e.load(ana).Version)
	equal(t, e.load(ana).Contacts, []account.Contact{item})
	equal(t, e.load(ben).Contacts, []account.Contact{{JID: ana, State: account.PendingIn}})
	equal(t, must(e.Requests(ctx, ben)), []account.Contact{request})
	equal(t, must(e.Requests(ctx, ana)), nil)

	equal(t, must(e.UpdatePair(ctx, ana, ben, func(*account.Pair) error { return nil })), &account.Pair{
		User:    account.Side{Owner: ana, Exists: true, Contact: item, Contacts: 1, Version: p.User.Version},
		Contact: account.Side{Owner: ben, Exists: true, Contact: request, Requests: 1, Version: p.Contact.Version},
	})
	p = must(e.UpdatePair(ctx, ana, ben, func(p *account.Pair) error {
		p.User.Contact.Groups[0] = "edited in place"
		return nil
	}))
	equal(t, []uint64{p.User.Version.Revision, p.Contact.Version.Revision}, []uint64{3, 2})

	e.relate(ana, ben, 0, 0)
	equal(t, e.count("contacts"), 0)
	for _, other := range []string{"nobody@example.test", ana} {
		p = e.relate(ana, other, account.Listed, account.Both)
		equal(t, p.User.Changed && !p.Contact.Exists && !p.Contact.Changed, true)
	}
	equal(t, e.count("contacts"), 2)
	equal(t, p.User.Contacts, 1)
}

func testBlocked(t *testing.T, e *env) {
	e.create(ana, ben)
	block := func(list ...string) (account.Change, error) {
		return e.UpdateBlocked(t.Context(), ana, func([]string) ([]string, error) { return list, nil })
	}
	for entry, blocks := range map[string]bool{ben: true, "example.test": true, ben + "/desk": false, cal: false} {
		must(block(entry))
		p := e.relate(ben, ana, 0, 0)
		equal(t, []bool{p.User.Blocks, p.Contact.Blocks}, []bool{false, blocks})
	}
	long := strings.Repeat("x", maxFullJID-1)
	equal(t, must(block(long+"b", long+"a", long+"b")).Revision, 6)
	equal(t, must(block(long+"a", long+"b")), account.Change{})
	equal(t, e.load(ana).Blocked, []string{long + "a", long + "b"})
	is(t, errOf(block(long+"ab")), ErrInvalid)

	e.limit(func(l *limits.Limits) { l.Contacts = 2 })
	is(t, errOf(block("a", "b", "c")), account.ErrQuota)
	must(block())
	equal(t, e.load(ana).Blocked, nil)
}
