package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// startWithBot is start, with a secret for bot.localhost.
func startWithBot(t *testing.T, options ...xmpptest.Option) *xmpptest.Server {
	t.Helper()
	return start(t, append(options, xmpptest.Components("bot.localhost"))...)
}

// seenByBot makes accounts whose presence goes to bot.localhost.
func seenByBot(users ...string) xmpptest.Option {
	var each []xmpptest.Option
	for _, user := range users {
		each = append(each, xmpptest.Account(user, func(d *account.Dump) {
			d.Contacts = append(d.Contacts, account.Contact{JID: "bot.localhost", State: account.From | account.Listed})
		}))
	}
	return xmpptest.All(each...)
}

// awaitBots waits until bot.localhost has n connections.
func awaitBots(t *testing.T, srv *xmpptest.Server, n int) {
	t.Helper()
	xmpptest.Eventually(t, fmt.Sprint("the component has ", n, " connections"), func() bool {
		return srv.Metric(`xmppd_component_connections{domain="bot.localhost"}`) == n
	})
}

func TestComponentHandshake(t *testing.T) { // XEP-0114 §3
	srv := startWithBot(t, xmpptest.Users("ana"))
	first, second := srv.DialComponent("BOT.localhost", `xml:lang='de'`), srv.DialComponent("bot.localhost")
	if h := first.Header.Attr; h["from"] != "bot.localhost" || h["version"] != "" || len(h["id"]) < 16 || h["id"] == second.Header.Attr["id"] {
		t.Errorf("the headers are %v and %v", first.Header, second.Header)
	}
	first.Prove(xmpptest.Secret)
	first.Send(chat("ana@localhost", "without waiting"))
	if answer, err := first.Next(); !answer.Matches(`<handshake/>`) {
		t.Fatalf("got %v, %v", answer, err)
	}
	first.Close()
	srv.Online("ana").Await(`<message xml:lang='de'><body>without waiting</body></message>`) // RFC 6120 §8.1.5

	second.Header = first.Header // a replay
	second.Prove(xmpptest.Secret)
	second.AwaitStreamError("not-authorized")
}

func TestComponentHeaderIsRefused(t *testing.T) { // XEP-0114 §3
	srv := startWithBot(t)
	const header = `<stream:stream xmlns:stream='http://etherx.jabber.org/streams' %s>`
	for name, tc := range map[string]struct{ send, condition string }{
		"unknown domain":       {fmt.Sprintf(header, `xmlns='jabber:component:accept' to='other.localhost'`), "host-unknown"},
		"domain of accounts":   {fmt.Sprintf(header, `xmlns='jabber:component:accept' to='localhost'`), "host-unknown"},
		"address for a domain": {fmt.Sprintf(header, `xmlns='jabber:component:accept' to='echo@bot.localhost'`), "host-unknown"},
		"no domain":            {fmt.Sprintf(header, `xmlns='jabber:component:accept'`), "improper-addressing"},
		"client's namespace":   {xmpptest.Header("bot.localhost"), "invalid-namespace"},
		"connect method":       {fmt.Sprintf(header, `xmlns='jabber:component:connect' to='bot.localhost'`), "invalid-namespace"},
		"not XML":              {"GET / HTTP/1.1\r\n\r\n", "not-well-formed"},
	} {
		t.Run(name, func(t *testing.T) {
			c := srv.In(t).Over(xmpptest.ComponentPort).Dial()
			c.Send(tc.send)
			c.AwaitStreamError(tc.condition)
		})
	}
	t.Run("on the port for clients", func(t *testing.T) {
		c := srv.In(t).Dial()
		c.Send(header, `xmlns='jabber:component:accept' to='bot.localhost'`)
		c.AwaitStreamError("invalid-namespace")
	})
}

