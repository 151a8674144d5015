package transfer

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"xmppd/internal/auth"
)

const pieNamespaces = ` xmlns='urn:xmpp:pie:0' xmlns:xi='http://www.w3.org/2001/XInclude'`

func pie(users string) string {
	return "<server-data" + pieNamespaces + "><host jid='example.org'>" + users + "</host></server-data>"
}

func TestEachSpellingOfSCRAMKeys(t *testing.T) {
	credentials, err := auth.Derive("secret", 4096)
	check(t, err)
	once := func(b []byte) string { return base64.StdEncoding.EncodeToString(b) }
	twice := func(b []byte) string { return once([]byte(once(b))) }
	const form = `<user name='%s'><scram-credentials xmlns='urn:xmpp:pie:0#scram' mechanism='SCRAM-%s'><iter-count> 4096 </iter-count>
		<salt>%s</salt><server-key>%s</server-key><stored-key>
		%s</stored-key></scram-credentials></user>`
	k1, k256, long := credentials.SHA1, credentials.SHA256, make([]byte, 64)
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(
		fmt.Sprintf(form, "prosody", "SHA-1", once(k1.Salt), once(k1.ServerKey), once(k1.StoredKey))+
			fmt.Sprintf(form, "ejabberd", "SHA-1", twice(k1.Salt), twice(k1.ServerKey), twice(k1.StoredKey))+
			fmt.Sprintf(form, "ejabberd256", "SHA-256", twice(k256.Salt), twice(k256.ServerKey), twice(k256.StoredKey))+
			fmt.Sprintf(`<user name='older' password='scram:%s,%s,%s,4096'/>`, twice(k1.StoredKey), twice(k1.ServerKey), twice(k1.Salt))+
			`<user name='plain' password='secret'/>`+
			fmt.Sprintf(form, "sha512", "SHA-512", once(k1.Salt), once(long), once(long))+
			fmt.Sprintf(form, "broken", "SHA-1", "!", once(k1.ServerKey), once(k1.StoredKey))))...)
	all := dumps(t, db)
	for _, name := range []string{"prosody", "ejabberd", "ejabberd256", "older", "plain"} {
		if !hasPassword(all[name+"@example.org"], "secret") {
			t.Errorf("%s lost its password", name)
		}
	}
	wantProblems(t, problems, "sha512@example.org: the password is stored as SCRAM-SHA-512", "broken@example.org: the SCRAM salt is not base64")
	wantProblems(t, strings.Join(report.Notes, "\n"), "3 accounts of example.org have only SCRAM-SHA-1 keys. The domain withholds SCRAM-SHA-256",
		"1 account of example.org has only SCRAM-SHA-256", "2 accounts of example.org have no password")
}

