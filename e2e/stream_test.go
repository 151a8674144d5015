package e2e

import (
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestStreamHeader(t *testing.T) { // RFC 6120 §4.7
	srv := start(t, xmpptest.Users("ana"))
	c := srv.Dial()
	c.OpenWith(strings.Replace(xmpptest.Header("LocalHost"), " to=", " id='mine' from='ana@localhost' xml:lang='de' to=", 1))
	want(t, c.Header, `<stream:stream from='localhost' to='ana@localhost' version='1.0' id='*' xml:lang='*'/>`)
	first := c.Header.Attr["id"]
	succeeds(t, c.Plain("ana", xmpptest.Password))
	want(t, c.Open("localhost"), `<stream:features>
		<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/>
		<session xmlns='urn:ietf:params:xml:ns:xmpp-session'><optional/></session>
		<ver xmlns='urn:xmpp:features:rosterver'/><sub xmlns='urn:xmpp:features:pre-approval'/>
		<sm `+nsSM+`/><csi xmlns='urn:xmpp:csi:0'/></stream:features>`)
	if id := c.Header.Attr["id"]; id == first || first == "mine" || len(id) < 16 {
		t.Errorf("the stream ids %q and %q must be the server's, fresh and hard to guess", first, id)
	}
	if c.Features.Child("mechanisms").Exists() || c.Features.Child("starttls").Exists() {
		t.Errorf("after login the features are %v", c.Features)
	}
}

func TestBadHeaderGetsAHeaderAndThenItsError(t *testing.T) { // RFC 6120 §4.9.1.2
	srv := start(t)
	header := func(old, with string) string { return strings.Replace(xmpptest.Header("localhost"), old, with, 1) }
	for _, tc := range []struct{ name, send, condition string }{
		{"unknown domain", header("localhost", "elsewhere.example"), "host-unknown"},
		{"stream namespace", header("etherx.jabber.org", "wrong.example"), "invalid-namespace"},
		{"content namespace", header("jabber:client", "jabber:server"), "invalid-namespace"},
		{"later version", header("' version='1.0'", "' version='x'"), "unsupported-version"},
		{"encoding", header("?>", " encoding='ISO-8859-1'?>"), "unsupported-encoding"},
		{"document type", header("?>", "?><!DOCTYPE a [<!ENTITY b 'c'>]>"), "restricted-xml"},
		{"not XML", "<<<", "not-well-formed"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			c := srv.In(t).Dial()
			c.Send(tc.send)
			c.AwaitStreamError(tc.condition)
			want(t, c.Header, `<stream:stream id='*'/>`)
		})
	}
}

func TestBadXMLEndsOnlyItsOwnStream(t *testing.T) { // RFC 6120 §4.9.3, §11
	srv := start(t, xmpptest.Users("ana", "ben"))
	ben := srv.Online("ben/phone")
	inMessage := func(xml string) string { return `<message to='ben@localhost/phone'>` + xml + `</message>` }
	for _, tc := range []struct{ name, send, condition string }{
		{"mismatched tag", inMessage(`<a></b>`), "not-well-formed"},
		{"repeated attribute", inMessage(`<a b='1' b='2'/>`), "not-well-formed"},
		{"undeclared prefix", inMessage(`<p:a/>`), "not-well-formed"},
		{"control character", inMessage("<body>\x01</body>"), "not-well-formed"},
		{"reference to one", inMessage(`<body>&#0;</body>`), "not-well-formed"},
		{"broken UTF-8", inMessage("<body>\xc3\x28</body>"), "unsupported-encoding"},
		{"comment", inMessage(`<!-- a -->`), "restricted-xml"},
		{"processing instruction", inMessage(`<?a b?>`), "restricted-xml"},
		{"entity", inMessage(`<body>&nbsp;</body>`), "restricted-xml"},
		{"unknown element", `<note to='ben@localhost/phone'/>`, "unsupported-stanza-type"},
		{"stanza of another namespace", `<message xmlns='jabber:server' to='ben@localhost/phone'/>`, "invalid-namespace"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			ana := srv.In(t).Login("ana")
			ana.Send(tc.send)
			ana.AwaitStreamError(tc.condition)
		})
	}
	ben.Never(`<message/>`)
}

