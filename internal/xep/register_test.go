package xep_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

var openRegistration = xmpptest.Set(func(s *config.Settings) { s.AllowRegistration = true })

func registration(children string) string {
	return "<query xmlns='jabber:iq:register'>" + children + "</query>"
}

func credentials(user, password string) string {
	return registration("<username>" + user + "</username><password>" + password + "</password>")
}

func TestSignUpIsOffByDefault(t *testing.T) { // XEP-0077 §3.1
	guest := xmpptest.Start(t).Connect("ana")
	equal(t, "offered", guest.Features.Child("register").Exists(), false)
	refused(t, guest.IQ("get", "", registration("")), "service-unavailable")
	refused(t, guest.IQ("set", "", credentials("ana", "secret")), "service-unavailable")
	equal(t, "login", guest.Plain("ana", "secret").Name, "failure")
}

func TestSignUp(t *testing.T) { // XEP-0077 §3.1
	guest := xmpptest.Start(t, openRegistration, xmpptest.Users("ben")).Connect("ana")
	equal(t, "offered", guest.Features.Child("register").Exists(), true)
	matches(t, guest.Get("", registration("")), "<iq>%s</iq>", credentials("", ""))
	equal(t, "login before", guest.Plain("ana", "secret").Name, "failure")
	for request, condition := range map[string]string{
		credentials("BEN", "secret"): "conflict", credentials("ana", ""): "not-acceptable", credentials("ana", "a&#9;b"): "not-acceptable",
		credentials("ana@other.example", "secret"): "jid-malformed", registration("<remove/>"): "not-authorized",
	} {
		refused(t, guest.IQ("set", "", request), condition)
	}
	if why := guest.IQ("set", "", credentials("Ben Smith", "secret")).String(); !strings.Contains(why, "may not have a space") {
		t.Errorf("the refusal does not name the character: %s", why)
	}
	guest.Set("", credentials("Ana", "secret"))
	equal(t, "login after", guest.Plain("ana", "secret").Name, "success")
}

func TestSignUpCannotTakeTheTypedNameOfAnImportedAccount(t *testing.T) { // RFC 6122 appendix A
	guest := xmpptest.Start(t, openRegistration, xmpptest.Users("weiss")).Connect("weiß")
	refused(t, guest.IQ("set", "", credentials("Weiß", "mine")), "conflict")
	guest.Set("", credentials("groß", "mine"))
	equal(t, "login", guest.Plain("weiß", xmpptest.Password).Name, "success")
}

func TestPasswordChange(t *testing.T) { // XEP-0077 §3.3
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	desk, phone := srv.Login("ana/desk"), srv.Login("ana/phone")
	matches(t, desk.Get("", registration("")), "<iq>%s</iq>", registration("<registered/><username>ana</username>"))
	refused(t, desk.IQ("set", "", credentials("ben", "new")), "not-authorized")
	refused(t, desk.IQ("set", "", credentials("ana", "")), "bad-request")
	desk.Set("localhost", credentials("ana", "new"))
	phone.AwaitStreamError("reset")
	desk.Sync()
	c := srv.Connect("ana")
	equal(t, "the old password", c.Plain("ana", xmpptest.Password).Name, "failure")
	equal(t, "the new password", c.Plain("ana", "new").Name, "success")
	srv.Login("ben")
}

func TestDeletionCancelsSubscriptionsAndLeavesNothing(t *testing.T) { // XEP-0077 §3.2
	srv := xmpptest.Start(t, openRegistration, xmpptest.Mutual("ana", "ben"), xmpptest.Related("ana", "cat", account.Both))
	ana, ben := srv.Online("ana"), srv.Online("ben")
	publish(ana, "mood", "glad", "access_model=open")
	ana.Set("", vCard("<FN>Ana</FN>"))
	ana.Set("", private(note("secret")))
	refused(t, ana.IQ("set", "", registration("<remove/><username>ana</username>")), "bad-request")
	ana.Set("", registration("<remove/>"))
	ana.AwaitStreamError("not-authorized")
	ben.Await("<presence from='%s' type='unavailable'/>", ana.JID)
	ben.Await("<presence from='ana@localhost' type='unsubscribe'/>")
	ben.Await("<presence from='ana@localhost' type='unsubscribed'/>")
	for _, c := range []*xmpptest.Client{ben, srv.Login("cat")} {
		equal(t, "subscription", c.Roster()["ana@localhost"].Attr["subscription"], "none")
	}

	srv.Connect("ana").Set("", credentials("ana", xmpptest.Password))
	heir := srv.Online("ana")
	heir.Never("<presence from='%s'/>", ben.JID)
	ben.Never("<presence from='%s'/>", heir.JID)
	refused(t, heir.IQ("get", "", pubsub("<items node='mood'/>")), "item-not-found")
	equal(t, "vCard", len(heir.Get("", vCardQuery).Child("vCard").Children), 0)
	equal(t, "private XML", heir.Get("", private(note(""))).Child("query", "note").Text, "")
}

func TestTokenCannotBeTurnedIntoAPassword(t *testing.T) {
	secret, file := strings.Repeat("k", 32), filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(file, []byte(secret), 0o600); err != nil {
		t.Fatal(err)
	}
	srv := xmpptest.Start(t, xmpptest.Set(func(s *config.Settings) {
		s.JWTKeyFile, s.JWTIssuer, s.JWTAudience, s.JWTAlgorithms = file, "app", "chat", []string{"HS256"}
	}))
	encode := base64.RawURLEncoding.EncodeToString
	now := time.Now().Unix()
	token := encode([]byte(`{"alg":"HS256"}`)) + "." + encode(fmt.Appendf(nil, `{"iss":"app","aud":"chat","sub":"ana","iat":%d,"exp":%d}`, now, now+3600))
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(token))

	ana := srv.Connect("ana")
	equal(t, "the token", ana.Plain("ana", token+"."+encode(mac.Sum(nil))).Name, "success")
	ana.Open(xmpptest.Domain)
	ana.Bind("")
	refused(t, ana.IQ("set", "", credentials("ana", "lasting")), "not-allowed")
	equal(t, "the password", srv.Connect("ana").Plain("ana", "lasting").Name, "failure")
}
