package xep_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const (
	nsNick    = "http://jabber.org/protocol/nick"
	nsDevices = "eu.siacs.conversations.axolotl.devicelist"
)

var phoneNodes = []string{nsMetadata, nsNick, nsDevices}

func storedNode(node, id, payload string, settings ...string) []account.Document {
	return []account.Document{
		{Kind: account.PEPNode, Node: node, XML: []byte(form("node_config", settings...))},
		{Kind: account.PEPItem, Node: node, ID: id, XML: []byte(payload)},
	}
}

func hasNode(who, node, id, payload string, settings ...string) xmpptest.Option {
	return xmpptest.Account(who, func(d *account.Dump) {
		d.Documents = append(d.Documents, storedNode(node, id, payload, settings...)...)
	})
}

func isPhone(who string) []xmpptest.Option {
	return []xmpptest.Option{
		hasNode(who, nsMetadata, hashOf(who), metadata(who)), hasNode(who, nsData, hashOf(who), note("picture")),
		hasNode(who, nsNick, who, note(who)), hasNode(who, nsDevices, "current", note("current"), "access_model=open"),
	}
}

// The store counts the change feed's polls as calls, so this fails only if every one of many logins adds a call.
func TestReconnectOfAPhoneCostsNoSQL(t *testing.T) {
	owners := []string{"ana", "online"}
	for i := range 40 { // more than are served in one turn, and all offline
		owners = append(owners, fmt.Sprint("user", i))
	}
	options := []xmpptest.Option{xmpptest.FakeClock(), xmpptest.Unthrottled(), xmpptest.Mutual("ana", "plain")}
	for _, who := range owners {
		if options = append(options, isPhone(who)...); who != "ana" {
			options = append(options, xmpptest.Mutual("ana", who))
		}
	}
	srv := xmpptest.Start(t, options...)
	srv.Online("online")
	xmpptest.Eventually(t, "a login has cost no SQL", func() bool {
		before := srv.Store().Health().Calls
		ana := wanting(srv.Endpoint, "ana", append(phoneNodes, "test:unused")...)
		defer ana.Close()
		got := map[string]bool{}
		for range len(owners) * len(phoneNodes) {
			e := ana.AwaitFunc("a last item", func(e xmpptest.Element) bool { return e.Name == "message" })
			got[e.Attr["from"]+e.Child("event", "items").Attr["node"]] = true
		}
		equal(t, "different items", len(got), len(owners)*len(phoneNodes))
		return srv.Store().Health().Calls == before
	})
}

func TestPresenceOfAPhoneIsBroadcastOnceWithItsAvatar(t *testing.T) { // XEP-0398 §4
	srv := xmpptest.Start(t, append(isPhone("ana"), xmpptest.Mutual("ana", "ben"))...)
	ben := srv.Online("ben")
	for _, login := range []string{"cold", "warm"} {
		ana := wanting(srv.Endpoint, "ana/"+login, phoneNodes...)
		ana.Await(news("ana", nsNick, "ana"))
		publish(ana, nsNick, "ana") // has the account read again
		ana.Close()
		matches(t, ben.Await("<presence from='%s'/>", ana.JID), "<presence>%s</presence>", update(hashOf("ana")))
		equal(t, "the next presence", ben.Await("<presence from='%s'/>", ana.JID).Attr["type"], "unavailable")
	}
}

// lastItems logs in and returns the ids and payloads of the last items, by owner. The account needs the contact zoe,
// whose node "zz" is read last.
func lastItems(e xmpptest.Endpoint, who string, nodes ...string) map[string]string {
	c := wanting(e, who, append(nodes, "zz")...)
	defer c.Close()
	c.Await(news("zoe", "zz", "end"))
	items := map[string]string{}
	for _, e := range c.Drain() {
		if item := e.Child("event", "items", "item"); item.Exists() {
			items[strings.TrimSuffix(e.Attr["from"], "@localhost")] += item.Attr["id"] + ":" + item.Child("note").Text
		}
	}
	return items
}

func endsLastItems(readers ...string) []xmpptest.Option {
	options := []xmpptest.Option{hasNode("zoe", "zz", "end", note("end"))}
	for _, who := range readers {
		options = append(options, xmpptest.Mutual(who, "zoe"))
	}
	return options
}

