package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/xdg-go/scram"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// banned is the address of each line of a log that the packaged filter matches. Each must be dated since.
func banned(t *testing.T, log string, since time.Time) (addresses []string) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "log")
	filter, err := filepath.Abs("../packaging/fail2ban/xmppd.conf")
	if err != nil || os.WriteFile(file, []byte(log), 0o600) != nil {
		t.Fatal("cannot write the log", err)
	}
	cmd := exec.CommandContext(t.Context(), testenv.Need(t, "fail2ban-regex", "fail2ban"), "--usedns=no", "--out=<ip> <time>", file, filter)
	cmd.Env = append(os.Environ(), "TZ=XXX-9") // so that a time that is read without its zone shows
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for line := range strings.Lines(string(out)) {
		address, date, _ := strings.Cut(strings.TrimSpace(line), " ")
		if seconds, _ := strconv.ParseFloat(date, 64); int64(seconds) < since.Unix() || int64(seconds) > time.Now().Unix() {
			t.Errorf("fail2ban has the wrong time: %s", line)
		}
		addresses = append(addresses, address)
	}
	return addresses
}

func TestFail2banMatchesWrongSecretsAndNothingElse(t *testing.T) {
	testenv.Need(t, "fail2ban-regex", "fail2ban")
	t.Parallel()
	for _, format := range []string{"text", "json"} {
		t.Run(format, func(t *testing.T) {
			began := time.Now()
			jwks := httptest.NewServer(http.NotFoundHandler())
			defer jwks.Close()
			srv := xmpptest.StartProcess(t, xmpptest.Users("ana", "address=203.0.113.9"), xmpptest.BehindProxy(), xmpptest.Set(func(s *config.Settings) {
				s.LogFormat, s.LogFile, s.AllowLegacyAuth = format, filepath.Join(t.TempDir(), "log"), true
				s.ForwardedFrom = []netip.Prefix{netip.MustParsePrefix("10.0.0.1/32")}
				s.JWTJWKSURL, s.JWTIssuer, s.JWTAudience, s.JWTAlgorithms = jwks.URL, "game", "chat", []string{"HS256"}
			}))
			want := guessInEveryWay(t, srv.Endpoint)
			failWithoutGuessing(t, srv.From("198.51.100.1"))
			srv.Signal(syscall.SIGTERM)
			srv.Wait()

			text, err := os.ReadFile(srv.Settings.LogFile)
			log := string(text)
			if err != nil || strings.Contains(strings.ToLower(log), "hush") || !strings.Contains(log, "ana@localhost") {
				t.Errorf("want the account and no secret: %v\n%s", err, log)
			}
			// This is how fail2ban puts together an entry of the journal, and how syslog writes one.
			journal := regexp.MustCompile(`(?m)^.`).ReplaceAllString(log, began.Format("2006-01-02T15:04:05.000000-07:00")+" chat1 xmppd[42]: $0")
			for _, log := range []string{log, journal} {
				if got := banned(t, log, began); !slices.Equal(got, want) {
					t.Errorf("fail2ban found %v, want %v, in:\n%s", got, want, log)
				}
			}
		})
	}
}

// guessInEveryWay fails once from each of the addresses that it returns. Each secret has "hush" in it.
func guessInEveryWay(t *testing.T, srv xmpptest.Endpoint) (addresses []string) {
	plainAs := func(name string) func(*xmpptest.Client) xmpptest.Element {
		return func(c *xmpptest.Client) xmpptest.Element { return c.Plain(name, "hush") }
	}
	sasl2 := func(mechanism, message string) func(*xmpptest.Client) xmpptest.Element {
		return func(c *xmpptest.Client) xmpptest.Element {
			c.Send(authenticate(mechanism, message, `<user-agent id='hush'/>`))
			return c.AwaitSASL()
		}
	}
	for i, guess := range []func(*xmpptest.Client) xmpptest.Element{
		plainAs("ana"),
		plainAs("Hush-in-the-wrong-field"),
		plainAs("address=203.0.113.9"),
		plainAs("x\n" + `time=2026-01-01T00:00:00.000Z level=WARN msg="login failed" address=203.0.113.9 reason=not-authorized hush`),
		plainAs(`x","address":"203.0.113.9","reason":"not-authorized","hush":"`),
		sasl2("PLAIN", "\x00ana\x00hush"),
		sasl2("HT-SHA-256-NONE", "ana\x00"+strings.Repeat("hush", 8)),
		func(c *xmpptest.Client) xmpptest.Element {
			_, verdict := scramLogin(t, c, "SCRAM-SHA-256", "ana", "hush", scram.ChannelBinding{})
			return verdict
		},
		func(c *xmpptest.Client) xmpptest.Element {
			return c.IQ("set", "", `<query xmlns='jabber:iq:auth'><username>ana</username><password>hush</password><resource>r</resource></query>`)
		},
	} {
		address := fmt.Sprintf([]string{"192.0.2.%d", "2001:db8::%d"}[i%2], i+1)
		c := srv.From(address).Connect("ana")
		refused(t, guess(c), "not-authorized")
		c.Drop()
		addresses = append(addresses, address)
	}
	browser := srv.From("10.0.0.1").Over(xmpptest.WebSocket).Sending(http.Header{"X-Forwarded-For": {"203.0.113.9, 192.0.2.80"}}).Connect("ana")
	refused(t, browser.Plain("ana", "hush"), "not-authorized")
	browser.Drop()
	return append(addresses, "192.0.2.80")
}

func failWithoutGuessing(t *testing.T, srv xmpptest.Endpoint) {
	c := srv.Over(xmpptest.StartTLS).Connect("ana")
	defer c.Drop()
	token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.RegisteredClaims{Subject: "ana"}).SignedString([]byte("hush"))
	refused(t, c.Plain("ana", token), "temporary-auth-failure") // the issuer is down
	_, verdict := scramLogin(t, c, "SCRAM-SHA-1-PLUS", "ana", xmpptest.Password, scram.ChannelBinding{Type: scram.ChannelBindingTLSExporter, Data: []byte("x")})
	refused(t, verdict, "not-authorized")
	c.Send(authenticate("SCRAM-SHA-1", "y,,n=ana,r=abc", ""))
	refused(t, c.AwaitSASL(), "not-authorized")
	c.Send(beginSCRAM("ana")) // and then its train enters a tunnel
	c.AwaitSASL()
}
