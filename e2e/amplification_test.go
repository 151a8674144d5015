package e2e

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/store"
	"xmppd/internal/transfer"
	"xmppd/internal/xmpptest"
)

// awkward is XML that is spelled as briefly as it can be, so that any other spelling is longer.
type awkward struct {
	declarations string // for the stanza, of the prefixes a and b
	children     string // that use them
	text         string // of under 1,000 bytes when it is read
	value        string // likewise, with its quotes
}

func newAwkward(random *rand.Rand) awkward {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	run := func(most int, units ...string) string { // mostly of one unit, which is the worst case
		return strings.Repeat(pick(units...), most/2+random.IntN(most/2)) + pick(units...)
	}
	w := awkward{
		declarations: ` xmlns:a='urn:` + run(900, "x", `"`, ">") + `' xmlns:b="urn:b` + run(900, "y", "'") + `"`,
		text: pick(run(900, "'", `"`, ">", "\t", "\n"), "<![CDATA["+run(900, "<", "&")+"]]>",
			run(150, "]]&gt;", "&#13;", "<![CDATA[<]]>")),
		value: pick(`'`+run(900, `"`, ">")+`'`, `"`+run(300, "'", "&#9;", "&#34;'")+`"`),
	}
	for range 1 + random.IntN(3) {
		w.children += pick(
			run(250, "<a:c/>", "<c b:d=''/>", "<a:c/><b:c/>", "<c/>"),
			"<a:c xmlns='urn:"+run(900, "z")+"'>"+run(150, "<c/>", "<b:c/>", "<b:c><c/></b:c>")+"</a:c>",
			"<a:c xmlns=''>"+run(250, "<c/>", "<c a:d=''/>")+"</a:c>",
			"<c d="+w.value+">"+w.text+"</c>")
	}
	return w
}

// fill replaces the words in capitals.
func (w awkward) fill(template string) string {
	return strings.NewReplacer(" DECLARATIONS", w.declarations, "CHILDREN", w.children, "TEXT", w.text, "VALUE", w.value).Replace(template)
}

// A path is one way in which the server copies what ana sends.
type path struct {
	name     string
	send     string
	reader   string // who logs in before, or else
	later    string // who logs in after, and
	asks     string // what that reader sends
	want     string
	cleanUp  string // from ana
	archived bool   // what is stored adds up from round to round
}

const (
	inIQ       = `<iq type='set' id='set' DECLARATIONS>`
	asking     = `<iq type='get' id='get' to='ana@localhost'>`
	nsPubSub   = `xmlns='http://jabber.org/protocol/pubsub'`
	wrapped    = `<w xmlns='jabber:client'>CHILDREN</w>`
	publishing = inIQ + `<pubsub ` + nsPubSub + `><publish node='n'><item id=VALUE>` + wrapped + `</item></publish></pubsub></iq>`
	published  = `<items node='n'><item id=VALUE>` + wrapped + `</item></items>`
	requesting = `<presence type='subscribe' to='dan@localhost' DECLARATIONS><status>TEXT</status>CHILDREN</presence>`
	requested  = `<presence type='subscribe' DECLARATIONS><status>TEXT</status>CHILDREN</presence>`
	cancelling = `<presence type='unsubscribe' to='dan@localhost'/>`
	anyStanza  = `id=VALUE DECLARATIONS>CHILDREN`
	labelled   = `<query xmlns='jabber:iq:roster'><item jid='c@localhost' name=VALUE><group>TEXT</group></item></query>`
	prefixed   = `<v:vCard xmlns:v='vcard-temp'><v:FN>TEXT</v:FN>CHILDREN</v:vCard>`
	hidden     = `<query xmlns='jabber:iq:private'><p:p xmlns:p='urn:p' xmlns='jabber:client'>CHILDREN</p:p></query>`
)