// Two owners do the same, one to a node that is kept in memory and one to a node that is always read from the database.
func TestKeptLastItemsAreThoseOfTheDatabase(t *testing.T) {
	srv := xmpptest.Start(t, append(endsLastItems("ben", "kept", "twin"),
		xmpptest.Mutual("ben", "kept"), xmpptest.Mutual("ben", "twin"), xmpptest.Unthrottled())...)
	nodes := map[string]string{"kept": nsNick, "twin": "test:twin"}
	set := func(setting string) string {
		return owner("<configure node='NODE'>%s</configure>", form("node_config", strings.Fields(setting)...))
	}
	const blockBen = "block xmlns='urn:xmpp:blocking'><item jid='ben@localhost'/></"
	publications := []string{
		publication("NODE", "a", note("1")), publication("NODE", "a", note("2")), publication("NODE", "b", note("&lt;3")),
		publication("NODE", "c", note(strings.Repeat("long", 300))), publication("NODE", "d", note(strings.Repeat("huge", 5000))),
	}
	restrictions := []string{
		pubsub("<retract node='NODE'><item id='a'/></retract>"), pubsub("<retract node='NODE' notify='0'><item id='b'/></retract>"),
		owner("<purge node='NODE'/>"), owner("<delete node='NODE'/>"), "<" + blockBen + "block>",
		set("access_model=whitelist"), set("access_model=roster"), set("access_model=roster roster_groups_allowed=Friends"),
		set("send_last_published_item=on_sub"), set("deliver_notifications=0"), set("deliver_payloads=0"), set("persist_items=0"),
	}
	remedies := []string{
		"<un" + blockBen + "unblock>", "<query xmlns='jabber:iq:roster'><item jid='ben@localhost'><group>Friends</group></item></query>",
		set("access_model=presence max_items=3 send_last_published_item=on_sub_and_presence deliver_notifications=1 deliver_payloads=1 persist_items=1"),
	}
	random, outcomes := rand.New(rand.NewPCG(1, 2)), map[string]bool{}
	do := func(requests ...string) {
		own := map[string]string{}
		for who, node := range nodes {
			c := srv.Login(who)
			for _, request := range requests {
				c.IQ("set", "", strings.ReplaceAll(request, "NODE", node)) // both may be refused
			}
			c.Close()
			own[who] = lastItems(srv.Endpoint, who, node)[who]
		}
		got := lastItems(srv.Endpoint, "ben", nsNick, "test:twin")
		if outcomes[got["kept"]] = true; got["kept"] != got["twin"] || own["kept"] != own["twin"] {
			t.Fatalf("after %.300q\nthe contact gets %.20q\nthe owners get %.20q", requests, got, own)
		}
	}
	for _, restriction := range restrictions {
		for _, i := range random.Perm(len(publications))[:2] {
			do(publications[i])
		}
		do(publications[1], publications[2])
		do(restriction)
		do(remedies...)
	}
	for _, want := range []string{"", "a:2", "b:<3", "b:"} {
		equal(t, "some login got "+want, outcomes[want], true)
	}
}

func TestKeptLastItemsFollowAnImportAndADeletion(t *testing.T) {
	srv := xmpptest.Start(t, append(endsLastItems("ben"), xmpptest.Mutual("ana", "ben"), hasNode("ana", nsNick, "old", note("old")))...)
	gets := func(want string) func() bool {
		return func() bool { return lastItems(srv.Endpoint, "ben", nsNick)["ana"] == want }
	}
	equal(t, "the first item", gets("old:old")(), true)
	ana := account.Dump{JID: "ana@localhost", Contacts: []account.Contact{{JID: "ben@localhost", State: account.Listed | account.Both}}}
	ana.Documents = storedNode(nsNick, "new", note("new"))
	if _, err := srv.Store().Import(t.Context(), []account.Dump{ana}, true); err != nil {
		t.Fatal(err)
	}
	xmpptest.Eventually(t, "the imported item is sent", gets("new:new"))
	if _, err := srv.Store().Delete(t.Context(), ana.JID); err != nil {
		t.Fatal(err)
	}
	xmpptest.Eventually(t, "a deleted account sends nothing", gets(""))
}

func TestLastItemsOfAnAccountWithVeryManyNodes(t *testing.T) {
	options := append(endsLastItems("ben"), xmpptest.Mutual("ana", "ben"), hasNode("ana", nsNick, "a", note("1")))
	for i := range 200 {
		options = append(options, hasNode("ana", fmt.Sprint("n", i), "b", note("2")))
	}
	equal(t, "items", lastItems(xmpptest.Start(t, options...).Endpoint, "ben", nsNick, "n199")["ana"], "a:1b:2")
}

func TestKeptLastItemsComeAtTheReadersPace(t *testing.T) {
	const contacts = 150
	options := []xmpptest.Option{xmpptest.Users("dan"), xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = 64 << 10 })}
	for i := range contacts {
		name := fmt.Sprint("user", i)
		options = append(options, xmpptest.Mutual("ben", name), hasNode(name, nsNick, "x", note(strings.Repeat("x", 600))))
	}
	srv := xmpptest.Start(t, options...)
	ver, info := interest(nsNick)
	announce(srv.Login("dan"), "sha-1", ver, info)
	for range 2 { // from the database, and then from memory
		ben := srv.Login("ben")
		ben.EnableResumption() // so that output counts until it is acknowledged
		ben.Send("<presence><c xmlns='http://jabber.org/protocol/caps' node='test' hash='sha-1' ver='%s'/></presence>", ver)
		from := map[string]bool{}
		for range contacts {
			from[ben.Await("<message/>").Attr["from"]] = true
			ben.Ack()
		}
		equal(t, "owners", len(from), contacts)
		ben.Never("<message/>")
		ben.Close()
	}
}
