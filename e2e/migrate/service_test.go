package migrate

import (
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/xdg-go/scram"

	"xmppd/internal/xmpptest"
)

var passwords = map[string]string{"ana": "correct horse", "ben": `<&'">,;`, "cal": "pässwörd", "dan": "four", "zoë": "five"}

const (
	card        = `<vCard xmlns='vcard-temp'><FN>Ana &amp; Søn</FN></vCard>`
	notes       = `<notes xmlns='urn:example:notes'><note id='1'>milk &lt; 2</note></notes>`
	nsNick      = "http://jabber.org/protocol/nick"
	nick        = `<item id='current'><nick xmlns='` + nsNick + `'>Annie</nick></item>`
	diaryNode   = "urn:example:diary"
	firstEntry  = `<item id='monday'><entry xmlns='` + diaryNode + `'>rain</entry></item>`
	secondEntry = `<item id='friday'><entry xmlns='` + diaryNode + `'>sun</entry></item>`
)

func pubsub(payload string) string {
	return "<pubsub xmlns='http://jabber.org/protocol/pubsub'>" + payload + "</pubsub>"
}

// past is what the old server gave its users.
type past struct {
	rosters map[string][]string // one line for each item, by user
	history []archived          // of cal, who has not yet been sent the last two
}

// fill has users make one of everything on a server that is empty.
func fill(t *testing.T, addr string) past {
	old := xmpptest.At(t, xmpptest.Node{TCP: addr})
	users := map[string]*xmpptest.Client{}
	for name, password := range passwords {
		c := old.Connect(name)
		c.Set("", fmt.Sprintf("<query xmlns='jabber:iq:register'><username>%s</username><password>%s</password></query>", name, xmpptest.Escape(password)))
		c.Drop()
		c = old.Connect(name)
		if answer := c.Plain(name, password); answer.Name != "success" {
			t.Fatalf("%s logs in: %v", name, answer)
		}
		users[name] = bind(c)
	}
	ana, ben, cal, dan := users["ana"], users["ben"], users["cal"], users["dan"]

	ask := func(from, to *xmpptest.Client) {
		from.Send("<presence type='subscribe' to='%s'><status>it is me</status></presence>", to.Bare())
		from.Sync()
	}
	for _, c := range users {
		c.Roster()
		c.Send("<presence/>")
		c.Sync()
	}
	subscribe := func(from, to *xmpptest.Client) {
		ask(from, to)
		to.Await("<presence type='subscribe' from='%s'/>", from.Bare())
		to.Send("<presence type='subscribed' to='%s'/>", from.Bare())
		from.Await("<presence type='subscribed' from='%s'/>", to.Bare())
	}
	subscribe(ana, ben)
	subscribe(ben, ana)
	subscribe(ana, cal)
	ask(ana, users["zoë"])
	users["zoë"].Await("<presence type='subscribe'/>")
	ask(dan, ana)
	ana.Await("<presence type='subscribe' from='dan@localhost'/>")
	ana.Set("", `<query xmlns='jabber:iq:roster'><item jid='ben@localhost' name='Bén &amp; "Co" 😀'><group>Work</group><group>Café</group></item></query>`)
	ana.Set("", `<query xmlns='jabber:iq:roster'><item jid='eve@example.net' name='Eve'/></query>`)

	ana.Set("", card)
	ana.Set("", "<query xmlns='jabber:iq:private'>"+notes+"</query>")
	ana.Set("", "<block xmlns='urn:xmpp:blocking'><item jid='spam@example.net'/></block>")
	ana.Set("", pubsub("<publish node='"+nsNick+"'>"+nick+"</publish>"))
	ana.Set("", pubsub("<create node='"+diaryNode+"'/><configure><x xmlns='jabber:x:data' type='submit'>"+
		"<field var='FORM_TYPE' type='hidden'><value>http://jabber.org/protocol/pubsub#node_config</value></field>"+
		"<field var='pubsub#access_model'><value>whitelist</value></field><field var='pubsub#max_items'><value>5</value></field></x></configure>"))
	for _, entry := range []string{firstEntry, secondEntry} {
		ana.Set("", pubsub("<publish node='"+diaryNode+"'>"+entry+"</publish>"))
	}

	before := past{rosters: map[string][]string{}}
	for name, c := range users {
		before.rosters[name] = roster(c)
	}
	want := []string{`ben@localhost both "" "Bén & \"Co\" 😀" ["Café" "Work"]`, `cal@localhost to "" "" []`, `eve@example.net none "" "Eve" []`, `zoë@localhost none "subscribe" "" []`}
	if !slices.Equal(before.rosters["ana"], want) {
		t.Fatalf("the old server gives ana\n%q\nwant\n%q", before.rosters["ana"], want)
	}

	ana.Set("", prefs)
	talk(ben, cal)
	cal.Send("<presence type='unavailable'/>")
	ana.Await("<presence type='unavailable' from='%s'/>", cal.JID)
	cal.Sync()
	for _, body := range []string{"first", "second"} {
		ben.Send("<message type='chat' to='cal@localhost'><body>%s</body></message>", body)
	}
	ben.Sync()
	xmpptest.Eventually(t, "the old server has archived the messages", func() bool {
		before.history = history(t, cal, "")
		return len(before.history) == 5
	})
	for _, c := range users {
		c.Drop()
	}
	return before
}