func TestComponentGetsNowhereWithoutItsSecret(t *testing.T) { // XEP-0114 §3
	srv := startWithBot(t, xmpptest.Users("ana"))
	ana := srv.Online("ana")
	for name, tc := range map[string]struct {
		try       func(*xmpptest.Client)
		condition string
	}{
		"wrong secret":    {func(c *xmpptest.Client) { c.Prove("guess") }, "not-authorized"},
		"secret in clear": {func(c *xmpptest.Client) { c.Send(`<handshake>%s</handshake>`, xmpptest.Secret) }, "not-authorized"},
		"empty handshake": {func(c *xmpptest.Client) { c.Send(`<handshake/>`) }, "not-authorized"},
		"stanza first":    {func(c *xmpptest.Client) { c.Send(chat(ana.JID, "early")) }, "not-authorized"},
		"huge handshake": {func(c *xmpptest.Client) {
			c.Send(padded(`<handshake>%s</handshake>`, defaults.StanzaBytesBeforeLogin+1))
		}, "policy-violation"},
	} {
		t.Run(name, func(t *testing.T) {
			c := srv.In(t).DialComponent("bot.localhost")
			tc.try(c)
			c.Send(chat(ana.JID, "regardless"))
			c.AwaitStreamError(tc.condition)
		})
	}
	ana.Never(`<message/>`)
}

func TestComponentLoginTimeout(t *testing.T) {
	srv := startWithBot(t, xmpptest.FakeClock())
	late, in := srv.DialComponent("bot.localhost"), srv.Component("bot.localhost")
	srv.Advance(defaults.LoginTimeout + time.Second)
	late.AwaitStreamError("connection-timeout")
	if in.Sync(); slowed(srv, "login-timeout") != 1 {
		t.Error("the limit was not counted once")
	}
}

func TestComponentStreamEndsFor(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana", "ben"), xmpptest.Components("other.localhost"))
	ana := srv.Online("ana/desk")
	from := func(jid string) string { return `<message to='ana@localhost/desk' from='` + jid + `'/>` }
	for name, tc := range map[string]struct{ send, condition string }{
		"a user's from":              {from("ben@localhost"), "invalid-from"}, // XEP-0114 §3, RFC 6120 §4.9.3.9
		"the server's from":          {from("localhost"), "invalid-from"},
		"another component's from":   {from("other.localhost"), "invalid-from"},
		"a subdomain's from":         {from("sub.bot.localhost"), "invalid-from"},
		"its domain as a resource":   {from("ben@localhost/x@bot.localhost"), "invalid-from"},
		"a malformed from elsewhere": {from("@localhost"), "invalid-from"},
		"an empty from":              {from(""), "invalid-from"},
		"a second handshake":         {`<handshake/>`, "unsupported-stanza-type"},
		"stream management":          {`<enable ` + nsSM + `/>`, "unsupported-stanza-type"},
		"a server's namespace":       {`<message xmlns='jabber:server' to='ana@localhost/desk'/>`, "invalid-namespace"},
		"broken XML":                 {`<message to='ana@localhost/desk'></iq>`, "not-well-formed"},
		"nesting without end":        {nested(2*defaults.Depth + 1), "policy-violation"},
	} {
		t.Run(name, func(t *testing.T) {
			bot := srv.In(t).Component("bot.localhost")
			bot.Send(chat(ana.JID, name) + tc.send + chat(ana.JID, "after"))
			bot.AwaitStreamError(tc.condition)
			ana.In(t).Await(said(name))
			ana.Never(`<message/>`)
		})
	}
}

func TestComponentStanzaIsRefusedAndItsStreamGoesOn(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"))
	ana, bot := srv.Online("ana"), srv.Component("bot.localhost")
	for _, tc := range []struct{ send, condition string }{
		{`<message from='echo@bot.localhost'/>`, "bad-request"}, // XEP-0114 §3
		{`<presence from='echo@bot.localhost'/>`, "bad-request"},
		{`<iq from='echo@bot.localhost' type='get' id='1'>` + ping + `</iq>`, "bad-request"},
		{`<iq from='echo@bot.localhost' to='localhost' type='get' id='2'/>`, "bad-request"}, // RFC 6120 §8.2.3
		{`<message from='echo@bot.localhost' to='@localhost'/>`, "jid-malformed"},
		{`<message from='echo@bot.localhost' to='nobody@localhost'><body/></message>`, "service-unavailable"},
		{`<message from='echo@bot.localhost' to='ana@far.example'/>`, "remote-server-not-found"},
		{padded(`<message from='echo@bot.localhost' to='ana@localhost' id='%s'/>`, 2*defaults.IDBytes), "policy-violation"},
		{padded(`<message from='echo@bot.localhost' to='ana@localhost'><body>%s</body></message>`, defaults.StanzaBytes+1), "policy-violation"},
		{padded(`<presence from='echo@bot.localhost' to='ana@localhost'><status>%s</status></presence>`, defaults.PresenceBytes+1), "policy-violation"},
	} {
		bot.Send(tc.send)
		if got := bot.Drain(); len(got) != 1 || got[0].Condition() != tc.condition || got[0].Attr["to"] != "echo@bot.localhost" {
			t.Errorf("%.100s got %v, want %s", tc.send, got, tc.condition)
		}
	}
	ana.Never(`<message/>`)
	ana.Never(`<presence from='echo@bot.localhost'/>`)
}

