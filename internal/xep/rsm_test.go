package xep_test

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// hasItems gives ana the node "n", with items named 0, 1 and so on.
func hasItems(n int, payload string) xmpptest.Option {
	return xmpptest.Account("ana", func(d *account.Dump) {
		d.Documents = []account.Document{{Kind: account.PEPNode, Node: "n", XML: []byte(form("node_config", "max_items=max"))}}
		for i := range n {
			d.Documents = append(d.Documents, account.Document{Kind: account.PEPItem, Node: "n", ID: fmt.Sprint(i), XML: []byte(payload)})
		}
	})
}

func pageOf(items, set string) string {
	return pubsub("%s<set xmlns='http://jabber.org/protocol/rsm'>%s</set>", items, set)
}

// page returns the ids in an answer, and what its <set/> says as "index first last count".
func page(answer xmpptest.Element) (ids []string, set string) {
	s := answer.Child("pubsub", "set")
	said := []string{s.Child("first").Attr["index"], s.Child("first").Text, s.Child("last").Text, s.Child("count").Text}
	return strings.Fields(attributes(answer.Child("pubsub", "items"), "id")), strings.TrimSpace(strings.Join(said, " "))
}

const wholeNode = "<items node='n'/>"

func TestPEPItemsComeInPages(t *testing.T) { // XEP-0060 §6.5.4, XEP-0059 §2
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"), hasItems(300, note("x")))
	ben := srv.Login("ben")
	matches(t, ben.Get("ana@localhost", infoQuery).Child("query"), "<query xmlns='%s'><feature var='%s#rsm'/></query>", nsInfo, nsPubSub)
	for request, want := range map[string]struct {
		items int
		set   string
	}{
		pubsub(wholeNode):                                                   {300, ""},
		pageOf(wholeNode, ""):                                               {50, "0 0 49 300"},
		pageOf(wholeNode, "<max>1000</max>"):                                {250, "0 0 249 300"},
		pageOf(wholeNode, "<max>0</max>"):                                   {0, "300"},
		pageOf(wholeNode, "<after>289</after>"):                             {10, "290 290 299 300"},
		pageOf(wholeNode, "<after>299</after>"):                             {0, "300"},
		pageOf(wholeNode, "<max>2</max><before/>"):                          {2, "298 298 299 300"},
		pageOf(wholeNode, "<max>2</max><before>7</before>"):                 {2, "5 5 6 300"},
		pageOf(wholeNode, "<max>1</max><index>120</index>"):                 {1, "120 120 120 300"},
		pageOf("<items node='n' max_items='10'/>", "<max>4</max>"):          {4, "0 290 293 10"},
		pageOf("<items node='n'><item id='none'/></items>", "<max>4</max>"): {0, ""},
	} {
		ids, set := page(ben.Get("ana@localhost", request))
		equal(t, request, len(ids), want.items)
		equal(t, request, set, want.set)
	}
	refusedFor(t, ben.IQ("get", "ana@localhost", pageOf(wholeNode, "<max>ten</max>")), "bad-request", "<max/>")
	refusedFor(t, ben.IQ("get", "ana@localhost", pageOf(wholeNode, "<after>gone</after>")), "item-not-found", "<after/>")
	for _, set := range []string{"<max>0</max>", "<after>gone</after>"} { // a stranger learns neither the count nor an id
		refused(t, srv.Login("dan").IQ("get", "ana@localhost", pageOf(wholeNode, set)), "not-authorized")
	}
}

func TestDiscoveryComesInPages(t *testing.T) { // XEP-0059 §3
	srv := xmpptest.Start(t, xmpptest.Users("ana"), hasItems(120, note("x")), xmpptest.Components("a.localhost", "b.localhost"))
	ana := srv.Online("ana")
	ask := func(to, node, set string) xmpptest.Element {
		return ana.IQ("get", to, "<query xmlns='http://jabber.org/protocol/disco#items' "+node+"><set xmlns='http://jabber.org/protocol/rsm'>"+set+"</set></query>")
	}
	walk := func(to, node, size, attribute string) (pages []string) {
		for after := ""; len(pages) < 9; {
			list := ask(to, node, size+after).Child("query")
			if len(list.Children) == 1 {
				break
			}
			pages = append(pages, fmt.Sprint(len(list.Children)-1, ":", list.Children[0].Attr[attribute]))
			after = "<after>" + xmpptest.Escape(list.Child("set", "last").Text) + "</after>"
		}
		return pages
	}
	equal(t, "items", strings.Join(walk("ana@localhost", "node='n'", "", "name"), " "), "50:0 50:50 20:100")
	equal(t, "a resource and a node", strings.Join(walk("ana@localhost", "", "<max>1</max>", "node"), " "), "1: 1:n")
	equal(t, "services", strings.Join(walk("localhost", "", "<max>1</max>", "jid"), " "), "1:a.localhost 1:b.localhost")
	refused(t, ask("localhost", "", "<after>gone</after>"), "item-not-found")
}

func TestPEPPagesOfLargeItemsAreShorterAndMissNone(t *testing.T) {
	ana := xmpptest.Start(t, xmpptest.Users("ana"), hasItems(5, note(strings.Repeat("x", 10_000))),
		xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = 100_000 })).Login("ana")
	walk := func(next, edge string) (pages []string) {
		for key := ""; len(pages) < 5; {
			answer := ana.Get("", pageOf(wholeNode, fmt.Sprintf("<%s>%s</%[1]s>", next, key)))
			ids, _ := page(answer)
			if len(ids) == 0 {
				break
			}
			pages, key = append(pages, strings.Join(ids, "")), answer.Child("pubsub", "set", edge).Text
		}
		return pages
	}
	equal(t, "forward", strings.Join(walk("after", "last"), " "), "01 23 4")
	equal(t, "backward", strings.Join(walk("before", "first"), " "), "34 12 0")
	_, set := page(ana.Get("", pubsub(wholeNode)))
	equal(t, "without a set", set, "3 3 4 5")
}