func bind(c *xmpptest.Client) *xmpptest.Client {
	c.Open(xmpptest.Domain)
	c.Bind("desk")
	return c
}

func roster(c *xmpptest.Client) (lines []string) {
	items := c.Roster()
	for _, jid := range slices.Sorted(maps.Keys(items)) {
		item := items[jid]
		var groups []string
		for _, group := range item.Children {
			groups = append(groups, group.Text)
		}
		slices.Sort(groups)
		subscription := item.Attr["subscription"]
		if subscription == "" { // RFC 6121 §2.1.2.5
			subscription = "none"
		}
		lines = append(lines, fmt.Sprintf("%s %s %q %q %q", jid, subscription, item.Attr["ask"], item.Attr["name"], groups))
	}
	return lines
}

// scramLogin proves the old keys themselves, where PLAIN would let the server make new ones.
func scramLogin(t *testing.T, srv xmpptest.Endpoint, name string) *xmpptest.Client {
	t.Helper()
	client, err := scram.SHA1.NewClient(name, passwords[name], "")
	check(t, err)
	c, conversation := srv.Connect(name), client.NewConversation()
	step := func(answer xmpptest.Element) string {
		t.Helper()
		if answer.Name == "failure" {
			t.Fatalf("%s logs in with the old password: %v", name, answer)
		}
		challenge, err := base64.StdEncoding.DecodeString(answer.Text)
		check(t, err)
		response, err := conversation.Step(string(challenge))
		check(t, err)
		return xmpptest.Base64(response)
	}
	c.Send("<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='SCRAM-SHA-1'>%s</auth>", step(xmpptest.Element{}))
	c.Send("<response xmlns='urn:ietf:params:xml:ns:xmpp-sasl'>%s</response>", step(c.AwaitSASL()))
	step(c.AwaitSASL())
	return bind(c)
}

// holds says what a source has besides rosters, waiting requests, vCards and private storage.
type holds struct{ plainPasswords, requestText, blocksAndMessages, pep, archive, prefs bool }

