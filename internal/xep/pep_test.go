package xep_test

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

func TestPEPNotifiesThoseWhoAreEntitledAndInterested(t *testing.T) { // XEP-0163 §4
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Related("ana", "cat", account.To), xmpptest.Users("dan"))
	ana, ben := wanting(srv.Endpoint, "ana/desk", "mood"), wanting(srv.Endpoint, "ben/phone", "mood")
	left := wanting(srv.Endpoint, "ben/left", "mood")
	left.Send("<presence type='unavailable'/>")
	left.Sync()
	others := []*xmpptest.Client{
		left, srv.Online("ben/plain"), wanting(srv.Endpoint, "ben/other", "tune"),
		wanting(srv.Endpoint, "cat", "mood"), wanting(srv.Endpoint, "dan", "mood"),
	}
	matches(t, ana.Set("", publication("mood", "glad", note("glad"))), "<iq>%s</iq>", pubsub("<publish node='mood'><item id='glad'/></publish>"))
	equal(t, "to", ben.Await(news("ana", "mood", "glad")).Attr["to"], ben.JID)
	ana.Await(news("ana", "mood", "glad"))
	for _, c := range others {
		c.Never("<message/>")
	}
}

func TestPEPSendsALargeEventAsOneStanzaForAll(t *testing.T) { // RFC 6120 §8.1.1.1
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben", "cat", "dan"), blocks("ana", "dan"))
	ben, cat, dan := wanting(srv.Endpoint, "ben", "n"), wanting(srv.Endpoint, "cat", "n"), wanting(srv.Endpoint, "dan", "n")
	large := note(strings.Repeat("x", 50_000))
	srv.Login("ana").Set("", publication("n", "a", large))
	want := event("ana", "<items node='n'><item id='a'>"+large+"</item></items>")
	equal(t, "both got the same", ben.Await(want).String() == cat.Await(want).String(), true)
	dan.Never("<message/>")
}

func TestPEPSendsTheLastItemAtLoginOnly(t *testing.T) { // XEP-0163 §4.3.4
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
	ana := srv.Login("ana")
	publish(ana, "mood", "old", "max_items=max")
	publish(ana, "mood", "new")
	publish(ana, "tune", "song")
	ana.Close()

	ben := wanting(srv.Endpoint, "ben", "mood")
	matches(t, ben.Await(news("ana", "mood", "new")), "<message><delay xmlns='urn:xmpp:delay' stamp='*'/></message>")
	ver, info := interest("mood", "tune")
	announce(ben, "sha-1", ver, info)
	ben.Await(news("ana", "tune", "song"))
	ben.Never("<message/>")
	wanting(srv.Endpoint, "ana", "mood").Await(news("ana", "mood", "new"))
}

func TestPEPKeepsLastItemsFromThoseWhoMayNotHaveThem(t *testing.T) {
	owners := map[string]string{
		"private": "access_model=whitelist", "grouped": "access_model=roster", "quiet": "send_last_published_item=never",
		"blocker": "access_model=open", "blocked": "access_model=open", "unshared": "access_model=presence", "zoe": "access_model=presence",
	}
	options := []xmpptest.Option{blocks("blocker", "ben"), blocks("ben", "blocked")}
	for name := range owners {
		if name == "unshared" {
			options = append(options, xmpptest.Related("ben", name, account.From))
		} else {
			options = append(options, xmpptest.Mutual("ben", name))
		}
	}
	srv := xmpptest.Start(t, options...)
	for name, option := range owners {
		publish(srv.Login(name), "mood", "x", option)
	}
	ben := wanting(srv.Endpoint, "ben", "mood")
	ben.Await(news("zoe", "mood", "x")) // hers comes last
	ben.Never("<message/>")
}

func TestPEPSendsTheLastItemToANewSubscriber(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	ana, ben := srv.Online("ana"), wanting(srv.Endpoint, "ben", "nick")
	publish(ana, "nick", "Ana")
	ben.Send("<presence type='subscribe' to='ana@localhost'/>")
	ben.Never("<message/>")
	ana.Send("<presence type='subscribed' to='ben@localhost'/>")
	ben.Await(news("ana", "nick", "Ana"))
}

func TestPEPLastItemsComeAtTheReadersPace(t *testing.T) {
	const contacts = 80
	options := []xmpptest.Option{xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = 64 << 10 })}
	for i := range contacts {
		name := fmt.Sprint("user", i)
		options = append(options, xmpptest.Mutual("ben", name), xmpptest.Account(name, func(d *account.Dump) {
			d.Documents = []account.Document{
				{Kind: account.PEPNode, Node: "big", XML: []byte(form("node_config"))},
				{Kind: account.PEPItem, Node: "big", ID: "x", XML: []byte(note(strings.Repeat("x", 8<<10)))},
			}
		}))
	}
	ben := wanting(xmpptest.Start(t, options...).Endpoint, "ben", "big")
	for i := range contacts {
		ben.Await(event(fmt.Sprint("user", i), "<items node='big'/>"))
	}
	ben.Never("<message/>")
}