func TestStanzasNeedLoginAndBinding(t *testing.T) { // RFC 6120 §4.9.3.12, §7.1
	srv := start(t, xmpptest.Users("ana", "ben"))
	ben := srv.Online("ben/phone")
	for _, c := range []*xmpptest.Client{srv.Connect("ana"), srv.Authenticated("ana")} {
		c.Send(chat(ben.JID, "too soon"))
		c.AwaitStreamError("not-authorized")
	}
	ben.Never(`<message/>`)
}

func TestRestartCannotChangeTheDomain(t *testing.T) {
	srv := start(t, xmpptest.Domains("localhost", "other.example"), xmpptest.Users("ana", "ana@other.example"))
	c := srv.Connect("ana")
	succeeds(t, c.Plain("ana", xmpptest.Password))
	c.Send(strings.TrimPrefix(xmpptest.Header("other.example"), "<?xml version='1.0'?>"))
	c.Await(`<stream:error/>`)
	c.AwaitEnd()
}

func TestCloseFollowsTheAnswersToEarlierStanzas(t *testing.T) { // RFC 6120 §4.4
	srv := start(t, xmpptest.Users("ana"))
	ana := srv.Login("ana")
	ana.Send(`<iq type='set' id='last'>` + rosterItem(`<item jid='ben@localhost'/>`) + `</iq></stream:stream>`)
	ana.Await(`<iq type='result' id='last'/>`)
	ana.AwaitClose()
}

func TestWholeLoginInOneWrite(t *testing.T) { // the stream waits for SQL, and keeps what follows (RFC 6120 §10.1)
	srv := start(t, xmpptest.Users("ana"))
	c := srv.Dial()
	c.Send(xmpptest.Header("localhost") + xmpptest.Auth("ana", xmpptest.Password) + xmpptest.Header("localhost") +
		`<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>desk</resource></bind></iq>` +
		`<iq type='set' id='s'><session xmlns='urn:ietf:params:xml:ns:xmpp-session'/></iq> ` + "\n\t" +
		`<iq type='set' id='r'>` + rosterItem(`<item jid='ben@localhost'/>`) + `</iq>` +
		`<iq type='get' id='g'>` + rosterItem("") + `</iq><presence/>`)
	c.Await(available, "ana@localhost/desk")
	var order string
	for _, e := range only(c.Inbox, `<iq type='result'/>`) {
		order += e.Attr["id"]
	}
	if order != "bsrg" {
		t.Errorf("answered in the order %q", order)
	}
	c.Await(`<iq id='g'>` + rosterItem(`<item jid='ben@localhost'/>`) + `</iq>`)
}

func TestPayloadArrivesAsItWasMeant(t *testing.T) { // RFC 6120 §4.7.4, §4.8.5, §8.1.5, §8.4
	srv := start(t, xmpptest.Users("ana", "ben"))
	ben := srv.Online("ben/phone")
	ana := srv.Connect("ana")
	succeeds(t, ana.Plain("ana", xmpptest.Password))
	ana.OpenWith(strings.Replace(xmpptest.Header("localhost"), " to=", " xml:lang='de' xmlns:g='urn:example:game' to=", 1))
	ana.Bind("desk")

	ana.Send(`<message to='ben@localhost/phone' id='a&amp;"b' g:turn='1'><g:move>&lt;é&#x1F600;<![CDATA[<&]]></g:move></message>`)
	ben.Await(`<message xmlns:g='urn:example:game' id='a&amp;"b' xml:lang='de' g:turn='1'><g:move>&lt;é😀&lt;&amp;</g:move></message>`)
	ana.Send(`<message to='ben@localhost/phone' xml:lang='fr'><body>salut</body></message>`)
	ben.Await(`<message xml:lang='fr'><body>salut</body></message>`)
	ana.Send(`<c:message xmlns:c='jabber:client' to='ben@localhost/phone'><c:body>prefixed</c:body></c:message>`)
	ben.Await(said("prefixed"))
	ana.Send(`<presence to='ben@localhost/phone'><g:level>3</g:level></presence>`)
	ben.Await(`<presence xml:lang='de'><level xmlns='urn:example:game'>3</level></presence>`)
}