var paths = []path{
	{name: "broadcast", send: `<presence ` + anyStanza + `</presence>`, reader: "ben", want: `<presence ` + anyStanza + `</presence>`},
	{name: "mended presence", send: `<presence ` + anyStanza + `<show/></presence>`, later: "ben", want: `<presence ` + anyStanza + `</presence>`},
	{name: "directed", send: `<presence to='dan@localhost' ` + anyStanza + `</presence>`, reader: "dan", want: `<presence ` + anyStanza + `</presence>`},
	{name: "request", send: requesting, reader: "dan", want: requested, cleanUp: cancelling},
	{name: "stored request", send: requesting, later: "dan", want: requested, cleanUp: cancelling},
	{name: "offline", send: `<message to='dan@localhost' ` + anyStanza + `</message>`, later: "dan", want: `<message ` + anyStanza + `</message>`},
	{
		name: "carbon", archived: true, send: `<message to='ana@localhost/desk' type=VALUE DECLARATIONS><body/>CHILDREN</message>`,
		reader: "ana", want: `<message><sent xmlns='urn:xmpp:carbons:2'><forwarded xmlns='urn:xmpp:forward:0'>` +
			`<message xmlns='jabber:client' DECLARATIONS>CHILDREN</message></forwarded></sent></message>`,
	},
	{name: "error", send: `<presence/>`, later: "dan", asks: `<iq type='get' ` + anyStanza + `</iq>`, want: `<iq type='error' id=VALUE/>`},
	{name: "roster push", send: inIQ + labelled + `</iq>`, reader: "ana", want: `<iq type='set'>` + labelled + `</iq>`},
	{
		name: "last activity", send: `<presence/><presence type='unavailable'><status>TEXT</status></presence>`, later: "ben",
		asks: asking + `<query xmlns='jabber:iq:last'/></iq>`, want: `<iq><query xmlns='jabber:iq:last' seconds='*'/></iq>`,
	},
	{name: "vCard", send: inIQ + prefixed + `</iq>`, later: "dan", asks: asking + `<vCard xmlns='vcard-temp'/></iq>`, want: `<iq DECLARATIONS>` + prefixed + `</iq>`},
	{
		name: "vCard with a photo", later: "ben", asks: asking + `<vCard xmlns='vcard-temp'/></iq>`,
		send: inIQ + strings.Replace(prefixed, "CHILDREN", "CHILDREN<v:PHOTO><v:BINVAL>AAAA</v:BINVAL></v:PHOTO>", 1) + `</iq>`,
		want: `<iq DECLARATIONS>` + strings.Replace(prefixed, "CHILDREN", "CHILDREN<v:PHOTO><v:BINVAL>AAAA</v:BINVAL></v:PHOTO>", 1) + `</iq>`,
	},
	{
		name: "private XML", send: inIQ + hidden + `</iq>`, later: "ana",
		asks: asking + `<query xmlns='jabber:iq:private'><p xmlns='urn:p'/></query></iq>`, want: `<iq DECLARATIONS>` + hidden + `</iq>`,
	},
	{
		name: "PEP item", send: publishing, later: "ben", asks: asking + `<pubsub ` + nsPubSub + `><items node='n'/></pubsub></iq>`,
		want: `<iq DECLARATIONS><pubsub ` + nsPubSub + `>` + published + `</pubsub></iq>`,
	},
	{
		name: "PEP event", reader: "ana",
		send: `<iq type='set' id='c'><pubsub ` + nsPubSub + `><create node='n'/></pubsub></iq>` +
			`<iq type='set' id='s'><pubsub ` + nsPubSub + `><subscribe node='n' jid='ana@localhost/reader'/></pubsub></iq>` + publishing,
		want:    `<message DECLARATIONS><event xmlns='http://jabber.org/protocol/pubsub#event'>` + published + `</event></message>`,
		cleanUp: `<iq type='set' id='d'><pubsub xmlns='http://jabber.org/protocol/pubsub#owner'><delete node='n'/></pubsub></iq>`,
	},
}

func TestNothingIsAmplified(t *testing.T) {
	for seed, p := range paths {
		t.Run(p.name, func(t *testing.T) {
			dir := t.TempDir()
			srv := start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"), xmpptest.DataDir(dir), xmpptest.Unthrottled())
			db, copied := openStore(t, dir), openStore(t, t.TempDir())
			ana, random := srv.Login("ana/desk"), rand.New(rand.NewPCG(5, uint64(seed)))
			earlier := map[string]int{}
			for range 10 {
				w := newAwkward(random)
				sent := len(w.fill(p.send + p.asks))
				within := func(what string, size, times int) {
					t.Helper()
					if p.archived && what != "sent on" {
						size, earlier[what] = size-earlier[what], size
					}
					if size > times*sent+addedByServer {
						t.Fatalf("%d bytes came in, and %d were %s: %.3000s", sent, size, what, w.fill(p.send))
					}
				}
				var reader *meteredClient
				if p.reader != "" {
					reader = logInMetered(srv, p.reader)
					reader.Sync()
					reader.conn.read = 0
				}
				ana.Send(w.fill(p.send))
				ana.Drain()
				within("stored", storedBytes(t, db), 2)
				within("exported", move(t, db, copied), 4)
				within("imported", storedBytes(t, copied), 4)
				if reader == nil {
					reader = logInMetered(srv, p.later)
				}
				reader.Send(w.fill(p.asks))
				reader.Await(w.fill(p.want))
				within("sent on", reader.conn.read, 2)
				reader.Close()
				ana.Send(p.cleanUp)
				ana.Sync()
			}
		})
	}
}

