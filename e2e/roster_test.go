package e2e

import (
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestRosterItemLife(t *testing.T) { // RFC 6121 §2.3 to §2.5
	srv := start(t, xmpptest.Users("ana"))
	desk, phone, uninterested := srv.Online("ana/desk"), srv.Login("ana/phone"), srv.Login("ana/tv")
	phone.Roster()
	change := func(set, pushed string) xmpptest.Element {
		t.Helper()
		desk.Set("", rosterItem(set))
		desk.Await(`<iq type='set'>` + rosterItem(pushed) + `</iq>`)
		push := phone.Await(`<iq type='set' id='*'><query xmlns='jabber:iq:roster' ver='*'>` + pushed + `</query></iq>`)
		if from := push.Attr["from"]; from != "" && from != "ana@localhost" { // §2.1.6
			t.Errorf("pushed from %q", from)
		}
		return srv.Login("ana").Roster()["ben@elsewhere.example"]
	}
	const named = `<item jid='ben@elsewhere.example' name='B &lt;&amp;&apos;😀'><group>A&amp;B</group><group>work</group></item>`
	want(t, change(named, named), strings.Replace(named, "<item", "<item xmlns='jabber:iq:roster' subscription='none'", 1))

	item := change(`<item jid='BEN@elsewhere.example' subscription='both' ask='subscribe' approved='true'/>`,
		`<item jid='ben@elsewhere.example' subscription='none' ask='!' approved='!' name='!'/>`)
	if !item.Exists() || len(item.Children) > 0 {
		t.Errorf("an update replaces the groups, but the item is %v", item)
	}
	const remove = `<item jid='ben@elsewhere.example' subscription='remove'/>`
	if item := change(remove, remove); item.Exists() {
		t.Errorf("%v is still there", item)
	}
	uninterested.Never(`<iq type='set'/>`)
}

func TestRosterErrors(t *testing.T) { // RFC 6121 §2.3.3, §2.5.3
	srv := start(t, xmpptest.Users("ana"), xmpptest.Mutual("ben", "cy"))
	ana := srv.Login("ana")
	long := strings.Repeat("n", 10_000)
	for _, tc := range []struct{ items, condition string }{
		{``, "bad-request"},
		{`<item/>`, "bad-request"},
		{`<item jid='a@localhost'/><item jid='b@localhost'/>`, "bad-request"},
		{`<item jid='a@localhost'><group>g</group><group>g</group></item>`, "bad-request"},
		{`<item jid='a@localhost'><group/></item>`, "not-acceptable"},
		{`<item jid='a@localhost' name='` + long + `'/>`, "not-acceptable"},
		{`<item jid='a@localhost'><group>` + long + `</group></item>`, "not-acceptable"},
		{`<item jid='a@@localhost'/>`, "jid-malformed"},
		{`<item jid='a@localhost' subscription='remove'/>`, "item-not-found"},
	} {
		if got := ana.IQ("set", "", rosterItem(tc.items)); got.Condition() != tc.condition {
			t.Errorf("%.80s: got %v, want %s", tc.items, got, tc.condition)
		}
	}
	refused(t, ana.IQ("set", "ben@localhost", rosterItem(`<item jid='a@localhost'/>`)), "forbidden")
	want(t, ana.IQ("get", "ben@localhost", rosterItem("")), `<iq type='error'/>`)
	if items := ana.Roster(); len(items) > 0 {
		t.Errorf("refused changes left %v", items)
	}
}

func TestRosterVersions(t *testing.T) { // RFC 6121 §2.6
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ana := srv.Login("ana")
	since := func(version string) xmpptest.Element {
		return srv.Login("ana").Get("", `<query xmlns='jabber:iq:roster' ver='`+version+`'/>`).Child("query")
	}
	first := since("").Attr["ver"]
	if first == "" || since(first).Exists() || len(since("unknown").Children) != 1 {
		t.Fatalf("version %q: a current one gets an empty result, any other the roster", first)
	}

	ana.Get("", `<query xmlns='jabber:iq:roster' ver='`+first+`'/>`) // an empty result makes it interested too
	srv.Online("ben").Send(`<presence to='ana@localhost' type='unsubscribed'/>`)
	second := ana.Await(rosterPush, `subscription='from'`).Child("query").Attr["ver"]
	want(t, since(first), `<query xmlns='jabber:iq:roster' ver='`+second+`'><item subscription='from'/></query>`)
	if since(second).Exists() {
		t.Error("the version in a push is not current")
	}
}

func TestRemovingAContactCancelsBothSubscriptions(t *testing.T) { // RFC 6121 §2.5.2
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
	ana.Await(available, ben.JID)
	ben.Await(available, ana.JID)
	ana.Set("", rosterItem(`<item jid='ben@localhost' subscription='remove'/>`))
	ben.Await(`<presence from='ana@localhost' type='unsubscribe'/>`)
	ben.Await(`<presence from='ana@localhost' type='unsubscribed'/>`)
	ben.Await(rosterPush, `jid='ana@localhost' subscription='none'`)
	ben.Await(gone, ana.JID)
	ana.Await(gone, ben.JID)

	ana.Send(status("secret"))
	ana.Sync()
	ben.Never(status("secret"))
}