func TestPEPAccessModels(t *testing.T) { // XEP-0060 §4.5, §6.5.9
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "friend"), xmpptest.Mutual("ana", "contact"), xmpptest.Users("stranger"))
	models := []string{"open", "presence", "roster", "whitelist"}
	ana := srv.Online("ana")
	ana.Set("", "<query xmlns='jabber:iq:roster'><item jid='friend@localhost'><group>Friends</group></item></query>")
	for who, refusals := range map[string][]string{
		"ana":      {"", "", "", ""},
		"friend":   {"", "", "", "closed-node"},
		"contact":  {"", "", "not-in-roster-group", "closed-node"},
		"stranger": {"", "presence-subscription-required", "presence-subscription-required", "closed-node"},
	} {
		c := wanting(srv.Endpoint, who, models...)
		for i, model := range models {
			publish(ana, model, who, "access_model="+model, "roster_groups_allowed=Friends", "send_last_published_item=never")
			answer := c.IQ("get", "ana@localhost", pubsub("<items node='%s'/>", model))
			if refusals[i] == "" {
				matches(t, answer, "<iq>%s</iq>", pubsub("<items><item>%s</item></items>", note(who)))
			} else if !answer.Child("error", refusals[i]).Exists() {
				t.Fatalf("%s reads %s: got %v, want %s", who, model, answer, refusals[i])
			}
			if refusals[i] == "" && who != "stranger" {
				c.Await(news("ana", model, who))
			}
			c.Never("<message/>")
		}
	}
	equal(t, "nodes", attributes(srv.Login("contact").Get("ana@localhost", itemsQuery).Child("query"), "node"), "open presence")
}

func TestPEPPublishOptionsArePreconditions(t *testing.T) { // XEP-0060 §7.1.5, as XEP-0402 uses it
	ana := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana")
	publish(ana, "marks", "a", "persist_items=true", "max_items=max", "send_last_published_item=never", "access_model=whitelist")
	publish(ana, "marks", "b", "persist_items=1", "access_model=whitelist")
	for _, option := range []string{"access_model=open", "max_items=1", "colour=red"} {
		refused(t, ana.IQ("set", "", publication("marks", "c", note("c"), option)), "conflict", "precondition-not-met")
	}
	for _, option := range []string{"access_model=authorize", "max_items=-1", "persist_items=perhaps"} {
		refused(t, ana.IQ("set", "", publication("new", "c", note("c"), option)), "not-acceptable")
	}
	equal(t, "items", itemIDs(ana, "", "marks"), "a b")
	refused(t, ana.IQ("get", "", pubsub("<items node='new'/>")), "item-not-found")
}

func TestPEPNodeLife(t *testing.T) { // XEP-0060 §6.5, §7.2, §8
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := srv.Login("ana"), wanting(srv.Endpoint, "ben", "n")
	ana.Set("", pubsub("<create node='n'/><configure>%s</configure>", form("node_config", "max_items=3")))
	refused(t, ana.IQ("set", "", pubsub("<create node='n'/>")), "conflict")
	for _, id := range []string{"a", "b", "c", "d", "c"} {
		publish(ana, "n", id)
	}
	for request, want := range map[string]string{
		"<items node='n'/>": "b d c", "<items node='n' max_items='2'/>": "d c", "<items node='n'><item id='d'/></items>": "d",
		"<items node='n'><item id='a'/><item id='b'/><item id='c'/></items>": "b c", "<items node='n'><item id='a'/></items>": "",
	} {
		equal(t, request, attributes(ben.Get("ana@localhost", pubsub("%s", request)).Child("pubsub", "items"), "id"), want)
	}
	equal(t, "discovered", attributes(ben.Get("ana@localhost", "<query xmlns='"+nsItems+"' node='n'/>").Child("query"), "name"), "b d c")
	matches(t, ben.Get("ana@localhost", "<query xmlns='"+nsInfo+"' node='n'/>"), "<iq><query xmlns='%s'><identity type='leaf'/></query></iq>", nsInfo)

	ana.Set("", pubsub("<retract node='n' notify='true'><item id='d'/></retract>"))
	ben.Await(event("ana", "<items node='n'><retract id='d'/></items>"))
	refused(t, ana.IQ("set", "", pubsub("<retract node='n'><item id='d'/></retract>")), "item-not-found")

	const limit = "<x xmlns='jabber:x:data' type='form'><field var='pubsub#max_items'><value>%d</value></field></x>"
	matches(t, ana.Get("", owner("<default/>")), "<iq>%s</iq>", owner("<default>"+limit+"</default>", 1))
	matches(t, ana.Get("", owner("<configure node='n'/>")), "<iq>%s</iq>", owner("<configure>"+limit+"</configure>", 3))
	ana.Set("", owner("<configure node='n'>%s</configure>", form("node_config", "max_items=1", "colour=red")))
	equal(t, "trimmed", itemIDs(ana, "", "n"), "c")

	ana.Set("", owner("<purge node='n'/>"))
	ben.Await(event("ana", "<purge node='n'/>"))
	equal(t, "purged", itemIDs(ana, "", "n"), "")
	made := ana.Set("", pubsub("<publish node='n'><item>%s</item></publish>", note("x"))).Child("pubsub", "publish", "item")
	matches(t, made, "<item xmlns='%s' id='%s'/>", nsPubSub, itemIDs(ana, "", "n"))

	ana.Set("", owner("<delete node='n'/>"))
	ben.Await(event("ana", "<delete node='n'/>"))
	refused(t, ben.IQ("get", "ana@localhost", pubsub("<items node='n'/>")), "item-not-found")
	ana.Set("", pubsub("<create node='n'/>"))
	equal(t, "after deletion", itemIDs(ana, "", "n"), "")
}

