package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// certificateFlags name one file with a key and a certificate that is valid for a day.
func certificateFlags(t *testing.T, domain string, from time.Time) []string {
	public, secret, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{domain}, NotBefore: from, NotAfter: from.AddDate(0, 0, 1)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, secret)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(secret)
	file := filepath.Join(t.TempDir(), "both.pem")
	writeFile(t, file, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))+string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	return []string{"--tls-cert", file, "--tls-key", file}
}

var jwtFlags = []string{"--jwt-issuer=game", "--jwt-audience=chat"}

func TestConfigCheckWarnsAsServeDoes(t *testing.T) {
	jwks := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/keys" {
			http.NotFound(w, r)
			return
		}
		fmt.Fprintf(w, `{"keys":[{"kty":"RSA"},{"kty":"OKP","crv":"Ed25519","x":%q}]}`, strings.Repeat("A", 43))
	}))
	defer jwks.Close()
	now := time.Now()
	good, warning := certificateFlags(t, "localhost", now), regexp.MustCompile(`level=WARN .*`)
	for _, tc := range []struct{ flags, want []string }{
		{good, nil},
		{
			slices.Concat(certificateFlags(t, "other.example", now.AddDate(0, 0, -2)), certificateFlags(t, "later.example", now.Add(time.Hour)),
				jwtFlags, []string{"--jwt-jwks-url", jwks.URL + "/keys", "--websocket-listen=127.0.0.1:0"}),
			[]string{"has expired", "not valid yet", "no TLS certificate names this domain", "skipping a JWT key", "nobody can log in"},
		},
		{append([]string{"--jwt-jwks-url", jwks.URL}, jwtFlags...), []string{"self-signed", "status 404"}},
	} {
		data := filepath.Join(t.TempDir(), "data")
		flags := append([]string{"--data-dir", data, "--allow-plaintext=false"}, tc.flags...)
		checked := expectRun(t, "", 0, "valid", append([]string{"config", "check"}, flags...)...)
		if _, err := os.Stat(data); err == nil {
			t.Error("the check made the data directory")
		}
		for _, want := range tc.want {
			if !strings.Contains(checked, want) {
				t.Errorf("%q is missing from:\n%s", want, checked)
			}
		}
		ofCheck, ofServe := warning.FindAllString(checked, -1), warning.FindAllString(startServe(t, flags...).printed(), -1)
		ofServe = slices.DeleteFunc(ofServe, func(line string) bool {
			return strings.Contains(line, "open files") || strings.Contains(line, "this host")
		})
		slices.Sort(ofCheck)
		slices.Sort(ofServe)
		if !slices.Equal(ofCheck, ofServe) || strings.Contains(checked, "would warn") != (tc.want != nil) {
			t.Errorf("the check said:\n%sand serve:\n%s", checked, strings.Join(ofServe, "\n"))
		}
	}
}

func TestConfigCheckFailsAsServeDoes(t *testing.T) {
	dir := t.TempDir()
	short := filepath.Join(dir, "short")
	writeFile(t, short, "short")
	if err := os.Rename(certificateFlags(t, "localhost", time.Now())[1], filepath.Join(dir, "tls.crt")); err != nil {
		t.Fatal(err)
	}
	for want, flags := range map[string][]string{
		"under 32 bytes":        {"--tls-ticket-key-file", short},
		"neither PEM nor a JWK": append([]string{"--jwt-key-file", short}, jwtFlags...),
		"was not made by xmppd": {"--data-dir", dir},
		"must hold one word":    {"--admin-token-file", short},
		"log-file: cannot":      {"--log-file", filepath.Join(dir, "missing", "log")},
	} {
		expectRun(t, "", 1, want, append([]string{"config", "check"}, flags...)...)
	}
	expectRun(t, "", 0, "valid", "config", "check", "--log-file", filepath.Join(dir, "log"), "--admin-token-file", filepath.Join(dir, "new", "token"))
}
