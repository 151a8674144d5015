package e2e

import (
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestComponentAndUserExchangeStanzas(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"))
	ana, bot := srv.Online("ana/desk"), srv.Component("bot.localhost")
	for _, address := range []string{"bot.localhost", "echo@bot.localhost", "echo@bot.localhost/a &amp; b"} {
		ana.Send(`<message to='%s' from='ben@localhost'><body>&lt;hi&gt;</body></message>`, address)
		bot.Await(`<message from='ana@localhost/desk' to='%s'><body>&lt;hi&gt;</body></message>`, address)
		bot.Send(`<message from='%s' to='ana@localhost'><body>hi</body><x xmlns='urn:example'/></message>`, address)
		ana.Await(`<message from='%s' to='ana@localhost'><body>hi</body><x xmlns='urn:example'/></message>`, address)

		ana.Send(`<iq type='get' id='1' to='%s'>`+ping+`</iq>`, address)
		bot.Await(`<iq type='get' id='1' from='ana@localhost/desk' to='%s'>`+ping+`</iq>`, address)
		bot.Send(`<iq type='result' id='1' from='%s' to='ana@localhost/desk'/><iq type='set' id='2' from='%[1]s' to='ana@localhost/desk'>`+ping+`</iq>`, address)
		ana.Await(`<iq type='result' id='1' from='%s'/>`, address)
		ana.Await(`<iq type='set' id='2' from='%s'/>`, address)
		ana.Send(`<iq type='result' id='2' to='%s'/>`, address)
		bot.Await(`<iq type='result' id='2' from='ana@localhost/desk' to='%s'/>`, address)
	}

	// Libraries leave out the 'from' of the domain, and some write a client's namespace.
	bot.Send(`<message xmlns='jabber:client' to='ana@localhost'><body>lax</body></message>`)
	ana.Await(`<message from='bot.localhost'><body>lax</body></message>`)
}

func TestComponentWritesToAUserWhoIsOffline(t *testing.T) { // XEP-0160
	srv := startWithBot(t, xmpptest.Users("ana"))
	bot := srv.Component("bot.localhost")
	refused(t, bot.IQ("get", "ana@localhost/desk", ping), "service-unavailable")
	for _, body := range names("m", 20) {
		bot.Send(chat("ana@localhost", body))
	}
	bot.Close() // which waits for them
	ana := srv.Online("ana")
	for _, body := range names("m", 20) {
		want(t, ana.Await(`<message/>`), `<message from='bot.localhost'><body>`+body+`</body><delay xmlns='urn:xmpp:delay'/></message>`)
	}
}

func TestComponentAsksTheServerAndAccounts(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"), allowRegistration)
	const card = `<vCard xmlns='vcard-temp'><FN>Ana</FN></vCard>`
	ana, bot := srv.Login("ana"), srv.Component("bot.localhost")
	ana.Set("", card)
	want(t, bot.Get("ana@localhost", `<vCard xmlns='vcard-temp'/>`), `<iq from='ana@localhost' to='bot.localhost'>`+card+`</iq>`)
	want(t, bot.Get("localhost", `<query xmlns='jabber:iq:version'/>`), `<iq from='localhost'><query xmlns='jabber:iq:version'><name>xmppd</name></query></iq>`)
	bot.Get("localhost", `<query xmlns='http://jabber.org/protocol/disco#info'/>`)
	bot.Get("localhost", `<query xmlns='jabber:iq:last'/>`)

	for _, ofASession := range []string{
		rosterItem(`<item jid='bot.localhost'/>`), rosterItem(""), `<enable xmlns='urn:xmpp:carbons:2'/>`,
		credentials("ana", "taken"), credentials("new", "made"), `<query xmlns='jabber:iq:register'><remove/></query>`,
		`<block xmlns='urn:xmpp:blocking'><item jid='ben@localhost'/></block>`, `<blocklist xmlns='urn:xmpp:blocking'/>`,
		`<query xmlns='jabber:iq:private'><x xmlns='urn:example'/></query>`, `<invisible xmlns='urn:xmpp:invisible:1'/>`,
		`<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/>`, `<session xmlns='urn:ietf:params:xml:ns:xmpp-session'/>`,
	} {
		for _, to := range []string{"localhost", "ana@localhost"} {
			for _, kind := range []string{"get", "set"} {
				if got := bot.IQ(kind, to, ofASession); got.Condition() != "service-unavailable" && got.Condition() != "forbidden" {
					t.Errorf("%s %s to %s got %v", kind, ofASession, to, got)
				}
			}
		}
	}
	want(t, bot.IQ("set", "ana@localhost", `<vCard xmlns='vcard-temp'/>`), `<iq type='error'/>`)
	want(t, ana.Get("", `<vCard xmlns='vcard-temp'/>`), `<iq>`+card+`</iq>`)
}

func TestComponentsTalkToEachOther(t *testing.T) {
	srv := startWithBot(t, xmpptest.Components("gateway.example"))
	bot, other := srv.Component("bot.localhost"), srv.Component("gateway.example")
	bot.Send(chat("x@gateway.example", "hello") + `<presence to='x@gateway.example'/><iq type='get' id='1' to='gateway.example'>` + ping + `</iq>`)
	other.Await(`<message from='bot.localhost' to='x@gateway.example'><body>hello</body></message>`)
	other.Await(available, "bot.localhost")
	other.Await(`<iq type='get' id='1' from='bot.localhost'/>`)
	other.Send(`<iq type='result' id='1' to='bot.localhost'/>`)
	bot.Await(`<iq type='result' id='1' from='gateway.example'/>`)

	bot.Send(chat("echo@bot.localhost", "to itself"))
	bot.Await(said("to itself"))
	other.Close()
	refused(t, bot.IQ("get", "gateway.example", ping), "service-unavailable")
}

func TestComponentMessagesAreCopied(t *testing.T) { // XEP-0280 §7, §8
	srv := startWithBot(t, xmpptest.Users("ana"))
	desk, phone, bot := srv.Online("ana/desk"), srv.Online("ana/phone"), srv.Component("bot.localhost")
	phone.Set("", `<enable xmlns='urn:xmpp:carbons:2'/>`)
	const carbon = `<message from='ana@localhost'><%s xmlns='urn:xmpp:carbons:2'><forwarded xmlns='urn:xmpp:forward:0'>
		<message xmlns='jabber:client' from='%s'><body>%s</body></message></forwarded></%[1]s></message>`
	desk.Send(chat("bot.localhost", "question"))
	phone.Await(carbon, "sent", desk.JID, "question")
	bot.Send(chat(desk.JID, "answer"))
	phone.Await(carbon, "received", "bot.localhost", "answer")

	bot.Close()
	desk.Send(chat("bot.localhost", "refused"))
	desk.Await(`<message type='error'/>`)
	phone.Never(`<message/>`)
}

func TestBlockedComponentIsCutOffBothWays(t *testing.T) { // XEP-0191 §3.3
	srv := startWithBot(t, xmpptest.Users("ana"))
	bot := srv.Component("bot.localhost")
	for _, blocked := range []string{"echo@bot.localhost", "bot.localhost"} {
		ana := srv.Online("ana/desk")
		ana.Set("", `<block xmlns='urn:xmpp:blocking'><item jid='`+blocked+`'/></block>`)
		for _, stanza := range []string{
			`<message from='echo@bot.localhost/x' to='ana@localhost' type='chat' id='no'><body/></message>`,
			`<iq from='echo@bot.localhost/x' to='ana@localhost/desk' type='get' id='no'>` + ping + `</iq>`,
			`<iq from='echo@bot.localhost/x' to='ana@localhost' type='get' id='no'><vCard xmlns='vcard-temp'/></iq>`,
		} {
			bot.Send(stanza)
			refused(t, bot.AwaitFunc("a refusal", xmpptest.Element.IsStanza), "service-unavailable")
		}
		ana.Send(chat("echo@bot.localhost", "out"))
		refused(t, ana.Await(`<message/>`), "not-acceptable")
		ana.Never(`<iq id='no'/>`)
		bot.Never(`<message/>`)
		ana.Set("", `<unblock xmlns='urn:xmpp:blocking'/>`)
		bot.Send(`<message from='echo@bot.localhost' to='ana@localhost'><body>again</body></message>`)
		ana.Await(said("again"))
		ana.Close()
	}
}

func TestComponentCannotTellAnInvisibleUserFromOneWhoLeft(t *testing.T) { // XEP-0186 §3.1.1
	srv := startWithBot(t, seenByBot("ana", "ben"))
	ana, bot := srv.Login("ana/desk"), srv.Component("bot.localhost")
	ana.Set("", `<invisible xmlns='urn:xmpp:invisible:1' probe='true'/>`)
	ana.Send(`<presence/>`)
	ana.Sync()
	view := func(user string) (all string) {
		bot.Send(`<presence type='probe' to='%s@localhost'/><iq type='get' id='1' to='%[1]s@localhost'><query xmlns='http://jabber.org/protocol/disco#items'/></iq>`, user)
		for _, kind := range []string{"chat", "normal", "groupchat"} {
			bot.Send(`<message type='%s' to='%s@localhost/desk'><body>%[1]s</body></message>`, kind, user)
		}
		for _, e := range bot.Drain() {
			all += strings.ReplaceAll(e.String(), user+"@", "")
		}
		return all
	}
	if hidden, left := view("ana"), view("ben"); hidden != left {
		t.Errorf("invisible: %s\noffline:   %s", hidden, left)
	}
	ana.Await(said("chat"))
}

func TestSendersAreToldWhileAComponentIsAway(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"))
	ana := srv.Login("ana")
	isAway := func() {
		t.Helper()
		const wait = `<error type='wait'><service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error>`
		want(t, ana.IQ("get", "bot.localhost", ping), `<iq from='bot.localhost'>`+wait+`</iq>`)
		ana.Send(chat("echo@bot.localhost", "anyone?") + `<presence to='echo@bot.localhost'/>`)
		ana.Await(`<message from='echo@bot.localhost'>` + wait + `</message>`)
		ana.Await(`<presence from='echo@bot.localhost'>` + wait + `</presence>`)
		ana.Send(`<message to='bot.localhost' type='error'/><iq to='bot.localhost' type='result' id='1'/>`) // RFC 6120 §8.3.1
		if got := ana.Drain(); len(got) > 0 {
			t.Errorf("an answer was answered with %v", got)
		}
	}
	isAway()
	bot := srv.Component("bot.localhost")
	bot.Never(`<message/>`)
	bot.Drop()
	awaitBots(t, srv, 0)
	isAway()
}

func TestDiscoveryListsComponents(t *testing.T) { // XEP-0030 §4.1
	srv := startWithBot(t, xmpptest.Users("ana"), xmpptest.Domains("localhost", "b.example"), xmpptest.Components("bot.b.example", "gateway.example"))
	ana := srv.Login("ana")
	for domain, want := range map[string]string{"localhost": "bot.localhost gateway.example", "b.example": "bot.b.example gateway.example"} {
		var listed []string
		for _, item := range ana.Get(domain, `<query xmlns='http://jabber.org/protocol/disco#items'/>`).Child("query").Children {
			listed = append(listed, item.Attr["jid"])
		}
		if got := strings.Join(listed, " "); got != want {
			t.Errorf("%s lists %q, want %q", domain, got, want)
		}
	}
	for domain, says := range map[string]string{"rooms.localhost": "No service is switched on at rooms.localhost", "far.example": "other servers"} {
		if got := ana.IQ("get", domain, ping); got.Condition() != "remote-server-not-found" || !strings.Contains(got.Child("error", "text").Text, says) {
			t.Errorf("%s answers %v", domain, got)
		}
	}
}

func TestForgedStanzaIDsAreStrippedFromAnyOrigin(t *testing.T) { // XEP-0359 §3
	srv := startWithBot(t, xmpptest.Users("ana", "ben"))
	ana, ben, bot := srv.Online("ana"), srv.Online("ben"), srv.Component("bot.localhost")
	const id = `<stanza-id xmlns='urn:xmpp:sid:0' id='1' by=`
	for _, pair := range [][2]*xmpptest.Client{{bot, ana}, {ana, bot}, {ben, ana}} {
		from, to := pair[0], pair[1]
		from.Send(`<message to='%s'>`+id+`'ana@localhost'/><body>hi</body>`+id+`'LOCALHOST'/>`+id+`'room@far.example'/></message>`, to.JID)
		got := to.Await(said("hi"))
		if claimed := only(got.Children, `<stanza-id xmlns='urn:xmpp:sid:0' id='1'/>`); len(claimed) != 1 || claimed[0].Attr["by"] != "room@far.example" {
			t.Errorf("from %s to %s came %v", from.JID, to.JID, got)
		}
	}
}