func TestPEPNodeThatKeepsNothingOrSendsNoPayloads(t *testing.T) { // XEP-0060 §4.3
	ana := wanting(xmpptest.Start(t, xmpptest.Users("ana")).Endpoint, "ana", "brief", "terse")
	publish(ana, "brief", "a", "persist_items=false")
	ana.Await(news("ana", "brief", "a"))
	refused(t, ana.IQ("get", "", pubsub("<items node='brief'/>")), "feature-not-implemented", "unsupported")
	publish(ana, "terse", "a", "deliver_payloads=false")
	equal(t, "payloads", len(ana.Await(event("ana", "<items><item id='a'/></items>")).Child("event", "items", "item").Children), 0)
}

func TestPEPRefusals(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := srv.Login("ana"), srv.Login("ben")
	publish(ana, "n", "a")
	for request, want := range map[string][]string{
		pubsub("<publish><item/></publish>"):                {"bad-request", "nodeid-required"},
		pubsub("<publish node='n'/>"):                       {"bad-request", "item-required"},
		publication("n", "b", ""):                           {"bad-request", "payload-required"},
		publication("n", "b", note("1")+note("2")):          {"bad-request", "invalid-payload"},
		publication(strings.Repeat("n", 1024), "b", "<a/>"): {"not-acceptable"},
		pubsub("<retract node='n'/>"):                       {"bad-request", "item-required"},
		pubsub("<create/>"):                                 {"not-acceptable", "nodeid-required"},
		pubsub("<dance/>"):                                  {"bad-request"},
		owner("<affiliations node='n'/>"):                   {"feature-not-implemented", "unsupported"},
		owner("<delete node='none'/>"):                      {"item-not-found"},
	} {
		refused(t, ana.IQ("set", "", request), want[0], want[1:]...)
	}
	for _, request := range []string{
		publication("n", "b", note("b")), pubsub("<retract node='n'><item id='a'/></retract>"), pubsub("<create node='m'/>"),
		owner("<delete node='n'/>"), owner("<purge node='n'/>"), owner("<configure node='n'>%s</configure>", form("node_config", "access_model=open")),
	} {
		refused(t, ben.IQ("set", "ana@localhost", request), "forbidden")
	}
	equal(t, "items", itemIDs(ana, "", "n"), "a")
}

func TestPEPTextStaysText(t *testing.T) {
	const name = `a'<b>&"`
	ana := wanting(xmpptest.Start(t, xmpptest.Users("ana")).Endpoint, "ana")
	escaped := xmpptest.Escape(name)
	ana.Send("<iq type='set' id='p' xmlns:p='test:outer'>%s</iq>", publication(escaped, escaped, "<p:note p:a='1'/>", "title="+escaped))
	ana.Await("<iq type='result' id='p'/>")
	item := ana.Get("", pubsub("<items node='%s'/>", escaped)).Child("pubsub", "items", "item")
	equal(t, "id", item.Attr["id"], name)
	equal(t, "namespace", item.Child("note").NS, "test:outer")
	equal(t, "title", attributes(ana.Get("", itemsQuery).Child("query"), "name"), name)
}

