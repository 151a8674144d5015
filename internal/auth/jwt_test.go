package auth

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

type issuer struct {
	id     string
	public ed25519.PublicKey
	secret ed25519.PrivateKey
}

func newIssuer(t *testing.T, id string) issuer {
	public, secret, err := ed25519.GenerateKey(nil)
	check(t, err)
	return issuer{id, public, secret}
}

func (i issuer) pem() string {
	der, _ := x509.MarshalPKIXPublicKey(i.public)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func (i issuer) jwk() string {
	return fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","kid":%q,"x":%q}`, i.id, base64.RawURLEncoding.EncodeToString(i.public))
}

// claims are good ones for ana, with changes. A nil value removes a claim.
func (w *world) claims(changes jwt.MapClaims) jwt.MapClaims {
	claims := jwt.MapClaims{"iss": "issuer", "aud": "chat", "sub": "ana", "iat": w.now.Unix(), "exp": w.now.Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return claims
}

func (i issuer) sign(w *world, changes jwt.MapClaims) string {
	token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, w.claims(changes))
	token.Header["kid"] = i.id
	signed, err := token.SignedString(i.secret)
	check(w.t, err)
	return signed
}

func keyFile(t *testing.T, content string, algorithms ...string) func(*Config) {
	path := filepath.Join(t.TempDir(), "key")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return func(c *Config) {
		c.JWT = JWTConfig{KeyFile: path, Issuer: "issuer", Audience: "chat", Algorithms: algorithms}
	}
}

func TestJWTClaimsAndSignature(t *testing.T) {
	trusted, stranger := newIssuer(t, "1"), newIssuer(t, "1")
	w := newWorld(t, keyFile(t, trusted.pem(), "EdDSA", "HS256"))
	for _, changes := range []jwt.MapClaims{
		{"iss": nil}, {"iss": "other"}, {"aud": nil}, {"aud": "other"}, {"exp": nil}, {"sub": nil}, {"sub": "ben"},
		{"sub": "ana@elsewhere.example"}, {"nbf": w.now.Add(time.Minute).Unix()}, {"iat": w.now.Add(time.Minute).Unix()},
	} {
		w.want(w.plain("ana", trusted.sign(w, changes)), "not-authorized")
	}
	w.want(w.plain("ana", stranger.sign(w, nil)), "not-authorized")
	unsigned, _ := jwt.NewWithClaims(jwt.SigningMethodNone, w.claims(nil)).SignedString(jwt.UnsafeAllowNoneSignatureType)
	w.want(w.plain("ana", unsigned), "not-authorized")
	for _, public := range []string{strings.TrimSpace(trusted.pem()), string(trusted.public)} {
		confused, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, w.claims(nil)).SignedString([]byte(public))
		w.want(w.plain("ana", confused), "not-authorized")
	}
	if s, _ := w.Load(t.Context(), ana); s != nil {
		t.Fatal("a bad token made an account")
	}

	token := trusted.sign(w, nil)
	r := w.want(w.plain("ana", token), ana)
	if _, err := w.IssueToken(t.Context(), r.Account, "phone", unbound, inTime); !r.External || !errors.Is(err, ErrNoToken) {
		t.Error("a JWT can be traded for a FAST token")
	}
	w.want(w.plain("ana", token), ana)
	w.now = w.now.Add(time.Hour + time.Minute)
	w.want(w.plain("ana", token), "credentials-expired")
	fresh := trusted.sign(w, jwt.MapClaims{"sub": ana})
	w.want(w.plain("ana", fresh), ana)
	w.wantSteps("c")
	w.wrote(w.store.SetSuspended(t.Context(), ana, true))
	w.want(w.plain("ana", fresh), "account-disabled")
}

func TestJWTAndPasswordAccounts(t *testing.T) {
	trusted := newIssuer(t, "1")
	w := newWorld(t, keyFile(t, trusted.jwk(), "EdDSA"))
	w.add("ana", "a.dotted.password")
	w.want(w.plain("ana", "a.dotted.password"), ana)
	w.want(w.plain("ana", trusted.sign(w, nil)), "not-authorized")
	cfg := w.cfg
	cfg.JWT.PasswordAccounts, cfg.Domains = true, []string{"localhost", "other.example"}
	w.start(cfg)
	w.want(w.plain("ana", trusted.sign(w, jwt.MapClaims{"sub": ana})), ana)
	w.want(w.plain("ana", trusted.sign(w, nil)), "not-authorized") // which ana?
}

func TestJWTDoesNotOutliveADeletion(t *testing.T) {
	trusted := newIssuer(t, "1")
	w := newWorld(t, keyFile(t, trusted.pem(), "EdDSA"))
	old, undated := trusted.sign(w, nil), trusted.sign(w, jwt.MapClaims{"iat": nil})
	w.want(w.plain("ana", undated), ana)
	w.remove("ana")
	for range 2 { // before and after the name has a new owner
		w.want(w.plain("ana", old), "not-authorized")
		w.want(w.plain("ana", undated), "not-authorized")
		w.now = w.now.Add(10 * time.Minute)
		w.want(w.plain("ana", trusted.sign(w, nil)), ana)
	}
}