// addedByServer is room for addresses, keys, dates and the like, which do not grow with a stanza.
const addedByServer = 4 << 10

type meter struct {
	net.Conn
	read int
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Conn.Read(p)
	m.read += n
	return n, err
}

type meteredClient struct {
	*xmpptest.Client
	conn *meter
}

func logInMetered(srv *xmpptest.Server, user string) *meteredClient {
	c := srv.Login(user + "/reader")
	c.Roster()
	c.Set("", `<enable xmlns='urn:xmpp:carbons:2'/>`)
	conn := &meter{Conn: c.Conn}
	c.Conn = conn
	c.Send(`<presence/>`)
	return &meteredClient{c, conn}
}

func openStore(t *testing.T, dir string) *store.Store {
	t.Helper()
	db, err := store.Open(t.Context(), store.Options{DataDir: dir})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

func storedBytes(t *testing.T, db *store.Store) (size int) {
	t.Helper()
	err := db.Export(t.Context(), func(d *account.Dump) error {
		for _, c := range d.Contacts {
			size += len(c.Name) + len(strings.Join(c.Groups, "")) + len(c.Request)
		}
		for _, doc := range d.Documents {
			size += len(doc.Node) + len(doc.ID) + len(doc.XML)
		}
		for _, m := range d.Waiting {
			size += len(m.XML)
		}
		if d.Archive != nil {
			for m, err := range d.Archive {
				if err != nil {
					return err
				}
				size += len(m.XML)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return size
}

// move exports one store into another, and returns the size of the file.
func move(t *testing.T, from, to *store.Store) int {
	t.Helper()
	var xml strings.Builder
	file := filepath.Join(t.TempDir(), "all.xml")
	_, err := transfer.Export(t.Context(), from, &xml, "")
	if err = cmp.Or(err, os.WriteFile(file, []byte(xml.String()), 0o600)); err == nil {
		_, err = transfer.Import(t.Context(), to, []string{file}, transfer.Options{Overwrite: true, Problem: func(line string) { t.Error(line) }})
	}
	if err != nil {
		t.Fatal(err)
	}
	return xml.Len()
}

func TestPrivateElementsCannotEachRepeatALongNamespace(t *testing.T) {
	ana := start(t, xmpptest.Users("ana")).Login("ana")
	elements := "<a:" + strings.Join(names("e", 32), "/><a:") + "/>"
	query := func(nsBytes int) string {
		return fmt.Sprintf(`<query xmlns='jabber:iq:private' xmlns:a='urn:%s'>%s</query>`, strings.Repeat("x", nsBytes), elements)
	}
	ana.Set("", query(30))
	refused(t, ana.IQ("set", "", query(1000)), "not-acceptable")
}

func TestRequestThatWasStoredBloatedStillArrives(t *testing.T) {
	child := `<a:b xmlns:a='urn:` + strings.Repeat("x", 7500) + `'/>`
	dir := t.TempDir()
	srv := start(t, xmpptest.DataDir(dir), xmpptest.Related("ana", "ben", account.PendingOut), xmpptest.Account("ben", func(d *account.Dump) {
		d.Contacts[0].Request = []byte(strings.Repeat(child, 300) + `<show xmlns='jabber:client'>online</show><status xmlns='jabber:client'>hi</status>`)
	}))
	if size := move(t, openStore(t, dir), openStore(t, t.TempDir())); size > 2*defaults.PresenceBytes {
		t.Errorf("the export has %d bytes", size)
	}
	ben := logInMetered(srv, "ben")
	request := ben.Await(`<presence type='subscribe' from='ana@localhost'><status>hi</status></presence>`)
	if request.Child("show").Exists() || ben.conn.read > 2*defaults.PresenceBytes {
		t.Errorf("ben read %d bytes: %v", ben.conn.read, request)
	}
	ben.Send(`<presence type='subscribed' to='ana@localhost'/>`)
	ben.Await(rosterPush, `jid='ana@localhost' subscription='from'`)
}