func TestPEPExplicitSubscription(t *testing.T) { // XEP-0060 §6.1, §6.2
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"))
	ana, ben, dan := srv.Login("ana"), wanting(srv.Endpoint, "ben", "n"), srv.Online("dan")
	publish(ana, "n", "a", "access_model=open")
	ben.Await(news("ana", "n", "a"))
	refused(t, dan.IQ("set", "ana@localhost", pubsub("<subscribe node='n' jid='ben@localhost'/>")), "bad-request", "invalid-jid")
	for _, c := range []*xmpptest.Client{ben, dan} {
		matches(t, c.Set("ana@localhost", pubsub("<subscribe node='n' jid='%s'/>", c.Bare())), "<iq>%s</iq>", pubsub("<subscription subscription='subscribed'/>"))
		c.Await(news("ana", "n", "a"))
		equal(t, "listed", attributes(c.Get("ana@localhost", pubsub("<subscriptions/>")).Child("pubsub", "subscriptions"), "jid"), c.Bare())
	}
	publish(ana, "n", "b")
	for _, c := range []*xmpptest.Client{ben, dan} {
		c.Await(news("ana", "n", "b"))
		c.Never(news("ana", "n", "b")) // once, even if its capabilities ask too
	}

	ana.Set("", owner("<configure node='n'>%s</configure>", form("node_config", "access_model=presence")))
	publish(ana, "n", "c")
	dan.Never("<message/>")
	refused(t, dan.IQ("set", "ana@localhost", pubsub("<unsubscribe node='n' jid='dan@localhost'/>")), "unexpected-request", "not-subscribed")
	refused(t, dan.IQ("set", "ana@localhost", pubsub("<subscribe node='n' jid='dan@localhost'/>")), "not-authorized")

	plain := srv.Online("ben/plain")
	publish(ana, "n", "d")
	plain.Await(news("ana", "n", "d"))
	plain.Set("ana@localhost", pubsub("<unsubscribe node='n' jid='ben@localhost'/>"))
	publish(ana, "n", "e")
	plain.Never("<message/>")
}

func TestPEPSubscriberCannotFillANode(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana", "dan"), xmpptest.Limits(func(l *limits.Limits) { l.Resources = 2 }))
	publish(srv.Login("ana"), "n", "a", "access_model=open")
	dan := srv.Login("dan")
	for _, resource := range []string{"1", "2", "2"} {
		dan.Set("ana@localhost", pubsub("<subscribe node='n' jid='dan@localhost/%s'/>", resource))
	}
	refused(t, dan.IQ("set", "ana@localhost", pubsub("<subscribe node='n' jid='dan@localhost/3'/>")), "policy-violation", "too-many-subscriptions")
}

func TestPEPQuota(t *testing.T) {
	ana := wanting(xmpptest.Start(t, xmpptest.Users("ana"), quota(10_000)).Endpoint, "ana", "second")
	large := note(strings.Repeat("x", 9_000))
	ana.Set("", publication("first", "a", large))
	refused(t, ana.IQ("set", "", publication("second", "a", note(strings.Repeat("x", 1_000)))), "resource-constraint")
	ana.Never("<message/>")
	refused(t, ana.IQ("get", "", pubsub("<items node='second'/>")), "item-not-found")
	ana.Set("", publication("first", "b", large)) // it takes the place of the other
	ana.Set("", owner("<delete node='first'/>"))
	ana.Set("", publication("second", "a", large))
}

func TestPEPTruncatesALongAnswerAndSaysSo(t *testing.T) { // XEP-0060 §6.5.4
	ana := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = 100_000 })).Login("ana")
	for _, id := range []string{"a", "b", "c"} {
		ana.Set("", publication("n", id, note(strings.Repeat("x", 10_000)), "max_items=max"))
	}
	answer := ana.Get("", pubsub("<items node='n'/>")).Child("pubsub")
	equal(t, "items", attributes(answer.Child("items"), "id"), "b c")
	equal(t, "count", answer.Child("set", "count").Text, "3")
}

func TestPEPReadsImportedNodes(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Account("ana", func(d *account.Dump) {
		d.Documents = []account.Document{
			{Kind: account.PEPNode, Node: "lax", XML: []byte(form("node_config", "colour=red", "max_items=lots", "persist_items=true"))},
			{Kind: account.PEPItem, Node: "lax", ID: "empty"},
			{Kind: account.PEPNode, Node: "odd", XML: []byte(form("node_config", "max_items=lots", "access_model=authorize"))},
		}
	}))
	ben := srv.Login("ben")
	equal(t, "items", itemIDs(ben, "ana@localhost", "lax"), "empty")
	refused(t, ben.IQ("get", "ana@localhost", pubsub("<items node='odd'/>")), "not-allowed", "closed-node")
}