func TestJWKSRotationAndOutage(t *testing.T) {
	first, second := newIssuer(t, "1"), newIssuer(t, "2")
	var published atomic.Pointer[issuer]
	var fetches atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		if i := published.Load(); i != nil {
			fmt.Fprintf(out, `{"keys":[{"kty":"future"},%s]}`, i.jwk())
		} else {
			out.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	defer server.Close()
	w := newWorld(t, func(c *Config) {
		c.JWT = JWTConfig{JWKSURL: server.URL, Issuer: "issuer", Audience: "chat", Algorithms: []string{"EdDSA"}}
	})
	publish := func(i *issuer) {
		published.Store(i)
		w.now = w.now.Add(demandGap)
	}
	w.want(w.plain("ana", first.sign(w, nil)), "temporary-auth-failure")
	publish(&first)
	w.want(w.plain("ana", first.sign(w, nil)), ana)
	publish(nil)
	w.want(w.plain("ana", second.sign(w, nil)), "temporary-auth-failure")
	w.want(w.plain("ana", first.sign(w, nil)), ana)
	publish(&second)
	w.want(w.plain("ana", second.sign(w, nil)), ana)
	before := fetches.Load()
	w.want(w.plain("ana", first.sign(w, nil)), "not-authorized")
	if fetches.Load() != before {
		t.Error("clients can cause fetches at will")
	}
	publish(&first)
	w.keyring.refresh(t.Context())
	w.want(w.plain("ana", second.sign(w, nil)), "not-authorized")
}

func TestJWTKeyFiles(t *testing.T) {
	secret := strings.Repeat("s", minSecretSize)
	w := newWorld(t, keyFile(t, secret+"\n", "HS256"))
	for method, outcome := range map[*jwt.SigningMethodHMAC]string{jwt.SigningMethodHS256: ana, jwt.SigningMethodHS512: "not-authorized"} {
		token, _ := jwt.NewWithClaims(method, w.claims(nil)).SignedString([]byte(secret))
		w.want(w.plain("ana", token), outcome)
	}
	for cause, option := range map[string]func(*Config){
		"at least 32 bytes":    keyFile(t, "short", "HS256"),
		"neither PEM":          keyFile(t, secret, "RS256", "HS256"),
		"only public keys":     keyFile(t, strings.ReplaceAll(newIssuer(t, "").pem(), "PUBLIC", "PRIVATE"), "EdDSA"),
		"no usable public key": keyFile(t, `{"kty":"oct","k":"c2VjcmV0"}`, "HS256"),
		"not a JWT signature":  keyFile(t, secret, "none"),
		"list of algorithms":   keyFile(t, secret),
	} {
		cfg := w.cfg
		option(&cfg)
		if _, err := New(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestOnlyBadKeysOfASetAreSkipped(t *testing.T) { // RFC 7517 §5
	hex, chained, plain := newIssuer(t, "hex"), newIssuer(t, "chained"), newIssuer(t, "plain")
	with := func(i issuer, members string) string { return "{" + members + "," + i.jwk()[1:] }
	channel, _ := handshake(t, tls.VersionTLS13)
	certificate := base64.StdEncoding.EncodeToString(channel.Leaf.Raw)
	w := newWorld(t, keyFile(t, `{"keys":[`+strings.Join([]string{
		with(hex, `"x5t":"DA39A3EE5E6B4B0D3255BFEF95601890AFD80709","x5c":["`+certificate+`"]`),
		`{"kid":"short","kty":"OKP","crv":"Ed25519","x":"AAAA"}`,
		with(chained, `"x5c":"not a list","x5u":7,"x5t#S256":"?","key_ops":["verify","custom"]`),
		`{"kid":"numeric","kty":"RSA","n":"AQAB","e":65537}`,
		`"no key"`,
		with(newIssuer(t, "sealing"), `"use":"enc"`),
		plain.jwk(),
	}, ",")+`]}`, "EdDSA"))
	for _, i := range []issuer{hex, chained, plain} {
		w.want(w.plain("ana", i.sign(w, nil)), ana)
	}
	w.keyring.refresh(t.Context()) // which finds nothing new to say
	log := w.log.String()
	if strings.Count(log, "WARN") != 3 || !strings.Contains(log, "short") || !strings.Contains(log, "numeric") || !strings.Contains(log, "key 5") {
		t.Errorf("want one line for each bad key:\n%s", log)
	}

	w = newWorld(t, keyFile(t, `{"keys":[`+strings.Repeat("0,", 10_000)+plain.jwk()+`]}`, "EdDSA"))
	if w.log.Len() > 10_000 {
		t.Errorf("a set of bad keys put %d bytes into the log", w.log.Len())
	}
}

func TestJWTWithACriticalHeaderIsRefused(t *testing.T) { // RFC 7515 §4.1.11
	trusted := newIssuer(t, "1")
	w := newWorld(t, keyFile(t, trusted.pem(), "EdDSA"))
	for _, crit := range []string{`["policy"]`, `["b64"]`, `[]`, `"policy"`, `null`} {
		token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, w.claims(nil))
		token.Header["crit"], token.Header["policy"] = json.RawMessage(crit), "strict"
		signed, err := token.SignedString(trusted.secret)
		check(t, err)
		w.want(w.plain("ana", signed), "not-authorized")
	}
}

func TestKeyThatIsNewerThanTheLastFetchIsNoWrongKey(t *testing.T) {
	first, second := newIssuer(t, "1"), newIssuer(t, "2")
	w := newWorld(t, keyFile(t, first.jwk(), "EdDSA"))
	w.want(w.plain("ana", newIssuer(t, "made up").sign(w, nil)), "not-authorized") // uses up the fetch
	w.now = w.now.Add(demandGap / 2)
	check(t, os.WriteFile(w.cfg.JWT.KeyFile, []byte(second.jwk()), 0o600))
	token := second.sign(w, nil)
	w.want(w.plain("ana", token), "temporary-auth-failure")
	w.now = w.now.Add(demandGap / 2)
	w.want(w.plain("ana", token), ana)
}
