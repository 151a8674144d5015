package e2e

import (
	"crypto/sha256"
	"encoding/base64"
	"strings"
	"testing"

	"github.com/xdg-go/scram"

	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

func plain(user string) string { return "\x00" + user + "\x00" + xmpptest.Password }

func decoded(t *testing.T, text string) string {
	t.Helper()
	data, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// conversation is the client's side of a SCRAM exchange.
func conversation(t *testing.T, mechanism, user, password string, binding scram.ChannelBinding) *scram.ClientConversation {
	t.Helper()
	hash := scram.SHA1
	if strings.Contains(mechanism, "256") {
		hash = scram.SHA256
	}
	client, err := hash.NewClient(user, password, "")
	if err != nil {
		t.Fatal(err)
	}
	return client.WithMinIterations(1).NewConversationWithChannelBinding(binding)
}

// scramLogin returns the server's first message and its verdict, whose signature it has checked.
func scramLogin(t *testing.T, c *xmpptest.Client, mechanism, user, password string, binding scram.ChannelBinding) (string, xmpptest.Element) {
	t.Helper()
	talk := conversation(t, mechanism, user, password, binding)
	step := func(in string) string {
		out, err := talk.Step(in)
		if err != nil {
			t.Fatalf("%s: %v", mechanism, err)
		}
		return xmpptest.Base64(out)
	}
	c.Send(`<auth `+nsSASL+` mechanism='%s'>%s</auth>`, mechanism, step(""))
	serverFirst := decoded(t, c.Await(`<challenge `+nsSASL+`/>`).Text)
	c.Send(`<response `+nsSASL+`>%s</response>`, step(serverFirst))
	verdict := c.AwaitSASL()
	if verdict.Name == "success" {
		step(decoded(t, verdict.Text))
	}
	return serverFirst, verdict
}

func exporter(t *testing.T, c *xmpptest.Client) scram.ChannelBinding { // RFC 9266
	state := c.TLS()
	data, err := state.ExportKeyingMaterial("EXPORTER-Channel-Binding", []byte{}, 32)
	if err != nil {
		t.Fatal(err)
	}
	return scram.ChannelBinding{Type: scram.ChannelBindingTLSExporter, Data: data}
}

func TestSCRAM(t *testing.T) { // RFC 5802, RFC 7677, XEP-0440
	const user = "a=n,a" // both characters that SCRAM escapes
	srv := start(t, xmpptest.Users(user)).Over(xmpptest.StartTLS)
	for _, mechanism := range []string{"SCRAM-SHA-1", "SCRAM-SHA-256"} {
		c := srv.Connect(user)
		want(t, c.Features, `<stream:features>
			<mechanisms `+nsSASL+`><mechanism>`+mechanism+`</mechanism><mechanism>`+mechanism+`-PLUS</mechanism></mechanisms>
			<sasl-channel-binding xmlns='urn:xmpp:sasl-cb:0'>
				<channel-binding type='tls-exporter'/><channel-binding type='tls-server-end-point'/>
			</sasl-channel-binding></stream:features>`)
		_, verdict := scramLogin(t, c, mechanism, user, "wrong", scram.ChannelBinding{})
		refused(t, verdict, "not-authorized")
		_, verdict = scramLogin(t, c, mechanism, user, xmpptest.Password, scram.ChannelBinding{})
		succeeds(t, verdict)
		relayed := exporter(t, c)

		c = srv.Connect(user)
		_, verdict = scramLogin(t, c, mechanism+"-PLUS", user, xmpptest.Password, relayed)
		refused(t, verdict, "not-authorized")
		_, verdict = scramLogin(t, c, mechanism+"-PLUS", user, xmpptest.Password, exporter(t, c))
		succeeds(t, verdict)

		c = srv.Connect(user)
		hash := sha256.Sum256(c.TLS().PeerCertificates[0].Raw)
		_, verdict = scramLogin(t, c, mechanism+"-PLUS", user, xmpptest.Password,
			scram.ChannelBinding{Type: scram.ChannelBindingTLSServerEndpoint, Data: hash[:]})
		succeeds(t, verdict)
	}
}

func TestUnknownUserLooksLikeAWrongPassword(t *testing.T) { // RFC 6120 §13.11
	t.Parallel()
	dir := xmpptest.DataDir(t.TempDir())
	attempt := func(srv *xmpptest.Server, user string) (salt, iterations, failure string) {
		first, verdict := scramLogin(t, srv.Connect(user), "SCRAM-SHA-256", user, "wrong", scram.ChannelBinding{})
		fields := strings.Split(first, ",")
		return fields[1], fields[2], verdict.String() + srv.Connect(user).Plain(user, "wrong").String()
	}
	srv := xmpptest.Start(t, dir, xmpptest.Users("ana"))
	realSalt, realIterations, realFailure := attempt(srv, "ana")
	salt, iterations, failure := attempt(srv, "nobody")
	if len(salt) != len(realSalt) || iterations != realIterations || failure != realFailure {
		t.Errorf("unknown: %s %s %s\nknown: %s %s %s", salt, iterations, failure, realSalt, realIterations, realFailure)
	}
	srv.Stop()
	if again, _, _ := attempt(xmpptest.Start(t, dir), "NoBody"); again != salt {
		t.Errorf("the made-up salt changed from %s to %s", salt, again)
	}
}

func TestSASLFailures(t *testing.T) { // RFC 6120 §6.5
	srv := start(t, xmpptest.Users("ana", "ben"))
	auth := func(mechanism, text string) string {
		return `<auth ` + nsSASL + ` mechanism='` + mechanism + `'>` + text + `</auth>`
	}
	for _, tc := range []struct{ name, send, condition string }{
		{"abort", auth("PLAIN", "") + `<abort ` + nsSASL + `/>`, "aborted"},
		{"not base64", auth("PLAIN", "!!!"), "incorrect-encoding"},
		{"another's authzid", auth("PLAIN", xmpptest.Base64("ben@localhost"+plain("ana"))), "invalid-authzid"},
		{"unknown mechanism", auth("CRAM-MD5", ""), "invalid-mechanism"},
		{"binding without TLS", auth("SCRAM-SHA-1-PLUS", xmpptest.Base64("p=tls-exporter,,n=ana,r=abc")), "invalid-mechanism"},
		{"empty response", auth("PLAIN", "="), "malformed-request"},
		{"broken SCRAM", auth("SCRAM-SHA-1", xmpptest.Base64("hello")), "malformed-request"},
		{"response out of turn", `<response ` + nsSASL + `>=</response>`, "malformed-request"},
		{"wrong password", xmpptest.Auth("ana", "wrong"), "not-authorized"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			c := srv.In(t).Connect("ana")
			c.Send(tc.send)
			refused(t, c.Await(`<failure `+nsSASL+`/>`), tc.condition)
			c.Inbox = nil
			c.Send(auth("PLAIN", "")) // §6.4.2: no initial response
			c.Await(`<challenge ` + nsSASL + `/>`)
			c.Send(`<response `+nsSASL+`>%s</response>`, xmpptest.Base64("ana@localhost"+plain("ANA")))
			succeeds(t, c.AwaitSASL())
		})
	}
}

func TestRefusalOfAnOldLoginNamesTheSettingsThatAllowIt(t *testing.T) { // Tsung's own examples use XEP-0078 in the clear
	t.Parallel()
	names := func(refusal xmpptest.Element, plaintext, legacy bool) {
		t.Helper()
		if text := refusal.String(); strings.Contains(text, "--allow-plaintext") != plaintext || strings.Contains(text, "--allow-legacy-auth") != legacy {
			t.Errorf("got %s", text)
		}
	}
	for _, allow := range []struct{ plaintext, legacy bool }{{true, false}, {false, true}, {false, false}} {
		srv := xmpptest.Start(t, xmpptest.Set(func(s *config.Settings) { s.AllowPlaintext, s.AllowLegacyAuth = allow.plaintext, allow.legacy }))
		names(srv.Over(xmpptest.TCP).Connect("ana").IQ("get", "", `<query xmlns='jabber:iq:auth'/>`), !allow.plaintext, !allow.legacy)
	}
	srv := xmpptest.Start(t, xmpptest.RequireTLS()).Over(xmpptest.TCP)
	names(srv.Connect("ana").Plain("ana", xmpptest.Password), true, false)
	c := srv.Dial()
	c.Send(`<stream:stream to='localhost' xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>`)
	names(c.Await(`<stream:error/>`), false, true)
}

func TestSecondLoginOnAStreamChangesNothing(t *testing.T) {
	srv := start(t, xmpptest.Users("ana", "ben"))
	c := srv.Authenticated("ana")
	c.Send(xmpptest.Auth("ben", xmpptest.Password))
	if e, _ := c.Next(); e.Name != "failure" && e.Name != "error" {
		t.Errorf("answered with %v", e)
	}
}

func TestBinding(t *testing.T) { // RFC 6120 §7, RFC 7622 §3.4
	srv := start(t, xmpptest.Users("ana"))
	if a, b := srv.Login("ana"), srv.Login("ana"); a.JID == b.JID || !strings.HasPrefix(a.JID, "ana@localhost/") {
		t.Errorf("the server chose %q and %q", a.JID, b.JID)
	}
	bind := func(resource string) string {
		return `<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>` + resource + `</resource></bind>`
	}
	c := srv.Authenticated("ana")
	refused(t, c.IQ("set", "", bind(strings.Repeat("r", 1024))), "bad-request")
	refused(t, c.IQ("set", "", bind("a&#9;b")), "bad-request")
	c.Bind("Cafe\u0301 <'&\">/@")
	if c.JID != "ana@localhost/Caf\u00e9 <'&\">/@" {
		t.Errorf("bound %q", c.JID)
	}
	want(t, c.IQ("set", "", bind("second")), `<iq type='error'/>`)
	c.Send(`<presence/>`)
	c.Await(available, xmpptest.Escape(c.JID))
}

func TestNewerLoginTakesOverTheResource(t *testing.T) { // RFC 6120 §7.7.2.2
	srv := start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.Resources = 1 }))
	ben, old := srv.Online("ben/phone"), srv.Online("ana/desk")
	ben.Await(available, old.JID)

	ana := srv.Login("ana/desk")
	old.AwaitStreamError("conflict")
	ben.Await(gone, ana.JID)
	ana.Send(status("back"))
	ben.Await(status("back"))
	ben.Send(chat(ana.JID, "hello"))
	ana.Await(said("hello"))
	ben.Never(gone, ana.JID)
}

func TestDomainsKeepTheirOwnAccounts(t *testing.T) {
	srv := start(t, xmpptest.Domains("localhost", "other.example"), xmpptest.Mutual("ana", "ben@other.example"))
	refused(t, srv.Connect("ana@other.example").Plain("ana", xmpptest.Password), "not-authorized")
	ana, ben := srv.Online("ana/desk"), srv.Over(xmpptest.StartTLS).Online("ben@other.example/phone")
	ana.Await(available, "ben@other.example/phone")
	ana.Send(chat("BEN@Other.Example.", "hello")) // RFC 7622 §3.2, §3.3
	ben.Await(said("hello"))
}
