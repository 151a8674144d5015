package server_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

func keySet(key ed25519.PrivateKey) string {
	return fmt.Sprintf(`{"keys":[{"kty":"OKP","crv":"Ed25519","x":%q}]}`, base64.RawURLEncoding.EncodeToString(key.Public().(ed25519.PublicKey)))
}

func sign(t *testing.T, key ed25519.PrivateKey, user string, expires time.Time) string {
	t.Helper()
	token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.RegisteredClaims{
		Issuer: "game", Audience: []string{"chat"}, Subject: user, ExpiresAt: jwt.NewNumericDate(expires),
	}).SignedString(key)
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func TestLoginWithAJWT(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	jwks := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, keySet(key))
	}))
	t.Cleanup(jwks.Close)
	srv := xmpptest.Start(t, xmpptest.Users("ben"), xmpptest.RequireTLS(), xmpptest.FakeClock(), xmpptest.Set(func(s *config.Settings) {
		s.JWTJWKSURL, s.JWTIssuer, s.JWTAudience = jwks.URL, "game", "chat"
	}))
	issue := func(user string, life time.Duration) string { return sign(t, key, user, srv.Clock.Now().Add(life)) }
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

func TestLoginsAfterAKeyRotationShareOneFetch(t *testing.T) {
	const logins = 20
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	var fetches atomic.Int32
	answer := make(chan struct{})
	jwks := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fetches.Add(1) == 1 {
			fmt.Fprint(w, `{"keys":[]}`)
			return
		}
		select {
		case <-answer:
			fmt.Fprint(w, keySet(key))
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(jwks.Close)
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"), xmpptest.FakeClock(), xmpptest.Set(func(s *config.Settings) {
		s.JWTJWKSURL, s.JWTIssuer, s.JWTAudience, s.JWTPasswordAccounts = jwks.URL, "game", "chat", true
	}))
	token := sign(t, key, "ana", srv.Clock.Now().Add(time.Hour))
	clients := make([]*xmpptest.Client, logins)
	for i := range clients {
		clients[i] = srv.Connect("ana")
	}
	for _, c := range clients {
		c.Send(xmpptest.Auth("ana", token))
	}
	xmpptest.Eventually(t, "the keys are asked for", func() bool { return fetches.Load() == 2 })
	srv.Login("ben") // whose password is checked after their tokens
	close(answer)
	for _, c := range clients {
		if got := c.AwaitSASL(); got.Name != "success" {
			t.Fatalf("got %v", got)
		}
	}
	if n := fetches.Load(); n != 2 {
		t.Errorf("the keys were fetched %d times", n)
	}
}