// moved imports source into a running xmppd, and expects its users to find what fill made. An empty db means SQLite.
func moved(t *testing.T, db string, before past, has holds, source ...string) {
	srv := xmpptest.StartProcess(t, xmpptest.Database(db))
	t.Log("\n" + srv.Run("", append([]string{"import"}, source...)...))
	offersSHA256 := func() bool {
		c := srv.Connect("ana")
		defer c.Drop()
		return c.Features.Matches("<stream:features><mechanisms xmlns='urn:ietf:params:xml:ns:xmpp-sasl'><mechanism>SCRAM-SHA-256</mechanism></mechanisms></stream:features>")
	}
	xmpptest.Eventually(t, "SCRAM-SHA-256 is offered only if all have keys for it", func() bool { return offersSHA256() == has.plainPasswords })

	users := map[string]*xmpptest.Client{}
	for name := range passwords {
		c := scramLogin(t, srv.Endpoint, name)
		if got := roster(c); !slices.Equal(got, before.rosters[name]) {
			t.Errorf("%s has\n%q\nand had\n%q", name, got, before.rosters[name])
		}
		c.Send("<presence/>")
		c.Sync()
		users[name] = c
	}
	ana, ben, cal, dan := users["ana"], users["ben"], users["cal"], users["dan"]

	ana.Await("<presence from='ben@localhost/desk' type='!'/>")
	ana.Await("<presence from='cal@localhost/desk' type='!'/>")
	ben.Await("<presence from='ana@localhost/desk' type='!'/>")
	cal.Never("<presence from='ana@localhost/desk'/>")
	dan.Never("<presence from='ana@localhost/desk'/>")
	users["zoë"].Await("<presence type='subscribe' from='ana@localhost'/>")
	if request := ana.Await("<presence type='subscribe' from='dan@localhost'/>"); has.requestText {
		contains(t, request, "<presence><status>it is me</status></presence>")
	}
	ana.Send("<presence type='subscribed' to='dan@localhost'/>")
	dan.Await("<presence from='ana@localhost/desk' type='!'/>")

	contains(t, ana.Get("", "<query xmlns='jabber:iq:private'><notes xmlns='urn:example:notes'/></query>").Child("query", "notes"), notes)
	if has.blocksAndMessages {
		contains(t, ana.Get("", "<blocklist xmlns='urn:xmpp:blocking'/>"), "<iq><blocklist xmlns='urn:xmpp:blocking'><item jid='spam@example.net'/></blocklist></iq>")
		for _, m := range before.history[3:] {
			message := cal.Await("<message type='chat'/>")
			contains(t, message, "<message from='ben@localhost/desk'><body>"+m.body+"</body><delay xmlns='urn:xmpp:delay' stamp='*'/></message>")
			if has.archive {
				contains(t, message, stanzaID(cal.Bare(), m.id))
			}
		}
	}
	cal.Never("<message type='chat'/>")
	if has.archive {
		hasHistory(t, cal, ben, before.history)
	}
	if has.prefs {
		contains(t, ana.Get("", "<prefs xmlns='urn:xmpp:mam:2'/>").Child("prefs"), prefs)
	}
	contains(t, ben.Get("ana@localhost", "<vCard xmlns='vcard-temp'/>").Child("vCard"), card)
	if has.pep {
		hasPEP(t, ana, ben, cal)
	}

	for name, password := range passwords {
		if answer := srv.Connect(name).Plain(name, password); answer.Name != "success" {
			t.Errorf("%s logs in with PLAIN: %v", name, answer)
		}
	}
	xmpptest.Eventually(t, "logins with PLAIN have added the keys for SCRAM-SHA-256", offersSHA256)
}

// hasPEP checks the items, and that each node has kept its access model and size.
func hasPEP(t *testing.T, ana, contact, stranger *xmpptest.Client) {
	items := func(node string) string { return pubsub("<items node='" + node + "'/>") }
	answer := func(node, want string) string {
		return "<iq type='result'>" + pubsub("<items node='"+node+"'>"+want+"</items>") + "</iq>"
	}
	contains(t, contact.Get("ana@localhost", items(nsNick)), answer(nsNick, nick))
	contains(t, stranger.IQ("get", "ana@localhost", items(nsNick)), "<iq type='error'/>")
	contains(t, contact.IQ("get", "ana@localhost", items(diaryNode)), "<iq type='error'/>")
	third := "<item id='sunday'><entry xmlns='" + diaryNode + "'>snow</entry></item>"
	ana.Set("", pubsub("<publish node='"+diaryNode+"'>"+third+"</publish>"))
	contains(t, ana.Get("", items(diaryNode)), answer(diaryNode, firstEntry+secondEntry+third))
}

func contains(t *testing.T, got xmpptest.Element, pattern string) {
	t.Helper()
	if !got.Matches(pattern) {
		t.Errorf("got %v\nwant %s", got, pattern)
	}
}