func TestUserData(t *testing.T) {
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(`<user name='Ana' xmlns:q='urn:q'>
<presence type='subscribe' from='ben@example.org/desk'><status>hi</status></presence>
<query xmlns='jabber:iq:roster'><item jid='Ben@example.org' subscription='to' ask='subscribe'><group>A</group><group>A</group></item>
<item jid='@'/>
<item jid='cal@example.org' subscription='remove'/></query>
<query xmlns='jabber:iq:private'><q:p q:a='1'><!-- gone --><![CDATA[<&]]><z xmlns=''/><xi:include href='a.xml'/></q:p>
<twice xmlns='urn:t' a='1' a='2'/></query>
<query xmlns='jabber:iq:privacy'><default name='d'/><list name='d'><item type='jid' value='Spam.example' action='deny' order='1'/>
<item type='jid' value='loud@example.org' action='deny' order='2'><message/></item></list></query>
<offline-messages><message from='ben@example.org'><body>a</body><delay xmlns='urn:xmpp:delay' stamp='2020-01-02T03:04:05Z'/></message>
<iq/></offline-messages>
<pubsub xmlns='http://jabber.org/protocol/pubsub#owner'><configure node='n'><x xmlns='jabber:x:data'><field var='pubsub#title'/><field var='pubsub#access_model'><value>authorize</value></field></x></configure>
<affiliations node='n'><affiliation jid='ana@example.org' affiliation='owner'/><affiliation jid='ben@example.org' affiliation='outcast'/></affiliations>
<subscriptions node='n'><subscription jid='ben@example.org' subscribed='subscribed'/></subscriptions></pubsub>
<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='n'><item id='2'><q:b/></item><item id='1'><q:a/></item></items></pubsub>
<archive xmlns='urn:xmpp:pie:0#mam'><result/></archive>
<other xmlns='urn:other'/></user>`))...)
	wantAccount(t, dumps(t, db)["ana@example.org"],
		`ben@example.org to+in+listed "" ["A"] <status xmlns='jabber:client'>hi</status>`,
		"blocks spam.example",
		`private elements: urn:q p <p xmlns='urn:q' xmlns:ns1='urn:q' ns1:a='1'>&lt;&amp;<z xmlns=''/><include xmlns='http://www.w3.org/2001/XInclude' href='a.xml'/></p>`,
		`PEP nodes: n <x xmlns='jabber:x:data'><field var='pubsub#access_model'><value>whitelist</value></field></x>`,
		`PEP items: n 2 <b xmlns='urn:q'/>`, `PEP items: n 1 <a xmlns='urn:q'/>`, "PEP subscriptions: n ben@example.org",
		`<message from='ben@example.org'><body>a</body><delay xmlns='urn:xmpp:delay' stamp='2020-01-02T03:04:05Z'/></message>`)
	wantProblems(t, problems, `line 4: ana@example.org: contact: "@" is not a valid address`, `line 5: ana@example.org: contact "cal@example.org" has the subscription "remove"`,
		"line 7: ana@example.org: <twice> is not XML that a client can be sent", `line 9: ana@example.org: the rule about "loud@example.org"`,
		"line 11: ana@example.org: an offline message is <iq", `line 12: ana@example.org: PEP node "n" has the access model "authorize"`,
		`line 13: ana@example.org: ben@example.org is no longer "outcast"`, "line 16: ana@example.org: <result> in the archive is not", "line 17: ana@example.org: <other")
	wantCounts(t, report.LeftOut, Counts{kindContacts: 2, kindPrivate: 1, kindPrivacy: 1, kindMessages: 1, kindAffiliations: 1, kindArchive: 1, kindUnknown: 1})
}

func TestItemsWithoutConfigurationStayPrivate(t *testing.T) {
	db := openStore(t, "")
	_, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(`<user name='ana'>
		<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='n'><item id='1'><a xmlns='urn:a'/></item></items></pubsub></user>`))...)
	wantProblems(t, problems, "has no configuration")
	if got := describe(dumps(t, db)["ana@example.org"]); !strings.Contains(got, "<value>whitelist</value>") {
		t.Error(got)
	}
}

func TestIncludesStayInTheFolder(t *testing.T) {
	files := writeFiles(t,
		"export/main.xml", "<server-data"+pieNamespaces+"><xi:include href='example.org.xml'/></server-data>",
		"export/example.org.xml", "<host"+pieNamespaces+` jid='example.org'><xi:include href='users/zo%C3%AB.xml'/>
			<xi:include href='../outside.xml'/>
			<xi:include href='link.xml'/>
			<xi:include href='file:outside.xml'/>
			<xi:include href='example.org.xml'/>
			<xi:include href='missing.xml'/></host>`,
		"export/users/zoë.xml", "<user"+pieNamespaces+" name='zoë'><xi:include href='card.xml'/></user>",
		"export/users/card.xml", "<vCard xmlns='vcard-temp'/>",
		"outside.xml", "<user"+pieNamespaces+" name='outside'/>")
	folder := filepath.Dir(files[0])
	check(t, os.Symlink(files[4], filepath.Join(folder, "link.xml")))
	db := openStore(t, "")
	_, problems := mustImport(t, db, Options{}, files[0])
	wantProblems(t, problems, `line 2: cannot include "../outside.xml": only files in the export's own folder`, `line 3: cannot include "link.xml"`,
		`line 4: cannot include "file:outside.xml": only files`, "line 5: cannot include \"example.org.xml\": it has been read already", `line 6: cannot include "missing.xml"`)
	all := dumps(t, db)
	if wantAccount(t, all["zoë@example.org"], "vCards: <vCard xmlns='vcard-temp'/>"); len(all) != 1 {
		t.Errorf("got %v", all)
	}
}

func TestFolderIsReadOnceWhateverItsOrder(t *testing.T) {
	files := writeFiles(t,
		"host.xml", "<?xml version='1.0'?><host"+pieNamespaces+" jid='example.net'><user name='ana'/></host>",
		"main.xml", "<server-data"+pieNamespaces+"><xi:include href='host.xml'/></server-data>",
		"ben@example.org.xml", pie("<user name='ben'/>"), "notes.txt", "hello")
	for _, sources := range [][]string{{filepath.Dir(files[0])}, files[:3]} {
		report, problems := mustImport(t, openStore(t, ""), Options{}, sources...)
		wantProblems(t, problems)
		wantCounts(t, report.Imported, Counts{kindAccounts: 2})
	}
}

