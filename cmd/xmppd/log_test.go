package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"xmppd/internal/admin"
	"xmppd/internal/xmpptest"
)

// TestLogHoldsNoSecrets sends each kind of secret down the paths that succeed and those that fail, at debug level.
func TestLogHoldsNoSecrets(t *testing.T) {
	const mark = "hush" // in every secret that the test can choose
	dir, key := t.TempDir(), strings.Repeat(mark, 8)
	writeFile(t, filepath.Join(dir, "jwt.key"), key)
	hook := httptest.NewServer(http.NotFoundHandler())
	hook.Close()
	t.Setenv("XMPPD_DATA_DIR", dir)
	s := startServe(t, "--log-level=debug", "--allow-registration", "--allow-legacy-auth",
		"--jwt-key-file", filepath.Join(dir, "jwt.key"), "--jwt-algorithms=HS256", "--jwt-issuer=game", "--jwt-audience=chat",
		"--webhook-url", hook.URL+"/?key="+mark, "--webhook-secret", mark)
	adminToken, err := admin.ReadToken(filepath.Join(dir, "admin.token"))
	if err != nil {
		t.Fatal(err)
	}
	secrets := []string{mark, adminToken, xmpptest.Password}

	call := func(token, line, body string, want int) {
		t.Helper()
		method, path, _ := strings.Cut(line, " ")
		request, _ := http.NewRequest(method, "http://"+s.Nodes[0].Admin+"/api/v1/"+path, strings.NewReader(body))
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := http.DefaultClient.Do(request)
		if err != nil || response.Body.Close() != nil || response.StatusCode != want {
			t.Fatalf("%s: %v, %v; want %d", line, response, err, want)
		}
	}
	call(mark, "GET status", "", 401)
	call(adminToken, "POST accounts", `{"jid":"ana@localhost","password":"hush"}`, 201)
	call(adminToken, "PATCH accounts/ana@localhost", fmt.Sprintf(`{"password":%q}`, xmpptest.Password), 204)
	call(adminToken, "POST messages", `{"to":"ana@localhost","body":"hush"}`, 200)

	login := func(user, password, want string) {
		t.Helper()
		secrets = append(secrets, xmpptest.Base64("\x00"+user+"\x00"+password))
		if got := s.Connect(user).Plain(user, password); got.Name != want {
			t.Fatalf("%s: %s, want %s", user, got, want)
		}
	}
	login("ana", xmpptest.Password, "success")
	login("ana", mark, "failure")
	for issuer, want := range map[string]string{"game": "success", "other": "failure"} {
		token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.RegisteredClaims{
			Issuer: issuer, Audience: []string{"chat"}, Subject: "cy", ExpiresAt: jwt.NewNumericDate(time.Now().Add(time.Hour)),
		}).SignedString([]byte(key))
		if err != nil {
			t.Fatal(err)
		}
		secrets = append(secrets, strings.Split(token, ".")[1:]...)
		login("cy", token, want)
	}
	s.Connect("ana").IQ("set", "", `<query xmlns="jabber:iq:auth"><username>ana</username><password>hush</password><resource>r</resource></query>`)
	s.Connect("dee").Set("", `<query xmlns="jabber:iq:register"><username>dee</username><password>hush</password></query>`)

	ana := s.Online("ana/desk")
	for _, to := range []string{"ana@localhost/desk", "dee@localhost", "nobody@localhost", "far@other.test", "@"} {
		ana.Send(`<message to="%s" type="chat"><body>hush</body></message>`, to)
	}
	ana.Send(`<message><body>hush &hush;</body></message>`)
	ana.AwaitEnd()

	s.signal(syscall.SIGTERM)
	if err := s.cmd.Wait(); err != nil {
		t.Error(err)
	}
	s.await(`a JWT was refused(?s:.*)the webhook did not take a batch`)
	for _, secret := range secrets {
		if strings.Contains(s.printed(), secret) {
			t.Errorf("%q was logged", secret)
		}
	}
}
