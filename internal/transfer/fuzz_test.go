package transfer

import (
	"bytes"
	"log/slog"
	"testing"
	"time"

	"xmppd/internal/stanza"
	"xmppd/internal/store"
)

func FuzzImportXML(f *testing.F) {
	f.Add(pie(`<user name='ana'><scram-credentials xmlns='urn:xmpp:pie:0#scram' mechanism='SCRAM-SHA-1'><iter-count>4096</iter-count><salt>c2FsdA==</salt>
		<server-key>AAAAAAAAAAAAAAAAAAAAAAAAAAA=</server-key><stored-key>AAAAAAAAAAAAAAAAAAAAAAAAAAA=</stored-key></scram-credentials>
		<query xmlns='jabber:iq:roster'><item jid='ben@example.org' name='B' subscription='to' ask='subscribe' approved='1'><group>A</group></item></query>
		<presence type='subscribe' from='cal@example.org'><status>hi</status></presence></user>`))
	f.Add(pie(`<user name='ana' xmlns:q='urn:q'><vCard xmlns='vcard-temp'><FN xml:lang='en'>A&#13;</FN></vCard>
		<query xmlns='jabber:iq:private'><q:p q:a='1'><![CDATA[<&]]><z xmlns=''/></q:p></query>
		<query xmlns='jabber:iq:privacy'><default name='d'/><list name='d'><item type='jid' value='spam.example' action='deny' order='1'/></list></query>
		<offline-messages><message from='ben@example.org'><body>a</body><delay xmlns='urn:xmpp:delay' stamp='2020-01-02T03:04:05Z'/></message></offline-messages></user>`))
	f.Add(pie(`<user name='ana'><pubsub xmlns='http://jabber.org/protocol/pubsub#owner'><configure node='n'><x xmlns='jabber:x:data'>
		<field var='pubsub#access_model'><value>open</value></field></x></configure>
		<subscriptions node='n'><subscription jid='ben@example.org' subscription='subscribed'/></subscriptions></pubsub>
		<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='n'><item id='1'><a xmlns='urn:a'/></item></items></pubsub>
		<extras xmlns='xmppd:pie:0' suspended='true'><last stamp='2020-01-02T03:04:05Z'>bye</last><document kind='4' node='n' id='1' stamp='2021-01-02T03:04:05Z'/></extras></user>`))
	f.Add("<?xml version='1.0' encoding='ISO-8859-1'?>" + pie("<user name='s\xf8ren' password='p'/><xi:include href='input'/>"))
	f.Fuzz(func(t *testing.T, text string) { survivesExport(t, openFuzzStore(t), text) })
}

func FuzzImportCSV(f *testing.F) {
	f.Add("jid,password\r\ncal@example.org,\"a,\"\"b\"\r\n")
	f.Add("Our people\n\nGroup; Contact ;JID;Name\nWork;ben@example.org;ana;\"B\nB\"\n;gone;ana\n")
	f.Add("ana@example.org\tben@example.org\tB\xe9n\n")
	f.Add("\xff\xfej\x00i\x00d\x00,\x00c\x00o\x00n\x00t\x00a\x00c\x00t\x00\n\x00a\x00n\x00a\x00,\x00b\x00e\x00n\x00")
	f.Fuzz(func(t *testing.T, text string) {
		db := openFuzzStore(t)
		mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie("<user name='ana'/><user name='ben'/>"))...)
		survivesExport(t, db, text)
	})
}

func openFuzzStore(t *testing.T) *store.Store {
	db, err := store.Open(t.Context(), store.Options{DataDir: t.TempDir(), Log: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

// survivesExport allows a file to be refused, but not to break an import that has begun. Whatever came in must go out
// and in again with no fault and no change.
func survivesExport(t *testing.T, db *store.Store, text string) {
	if report, err := Import(t.Context(), db, writeFiles(t, "input", text), Options{Domain: "example.org"}); report == nil {
		return
	} else if err != nil {
		t.Fatal(err)
	}
	first := export(t, db)
	report, problems := mustImport(t, db, Options{Overwrite: true}, writeFiles(t, "again.xml", first)...)
	if second := export(t, db); report.Bad > 0 || second != first {
		t.Errorf("the export\n%s\ngave %s\n%s", first, problems, second)
	}
}

// FuzzEjabberdColumns covers the values that are parsed out of ejabberd's tables: XML, keys, times and Erlang terms.
func FuzzEjabberdColumns(f *testing.F) {
	for _, seed := range []string{`<message xml:lang='en' xmlns:q='urn:q' q:a=''><body>&lt;&#13;</body><z xmlns=''/></message>`,
		`[<<"a">>,<<"é"/utf8>>,<<195,169>>]`, "001700:000001:000002", "scram:AAAAAAAAAAAAAAAAAAAAAAAAAAA=,AAAAAAAAAAAAAAAAAAAAAAAAAAA=,c2FsdA==,4096"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		e := newAccount(place{}, stanza.Trusted("ana@example.org"), nil)
		e.settlePassword(e.setPasswordAttribute(value))
		form := nodeForm()
		form.addField("pubsub#access_model", optionValues(value)...)
		e.reject(e.place, kindNodes, e.addNode(e.place, "n", form))
		if el, err := parseElement(value, ""); err == nil {
			e.reject(e.place, kindItems, e.addItem("n", "1", el, unixTime(value)))
			e.reject(e.place, kindMessages, e.addMessage(el, unixTime(value)))
		}
		for _, doc := range e.finish(time.Now()).dump.Documents {
			el, err := parseElement(string(doc.XML), "")
			check(t, err)
			if again, err := el.stored(""); err != nil || !bytes.Equal(again, doc.XML) {
				t.Errorf("%q is read back as %q, %v", doc.XML, again, err)
			}
		}
	})
}