func TestComponentSurvivesEchoingWhatAClientMaySend(t *testing.T) {
	srv := startWithBot(t, xmpptest.Users("ana"), xmpptest.Unthrottled())
	ana, bot := srv.Online("ana"), srv.Component("bot.localhost")
	const start = `<message to='%s' id='echo'%s>`
	attributes := " " + strings.Join(names("a", defaults.Attributes-2), "='' ") + "=''"
	deep := strings.Repeat("<a>", defaults.Depth-1) + strings.Repeat("</a>", defaults.Depth-1)
	quotes := strings.Repeat(`"`, defaults.StanzaBytes-len(fmt.Sprintf(start, "bot.localhost", "")+`<body></body></message>`))
	for _, tc := range []struct{ attributes, sent, echoed string }{
		{attributes, "", ""},
		{"", deep, `<forwarded xmlns='urn:xmpp:forward:0'><message xmlns='jabber:client'>` + deep + `</message></forwarded>`},
		{"", `<body>` + quotes + `</body>`, `<body>` + strings.Repeat("&quot;", len(quotes)) + `</body>`},
	} {
		ana.Send(start+`%s</message>`, "bot.localhost", tc.attributes, tc.sent)
		bot.Await(`<message id='echo' type='!'/>`)
		bot.Send(start+`%s</message>`, ana.JID, tc.attributes+` from='bot.localhost' type='chat'`, tc.echoed)
		if bot.Sync(); len(tc.echoed) < defaults.StanzaBytes {
			ana.Await(`<message id='echo' type='chat'/>`)
		} else {
			refused(t, bot.Await(`<message type='error'/>`), "policy-violation")
		}
	}
}

func TestComponentIsToldWhenItsHalfSentStanzaMustGiveWay(t *testing.T) {
	srv := startWithBot(t, xmpptest.FakeClock(), xmpptest.Limits(func(l *limits.Limits) { l.BufferBytes = 1 << 20 }))
	bot := srv.Component("bot.localhost")
	bot.Send(padded(`<message><body>%s`, 3*defaults.StanzaBytes))
	xmpptest.Eventually(t, "the limit is counted", func() bool {
		srv.Advance(time.Second / 10)
		return slowed(srv, "buffer-bytes") > 0
	})
	bot.AwaitStreamError("resource-constraint")
	awaitEmptyBuffers(t, srv)
}

func TestComponentConnectionsAreBounded(t *testing.T) {
	srv := startWithBot(t, xmpptest.Limits(func(l *limits.Limits) { l.Connections = 1 })) // which is for clients
	for range 64 {
		srv.Component("bot.localhost")
	}
	extra := srv.DialComponent("bot.localhost")
	extra.Prove(xmpptest.Secret)
	if extra.AwaitStreamError("resource-constraint"); slowed(srv, "component-connections") != 1 {
		t.Error("the limit was not counted")
	}
}

func TestComponentSeesItsUsersGoInADrain(t *testing.T) {
	users := names("user", 5)
	srv := startWithBot(t, seenByBot(users...))
	bot := srv.Component("bot.localhost")
	for _, user := range users {
		bot.Await(available, srv.Online(user+"/desk").JID)
	}
	go srv.Drain(t.Context())
	bot.AwaitStreamError("system-shutdown")
	for _, user := range users {
		bot.Await(gone, user+"@localhost/desk")
	}
}

func TestComponentKeepsItsStreamWhenAUserChoseABadNameForIt(t *testing.T) {
	bot := startWithBot(t).Component("bot.localhost")
	for _, from := range []string{"@bot.localhost", "john doe@bot.localhost", "room@bot.localhost/Ann \u200e", "bot.localhost/l\u00b7@x\u00ad"} {
		bot.Send(`<message id='m' to='localhost' from='%s'/>`, from)
		refused(t, bot.Await(`<message id='m'/>`), "jid-malformed")
	}
}
