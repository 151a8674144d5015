package store

import (
	"strconv"
	"strings"
	"testing"

	"xmppd/internal/account"
)

func testPEPSummary(t *testing.T, e *env) {
	e.create(ana, ben)
	kept := account.KeptNodes[1]
	node := func(name string) account.Document {
		return account.Document{Owner: ana, Kind: account.PEPNode, Node: name, XML: []byte("<x xmlns='jabber:x:data'/>")}
	}
	item := func(node, id, text string) account.Document {
		return account.Document{Owner: ana, Kind: account.PEPItem, Node: node, ID: id, XML: []byte("<a>" + text + "</a>"), Updated: start}
	}
	last := func() (xml string) {
		for item := range e.load(ana).PEP.Items {
			equal(t, item.Updated.Unix(), start.Unix())
			xml += string(item.AppendTo(nil))
		}
		return xml
	}
	must(e.put(node(kept), node("tune"), item(kept, "z", "old")))
	equal(t, must(e.put(item(kept, "ë", "友"))).Revision, 3)
	equal(t, must(e.put(item("tune", "a", "song"))), account.Change{})
	equal(t, last(), "<item id='ë'><a>友</a></item>")
	summary := e.load(ana).PEP
	equal(t, summary.Stored("tune", false) && !summary.Stored(kept, false) && !summary.Stored("absent", false), true)
	equal(t, e.load(ben).PEP, "")

	must(e.put(item(kept, "long", strings.Repeat("x", maxSummarisedBytes))))
	equal(t, last() == "" && e.load(ana).PEP.Stored(kept, false), true)
	change := must(e.UpdateDocuments(t.Context(), ana, func(d account.Documents) error { return errOf(d.Delete(account.PEPItem, kept, "long", "ë")) }))
	equal(t, change.Revision, 5)
	equal(t, last(), "<item id='z'><a>old</a></item>")

	var many []account.Document
	for i := range maxSummarisedNodes {
		many = append(many, node(strconv.Itoa(i)))
	}
	must(e.put(many...))
	equal(t, last(), "<item id='z'><a>old</a></item>")
	equal(t, e.load(ana).PEP.Stored("any", false), true)
}

func testPrefsAndPushAreInTheRecord(t *testing.T, e *env) {
	e.create(ana, ben)
	prefs := account.Prefs{Default: account.ArchiveRoster, Never: []string{strings.Repeat("ë", 500) + "@example.test"}}
	for i := range maxSummarisedBytes / 20 {
		prefs.Always = append(prefs.Always, strconv.Itoa(1000+i)+"@example.test")
	}
	equal(t, must(e.put(account.Document{Owner: ana, Kind: account.ArchivePrefs, XML: prefs.AppendTo(nil)})).Revision, 2)
	equal(t, e.load(ana).HasPush, false)
	equal(t, must(e.put(account.Document{Owner: ana, Kind: account.PushService, Node: "push.test", ID: "a"})).Revision, 3)
	equal(t, e.load(ana).Prefs, prefs)
	equal(t, e.load(ana).HasPush && !e.load(ben).HasPush && e.load(ana).PEP == "", true)
	equal(t, e.load(ben).Prefs, account.Prefs{})
	change := must(e.UpdateDocuments(t.Context(), ana, func(d account.Documents) error { return errOf(d.Delete(account.PushService, "push.test")) }))
	equal(t, change.Revision == 4 && !e.load(ana).HasPush, true)
}
