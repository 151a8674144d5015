package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xdg-go/scram"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const (
	nsSASL2      = `xmlns='urn:xmpp:sasl:2'`
	agentID      = "d4565fa7-4d72-4749-b3d3-740edbf87770"
	agent        = `<user-agent id='` + agentID + `'/>`
	bind2        = `<bind xmlns='urn:xmpp:bind:0'><tag>App</tag></bind>`
	requestToken = `<request-token xmlns='urn:xmpp:fast:0' mechanism='HT-SHA-256-NONE'/>`
	fast         = `<fast xmlns='urn:xmpp:fast:0'/>`
)

// patient has a login wait for its token, however slow the disk is.
var patient = xmpptest.Limits(func(l *limits.Limits) { l.SQLTimeout = time.Hour })

func authenticate(mechanism, response, inline string) string {
	return fmt.Sprintf(`<authenticate `+nsSASL2+` mechanism='%s'><initial-response>%s</initial-response>%s</authenticate>`,
		mechanism, xmpptest.Base64(response), inline)
}

func hashedToken(token, role string, binding []byte) string {
	mac := hmac.New(sha256.New, []byte(token))
	mac.Write(append([]byte(role), binding...))
	return string(mac.Sum(nil))
}

func withToken(token, inline string) string {
	return authenticate("HT-SHA-256-NONE", "ana\x00"+hashedToken(token, "Initiator", nil), inline)
}

// oneTrip sends ana's header and request together, straight after the TLS handshake, and returns the verdict.
func oneTrip(srv *xmpptest.Server, request string) (*xmpptest.Client, xmpptest.Element) {
	c := srv.Over(xmpptest.DirectTLS).Dial()
	c.OpenWith(strings.Replace(xmpptest.Header("localhost"), " to=", " from='ana@localhost' to=", 1) + request)
	verdict := c.AwaitSASL()
	c.JID = verdict.Child("authorization-identifier").Text
	return c, verdict
}

func newToken(t *testing.T, srv *xmpptest.Server) string {
	t.Helper()
	_, verdict := oneTrip(srv, authenticate("PLAIN", plain("ana"), agent+requestToken))
	want(t, verdict, `<success `+nsSASL2+`><token xmlns='urn:xmpp:fast:0' token='*' expiry='*'/></success>`)
	return verdict.Child("token").Attr["token"]
}

func TestSASL2WithSCRAMNeedsNoRestart(t *testing.T) { // XEP-0388
	c := start(t, xmpptest.Users("ana")).Over(xmpptest.StartTLS).Connect("ana")
	want(t, c.Features, `<stream:features><authentication `+nsSASL2+`><mechanism>SCRAM-SHA-256</mechanism><inline>
		<sm `+nsSM+`/><fast xmlns='urn:xmpp:fast:0'><mechanism>HT-SHA-256-NONE</mechanism><mechanism>HT-SHA-256-EXPR</mechanism></fast>
		<bind xmlns='urn:xmpp:bind:0'><inline>
			<feature var='urn:xmpp:sm:3'/><feature var='urn:xmpp:csi:0'/><feature var='urn:xmpp:carbons:2'/>
		</inline></bind></inline></authentication></stream:features>`)
	c.Send(authenticate("PLAIN", "\x00ana\x00wrong", bind2))
	c.Await(`<failure ` + nsSASL2 + `><not-authorized ` + nsSASL + `/></failure>`)

	talk := conversation(t, "SCRAM-SHA-256", "ana", xmpptest.Password, scram.ChannelBinding{})
	first, _ := talk.Step("")
	c.Send(authenticate("SCRAM-SHA-256", first, agent))
	final, _ := talk.Step(decoded(t, c.Await(`<challenge `+nsSASL2+`/>`).Text))
	c.Send(`<response `+nsSASL2+`>%s</response>`, xmpptest.Base64(final))
	success := c.Await(`<success ` + nsSASL2 + `><authorization-identifier>ana@localhost</authorization-identifier></success>`)
	if _, err := talk.Step(decoded(t, success.Child("additional-data").Text)); err != nil {
		t.Errorf("the server's signature: %v", err)
	}
	c.Await(`<stream:features><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></stream:features>`)
	c.Bind("desk")
}

func TestBind2EnablesFeaturesInline(t *testing.T) { // XEP-0386
	srv := start(t, xmpptest.Mutual("ana", "ben"))
	ben, desk := srv.Online("ben/desk"), srv.Online("ana/desk")
	request := authenticate("PLAIN", plain("ana"), agent+`<bind xmlns='urn:xmpp:bind:0'><tag>App</tag>
		<enable xmlns='urn:xmpp:carbons:2'/><enable `+nsSM+` resume='true'/>`+inactive+`</bind>`)
	phone, verdict := oneTrip(srv, request)
	want(t, verdict, `<success `+nsSASL2+`><bound xmlns='urn:xmpp:bind:0'><enabled `+nsSM+` id='*'/></bound></success>`)
	if !strings.HasPrefix(phone.JID, "ana@localhost/App") || strings.Contains(phone.JID, agentID) {
		t.Errorf("bound %q, which must show the tag and hide the user agent's id", phone.JID)
	}
	phone.Send(`<presence/>`)
	phone.Never(available, ben.JID)
	ben.Send(chat(desk.JID, "copied"))
	phone.Await(`<message><received xmlns='urn:xmpp:carbons:2'/></message>`)

	oneTrip(srv, request) // the same client again ends its earlier session
	phone.AwaitStreamError("conflict")
}

