package transfer

import (
	"bufio"
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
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
	f.Add(pie(`<user name='ana'><offline-messages><message/><message><stanza-id xmlns='urn:xmpp:sid:0' by='ana@example.org' id='b'/></message></offline-messages>
		<archive xmlns='urn:xmpp:pie:0#mam'>` + result("a", "2020-01-02T03:04:05Z", "to='ben@example.org'") + result("b", "2020-01-02T03:04:05Z", "from='ben@example.org/x'") + `</archive>
		<prefs xmlns='urn:xmpp:mam:2' default='roster'><never><jid>ben@example.org</jid></never></prefs>
		<push-service xmlns='xmppd:pie:0' jid='push.example.org' node='n'><x xmlns='jabber:x:data'/></push-service></user>`))
	f.Add("<?xml version='1.0' encoding='ISO-8859-1'?>" + pie("<user name='s\xf8ren' password='p'/><xi:include href='input'/>"))
	fuzzFile(f)
}

func FuzzImportCSV(f *testing.F) {
	f.Add("jid,password\r\ncal@example.org,\"a,\"\"b\"\r\n")
	f.Add("Our people\n\nGroup; Contact ;JID;Name\nWork;ben@example.org;ana;\"B\nB\"\n;gone;ana\n")
	f.Add("ana@example.org\tben@example.org\tB\xe9n\n")
	f.Add("\xff\xfej\x00i\x00d\x00,\x00c\x00o\x00n\x00t\x00a\x00c\x00t\x00\n\x00a\x00n\x00a\x00,\x00b\x00e\x00n\x00")
	fuzzFile(f)
}

// fuzzFile allows a file to be refused. Whatever is taken from it must go out and come in again with no fault and no
// change. It leaves out the database and key derivation, which would take nearly all of the time.
func fuzzFile(f *testing.F) {
	name := filepath.Join(f.TempDir(), "input")
	f.Fuzz(func(t *testing.T, text string) {
		for _, e := range readEntries(t, name, text) {
			if e.dump == nil {
				continue
			}
			first := exportAlone(t, e.dump)
			again := readEntries(t, name, first)
			if len(again) != 1 || again[0].dump == nil || again[0].faulty() {
				t.Fatalf("the export is refused:\n%s", first)
			}
			if second := exportAlone(t, again[0].dump); second != first {
				t.Errorf("the export\n%s\ncomes back as\n%s", first, second)
			}
		}
	})
}

func exportAlone(t *testing.T, d *account.Dump) string {
	var text strings.Builder
	out := bufio.NewWriter(&text)
	out.WriteString(startTag("host xmlns='"+nsPIE+"'", "jid", stanza.Trusted(d.JID).Domain()))
	check(t, cmp.Or(writeUser(out, d, nil, Counts{}), out.Flush()))
	return text.String() + "</host>"
}

// readEntries is the reading goroutine's part of an import. Each side of mutual contacts becomes an account.
func readEntries(t *testing.T, name, text string) (entries []*entry) {
	check(t, os.WriteFile(name, []byte(text), 0o600))
	seen, err := openSeenSet()
	check(t, err)
	defer seen.close()
	queue := make(chan batch, len(text)/batchAccounts+1)
	im := &importer{Options: Options{Domain: "example.org"}, ctx: t.Context(), now: time.Now(), seen: seen, queue: queue, sides: sorter{runBytes: runBytes}}
	defer im.sides.close()
	source, err := im.openPath(name)
	if err != nil {
		return nil
	}
	check(t, source.read())
	check(t, im.flush())
	close(queue)
	for b := range queue {
		entries = append(entries, b.entries...)
	}
	check(t, im.eachBatch(func(sides [][]string) error {
		for _, fields := range sides {
			c := account.Contact{JID: fields[1], State: account.Both | account.Listed}
			if fields[2] == tagOwn {
				c.Name, c.Groups = fields[6], slices.Compact(slices.Sorted(slices.Values(fields[7:])))
			}
			entries = append(entries, &entry{dump: &account.Dump{JID: fields[0], Contacts: []account.Contact{c}}})
		}
		return nil
	}))
	return entries
}

// FuzzEjabberdColumns covers the values that are parsed out of ejabberd's tables: XML, keys, times and Erlang terms.
func FuzzEjabberdColumns(f *testing.F) {
	for _, seed := range []string{`<message xml:lang='en' xmlns:q='urn:q' q:a=''><body>&lt;&#13;</body><z xmlns=''/></message>`,
		`[<<"a">>,<<"é"/utf8>>,<<195,169>>]`, "001700:000001:000002", "scram:AAAAAAAAAAAAAAAAAAAAAAAAAAA=,AAAAAAAAAAAAAAAAAAAAAAAAAAA=,c2FsdA==,4096"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		e := newAccount(place{}, stanza.Trusted("ana@example.org"), nil)
		e.settlePassword(e.setPasswordAttribute(value, &Options{}))
		e.reject(e.place, kindNodes, e.addNodeWith(e.place, "n", []form.Field{{Var: accessModel, Values: optionValues(value)}}))
		if el, err := parseElement(value, ""); err == nil {
			e.reject(e.place, kindItems, e.addItem("n", "1", el, unixTime(value)))
			e.reject(e.place, kindMessages, e.addMessage(e.place, el, unixTime(value)))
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