func TestSenderCannotBeForged(t *testing.T) { // RFC 6120 §8.1.2.1
	srv := start(t, xmpptest.Users("ana", "ben"))
	ben := srv.Online("ben/phone")
	ana := srv.Login("ana/desk")
	for _, own := range []string{"", "from='ana@localhost'", "from='ANA@localhost/desk'"} {
		ana.Send(`<message to='ben@localhost/phone' %s/>`, own)
		ben.Await(`<message from='ana@localhost/desk'/>`)
	}
	ana.Send(`<message to='ben@localhost/phone' from='boss@localhost/desk'/><iq type='get' id='p'>` + ping + `</iq>`)
	if e, _ := ana.Next(); e.Name != "iq" { // the server may overwrite the address, or refuse it
		refused(t, e, "invalid-from")
	}
	ben.Never(`<message from='boss@localhost/desk'/>`)
}

func TestStanzaErrors(t *testing.T) { // RFC 6120 §8.2.3, §8.3, §10.3, §10.4
	srv := start(t, xmpptest.Users("ana"))
	const unknown = `<query xmlns='urn:example:unknown'/>`
	for _, tc := range []struct{ name, send, condition string }{
		{"unknown request", `<iq id='e' type='get'>` + unknown + `</iq>`, "service-unavailable"},
		{"unknown request to the server", `<iq id='e' type='set' to='localhost'>` + unknown + `</iq>`, "service-unavailable"},
		{"no payload", `<iq id='e' type='get'/>`, "bad-request"},
		{"two payloads", `<iq id='e' type='get'>` + ping + ping + `</iq>`, "bad-request"},
		{"no type", `<iq id='e'>` + ping + `</iq>`, "bad-request"},
		{"unknown type", `<iq id='e' type='ask'>` + ping + `</iq>`, "bad-request"},
		{"unknown presence type", `<presence id='e' type='available'/>`, "bad-request"},
		{"malformed address", `<message id='e' to='a@b@localhost'/>`, "jid-malformed"},
		{"empty resource", `<iq id='e' type='get' to='ana@localhost/'>` + ping + `</iq>`, "jid-malformed"},
		{"long localpart", `<presence id='e' to='` + strings.Repeat("a", 1024) + `@localhost'/>`, "jid-malformed"},
		{"remote message", `<message id='e' to='a@elsewhere.example'/>`, "remote-server-not-found"},
		{"remote IQ", `<iq id='e' type='get' to='elsewhere.example'>` + ping + `</iq>`, "remote-server-not-found"},
		{"remote subscription", `<presence id='e' type='subscribe' to='a@elsewhere.example'/>`, "remote-server-not-found"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			ana := srv.In(t).Login("ana")
			ana.Send(tc.send)
			e := ana.Await(`<%s id='e' type='error'><error type='*'/></%[1]s>`, tc.send[1:strings.Index(tc.send, " ")])
			refused(t, e, tc.condition)
			ana.Sync()
		})
	}
}

func TestErrorsAndResultsAreNeverAnswered(t *testing.T) { // RFC 6120 §8.2.3, §8.3.1
	srv := start(t, xmpptest.Users("ana"))
	ana := srv.Login("ana")
	for _, to := range []string{"localhost", "nobody@localhost", "ana@localhost/absent", "a@elsewhere.example", "a@b@c"} {
		ana.Send(`<iq id='a' type='result' to='%s'/><iq id='b' type='error' to='%[1]s'/>
			<message type='error' to='%[1]s'/><presence type='error' to='%[1]s'/>`, to)
	}
	if got := ana.Drain(); len(got) > 0 {
		t.Errorf("answered with %v", got)
	}
}