func TestReturningPhoneIsBackInOneRoundTrip(t *testing.T) { // XEP-0484, XEP-0198 §9
	srv := start(t, patient, xmpptest.Mutual("ana", "ben"))
	ben, token := srv.Online("ben/desk"), newToken(t, srv)
	const bindResumable = `<bind xmlns='urn:xmpp:bind:0'><enable ` + nsSM + ` resume='true'/></bind>`
	resume := func(id string, handled uint32) string {
		return withToken(token, fmt.Sprintf(agent+fast+bindResumable+`<resume `+nsSM+` previd='%s' h='%d'/>`, id, handled))
	}
	old, verdict := oneTrip(srv, resume("expired", 0))
	want(t, verdict, `<success `+nsSASL2+`><failed `+nsSM+`/><bound xmlns='urn:xmpp:bind:0'/></success>`)
	if decoded(t, verdict.Child("additional-data").Text) != hashedToken(token, "Responder", nil) {
		t.Error("the server did not prove that it knows the token")
	}
	old.Send(`<presence/>`)
	old.Sync()
	detach(t, srv, old)
	ben.Send(chat(old.JID, "in the tunnel"))
	ben.Drain()

	ana, verdict := oneTrip(srv, resume(verdict.Child("bound", "enabled").Attr["id"], old.Handled))
	want(t, verdict, `<success `+nsSASL2+`><resumed `+nsSM+` h='2'/></success>`)
	if ana.JID != old.JID || verdict.Child("bound").Exists() {
		t.Errorf("resuming %s gave %v", old.JID, verdict)
	}
	ana.Await(said("in the tunnel"))
	ana.Never(`<stream:features/>`)
	ben.Never(`<presence/>`)
}

func TestTokenIsBoundToItsClientAndMechanism(t *testing.T) { // XEP-0484 §3.4, §3.6
	srv := start(t, patient, xmpptest.Users("ana"))
	token := newToken(t, srv)
	fails := func(request string) {
		t.Helper()
		_, verdict := oneTrip(srv, request)
		want(t, verdict, `<failure `+nsSASL2+`/>`)
	}
	fails(withToken(token+"x", agent+fast))
	fails(withToken(token, `<user-agent id='b2f1c6de-0c61-4c0e-9f0b-1d5f3e6a7c88'/>`+fast))
	c := srv.Over(xmpptest.DirectTLS).Connect("ana")
	c.Send(authenticate("HT-SHA-256-EXPR", "ana\x00"+hashedToken(token, "Initiator", exporter(t, c).Data), agent+fast))
	c.Await(`<failure ` + nsSASL2 + `/>`)

	_, verdict := oneTrip(srv, withToken(token, agent+`<fast xmlns='urn:xmpp:fast:0' invalidate='true'/>`))
	succeeds(t, verdict)
	fails(withToken(token, agent+fast))
}

func TestTokensRotateAndDieWithThePassword(t *testing.T) { // XEP-0484 §3.5
	srv := start(t, patient, xmpptest.FakeClock(), xmpptest.Users("ana"))
	use := func(token string) xmpptest.Element {
		_, verdict := oneTrip(srv, withToken(token, agent+fast))
		return verdict
	}
	_, verdict := oneTrip(srv, authenticate("PLAIN", plain("ana"), agent+requestToken))
	old := verdict.Child("token").Attr["token"]
	expiry, err := time.Parse(time.RFC3339, verdict.Child("token").Attr["expiry"])
	if err != nil {
		t.Fatal(err)
	}
	srv.Advance(expiry.Sub(srv.Clock.Now()) - time.Hour)
	succeeds(t, use(old))
	fresh := use(old).Child("token").Attr["token"] // the old one is good until the new one is used
	succeeds(t, use(fresh))
	want(t, use(old), `<failure `+nsSASL2+`/>`)

	srv.Login("ana").Set("", `<query xmlns='jabber:iq:register'><username>ana</username><password>another</password></query>`)
	want(t, use(fresh), `<failure `+nsSASL2+`/>`)
}

func TestEndOfATokenDisturbsNoSession(t *testing.T) { // although it revises the account
	srv := start(t, patient, xmpptest.Mutual("ana", "ben"))
	ben, desk, token := srv.Online("ben/desk"), srv.Online("ana/desk"), newToken(t, srv)
	ben.Drain()
	desk.Drain()
	for _, use := range []string{fast, fast, `<fast xmlns='urn:xmpp:fast:0' invalidate='true'/>`} {
		_, verdict := oneTrip(srv, withToken(token, agent+use))
		succeeds(t, verdict)
	}
	if got := append(desk.Drain(), ben.Drain()...); len(got) > 0 {
		t.Errorf("got %v", got)
	}
	_, verdict := oneTrip(srv, withToken(token, agent+fast))
	refused(t, verdict, "not-authorized")
}

func TestWhatBind2EnabledIsNotOfferedAgain(t *testing.T) {
	srv := start(t, xmpptest.Users("ana"))
	for inline, offered := range map[string]bool{``: true, `<enable ` + nsSM + `/>`: false} {
		c, _ := oneTrip(srv, authenticate("PLAIN", plain("ana"), `<bind xmlns='urn:xmpp:bind:0'>`+inline+`</bind>`))
		if features := c.Await(`<stream:features/>`); features.Child("sm").Exists() != offered || features.Child("bind").Exists() {
			t.Errorf("after binding with %q, the features are %v", inline, features)
		}
	}
}

func TestAuthzidMustAgreeWithTheStreamsFrom(t *testing.T) { // XEP-0388 §2.3
	srv := start(t, xmpptest.Users("ana", "ben"))
	_, verdict := oneTrip(srv, authenticate("PLAIN", "ben@localhost"+plain("ben"), ""))
	refused(t, verdict, "invalid-authzid")
	_, verdict = oneTrip(srv, authenticate("PLAIN", "ana@localhost"+plain("ana"), ""))
	succeeds(t, verdict)
}
