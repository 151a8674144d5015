package server_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

func TestLoginWithAJWT(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	jwks := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","x":%q}]}`, base64.RawURLEncoding.EncodeToString(key.Public().(ed25519.PublicKey)))
	}))
	t.Cleanup(jwks.Close)
	srv := xmpptest.Start(t, xmpptest.Users("ben"), xmpptest.RequireTLS(), xmpptest.FakeClock(), xmpptest.Set(func(s *config.Settings) {
		s.JWTJWKSURL, s.JWTIssuer, s.JWTAudience = jwks.URL, "game", "chat"
	}))
	issue := func(user string, life time.Duration) string {
		token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.RegisteredClaims{
			Issuer: "game", Audience: []string{"chat"}, Subject: user, ExpiresAt: jwt.NewNumericDate(srv.Clock.Now().Add(life)),
		}).SignedString(key)
		if err != nil {
			t.Fatal(err)
		}
		return token
	}
	login := func(user, token, want string) *xmpptest.Client {
		t.Helper()
		c := srv.Connect(user)
		if got := c.Plain(user, token); got.Name != want && got.Condition() != want {
			t.Fatalf("%s: got %s, want %s", user, got, want)
		} else if got.Name == "success" {
			c.Open(xmpptest.Domain)
			c.Bind("game")
		}
		return c
	}
	brief, lasting := issue("ana", time.Minute), issue("ana", time.Hour)
	login("cy", lasting, "not-authorized")
	login("ben", issue("ben", time.Hour), "not-authorized") // he has a password

	ana := login("ana", brief, "success")
	ana.Set("", `<query xmlns="jabber:iq:roster"><item jid="ben@localhost" name="Ben"/></query>`)
	ana.Close()
	srv.Advance(2 * time.Minute)
	login("ana", brief, "credentials-expired") // it was not cached as her password

	ben := srv.Login("ben/desk")
	ben.Send(`<message to="ana@localhost" type="chat"><body>Your turn</body></message>`)
	ben.Sync()
	ana = login("ana", lasting, "success")
	if name := ana.Roster()["ben@localhost"].Attr["name"]; name != "Ben" {
		t.Errorf("her contact is named %q", name)
	}
	ana.Send(`<presence/>`)
	ana.Await(`<message from="ben@localhost/desk"><body>Your turn</body></message>`)

	if _, err := srv.Store().Delete(t.Context(), "ana@localhost"); err != nil {
		t.Fatal(err)
	}
	ana.AwaitStreamError("not-authorized")
	login("ana", lasting, "not-authorized")
}
