package e2e

import (
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const overRosterBytes = `xmppd_limited_total{limit="roster-bytes"}`

func rosterBytes(n int) xmpptest.Option {
	return xmpptest.Limits(func(l *limits.Limits) { l.RosterBytes = n })
}

// wordy gives ana n contacts, each in one group.
func wordy(n int, group string) xmpptest.Option {
	return xmpptest.Account("ana", func(d *account.Dump) {
		for _, name := range names("c", n) {
			d.Contacts = append(d.Contacts, account.Contact{JID: xmpptest.JID(name), State: account.Listed, Groups: []string{group}})
		}
	})
}

func namedItem(contact, name string) string {
	return rosterItem(`<item jid='` + contact + `@localhost' name='` + name + `'/>`)
}

func TestRosterIsLimitedAsItIsSent(t *testing.T) {
	const sent = len(`<item jid='a@localhost' name='' subscription='none'/>`) + 100*len("&amp;")
	srv := start(t, xmpptest.Users("ana", "ben"), rosterBytes(2*sent))
	ana, name := srv.Online("ana"), strings.Repeat("&amp;", 100)
	ana.Set("", namedItem("a", name))
	refused(t, ana.IQ("set", "", namedItem("b", name+"x")), "policy-violation")
	ana.Set("", namedItem("b", name))
	refused(t, ana.IQ("set", "", namedItem("a", name+"x")), "policy-violation")
	for _, kind := range []string{"subscribe", "subscribed"} { // these add an item too
		ana.Send(`<presence to='ben@localhost' type='%s'/>`, kind)
		refused(t, ana.Await(`<presence type='error'/>`), "policy-violation")
	}
	if items, counted := len(ana.Roster()), srv.Metric(overRosterBytes); items != 2 || counted != 4 {
		t.Errorf("the roster has %d items, and %d refusals were counted", items, counted)
	}
	srv.Online("ben").Send(`<presence to='ana@localhost' type='subscribe'/>`) // a request is no item
	ana.Await(`<presence type='subscribe'/>`)
}

func TestRosterOverItsLimitLoadsAndShrinks(t *testing.T) {
	srv := start(t, wordy(100, strings.Repeat("g", 1000)), rosterBytes(10_000))
	ana := srv.Login("ana")
	if n := len(ana.Roster()); n != 100 {
		t.Fatalf("the roster has %d items", n)
	}
	refused(t, ana.IQ("set", "", namedItem("new", "")), "policy-violation")
	ana.Set("", namedItem("c0", "shorter"))
	ana.Await(rosterPush, `jid='c0@localhost' name='shorter'`)
	ana.Set("", rosterItem(`<item jid='c1@localhost' subscription='remove'/>`))
	ana.Send(`<presence to='c2@localhost' type='subscribe'/>`)
	version := ana.Await(rosterPush, `jid='c2@localhost' ask='subscribe'`).Child("query").Attr["ver"]

	since := `<query xmlns='jabber:iq:roster' ver='` + version + `'/>` // RFC 6121 §2.6.3
	if ana.Get("", since).Child("query").Exists() {
		t.Error("the version in a push is not current")
	}
	ana.Set("", rosterItem(`<item jid='c3@localhost'><group>`+strings.Repeat("h", 1000)+`</group></item>`))
	if n := len(ana.Get("", since).Child("query").Children); n != 99 {
		t.Errorf("after a long item changed, the old version gets %d items", n)
	}
}

func TestBlockListIsLimitedAsItIsSent(t *testing.T) {
	long := func(name string) string { return name + "@localhost/" + strings.Repeat("r", 1000) }
	srv := start(t, rosterBytes(10_000), xmpptest.Account("ana", func(d *account.Dump) {
		for _, name := range names("c", 50) {
			d.Blocked = append(d.Blocked, long(name))
		}
	}))
	ana := srv.Login("ana")
	edit := func(verb string, names ...string) xmpptest.Element {
		var items string
		for _, name := range names {
			items += `<item jid='` + long(name) + `'/>`
		}
		return ana.IQ("set", "", `<`+verb+` xmlns='urn:xmpp:blocking'>`+items+`</`+verb+`>`)
	}
	if n := len(ana.Get("", `<blocklist xmlns='urn:xmpp:blocking'/>`).Child("blocklist").Children); n != 50 {
		t.Fatalf("the list has %d items", n)
	}
	refused(t, edit("block", "new"), "policy-violation")
	want(t, edit("block", "c0"), `<iq type='result'/>`)
	want(t, edit("unblock", "c0"), `<iq type='result'/>`)
	ana.Await(`<iq type='set'><unblock xmlns='urn:xmpp:blocking'><item jid='%s'/></unblock></iq>`, long("c0"))
	want(t, edit("unblock"), `<iq type='result'/>`)
	want(t, edit("block", names("d", 9)...), `<iq type='result'/>`)
	refused(t, edit("block", "tenth"), "policy-violation")
	if n := srv.Metric(overRosterBytes); n != 2 {
		t.Errorf("%d refusals were counted", n)
	}
}