func TestCutFileKeepsOnlyWholeAccounts(t *testing.T) {
	whole := pie("<user name='ana'/>\n<user name='ben'><vCard xmlns='vcard-temp'/>\n</user>")
	included := "<user" + pieNamespaces + " name='cal'><xi:include href='missing.xml'/></user>"
	db := openStore(t, "")
	report, problems := mustImport(t, db, Options{Domain: "example.org"},
		writeFiles(t, "a.xml", whole[:strings.Index(whole, "</user>")], "b.xml", "<html/>", "c.xml", included)...)
	wantProblems(t, problems, "a.xml line 3: ben@example.org: not well-formed XML: unexpected EOF", "b.xml line 1: not an XEP-0227 export", "cannot include")
	if all := dumps(t, db); len(all) != 1 || all["ana@example.org"] == nil || report.Bad != 3 {
		t.Errorf("got %v, %v", all, report)
	}
}

func TestXMLEncodings(t *testing.T) {
	declared := func(name string) string {
		return "<?xml version='1.0' encoding='" + name + "'?>\r\n" + pie("<user name='søren'/>")
	}
	utf16, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(declared("UTF-8"))
	latin, _ := charmap.ISO8859_1.NewEncoder().String(declared("ISO-8859-1"))
	for _, text := range []string{utf16, latin, "\ufeff" + declared("UTF-8"), declared("UTF-16")} {
		db := openStore(t, "")
		if _, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", text)...); dumps(t, db)["søren@example.org"] == nil {
			t.Errorf("%.60q: %s", text, problems)
		}
	}
}

func TestDeepNestingCostsOneElement(t *testing.T) {
	db := openStore(t, "")
	deep := strings.Repeat("<a>", 2*maxDepth) + strings.Repeat("</a>", 2*maxDepth)
	_, problems := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie("<user name='ana'><vCard xmlns='vcard-temp'>"+deep+"</vCard></user><user name='ben'/>"))...)
	if wantProblems(t, problems, "nested more than"); len(dumps(t, db)) != 2 {
		t.Error("an account was lost")
	}
}

func TestOnlyAnOpenVCard4BecomesAVCard(t *testing.T) {
	const user = `<user name='%[1]s'><pubsub xmlns='http://jabber.org/protocol/pubsub#owner'><configure node='urn:xmpp:vcard4'>
		<x xmlns='jabber:x:data'><field var='pubsub#access_model'><value>%[1]s</value></field></x></configure></pubsub>
		<pubsub xmlns='http://jabber.org/protocol/pubsub'><items node='urn:xmpp:vcard4'><item id='current'><vcard xmlns='urn:ietf:params:xml:ns:vcard-4.0'>
		<fn><text>Ana</text></fn><n><surname>Li</surname><given>Ana</given><prefix/></n><url><uri>https://example.org/</uri></url>
		<tel><parameters><type><text>work</text></type></parameters><uri>tel:+1</uri></tel>
		<impp><uri>sip:ana</uri></impp><impp><uri>xmpp:ana@example.org</uri></impp></vcard></item></items></pubsub></user>`
	db := openStore(t, "")
	report, _ := mustImport(t, db, Options{}, writeFiles(t, "a.xml", pie(fmt.Sprintf(user, "open")+fmt.Sprintf(user, "presence")))...)
	const want = "vCards: <vCard xmlns='vcard-temp'><FN>Ana</FN><N><FAMILY>Li</FAMILY><GIVEN>Ana</GIVEN></N><URL>https://example.org/</URL>" +
		"<TEL><WORK/><NUMBER>+1</NUMBER></TEL><JABBERID>ana@example.org</JABBERID></vCard>\n"
	if got := describe(dumps(t, db)["open@example.org"]); !strings.HasPrefix(got, want) || report.Imported[kindVCards] != 1 {
		t.Errorf("%d vCards, and the open account holds\n%s", report.Imported[kindVCards], got)
	}
}

func TestProsodysOwnFolderIsNotTakenForAnExport(t *testing.T) {
	folder := filepath.Dir(writeFiles(t, "prosody.sqlite", "")[0])
	if _, err := Import(t.Context(), openStore(t, ""), []string{folder}, Options{}); err == nil || !strings.Contains(err.Error(), "prosody-migrator") {
		t.Errorf("got %v", err)
	}
}
