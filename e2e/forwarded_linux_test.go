package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func behindWebServer(t *testing.T) *xmpptest.Server {
	return xmpptest.Start(t, xmpptest.Users("ana", "ben"), xmpptest.RequireTLS(), xmpptest.FakeClock(),
		xmpptest.Limits(func(l *limits.Limits) { l.FailedLoginsPerAddress = 2 }),
		xmpptest.Set(func(s *config.Settings) {
			s.ForwardedFrom, s.WebSocketTLSListen = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}, "127.0.0.1:0"
		}))
}

func forwarding(address, scheme string) http.Header {
	return http.Header{"X-Forwarded-For": {address}, "X-Forwarded-Proto": {scheme}}
}

func TestForwardedHTTPSCountsAsTLSWithoutChannelBinding(t *testing.T) {
	srv := behindWebServer(t)
	for _, web := range []xmpptest.Endpoint{
		srv.Over(xmpptest.WebSocket),
		xmpptest.At(t, xmpptest.Node{WebSocket: srv.WebSocketTLSAddr()}).Over(xmpptest.SecureWebSocket),
	} {
		refused(t, web.Sending(forwarding("192.0.2.1", "http")).Connect("ana").Plain("ana", xmpptest.Password), "encryption-required")
		c := web.Sending(forwarding("192.0.2.1", "https")).Connect("ana")
		if offer := c.Features.String(); regexp.MustCompile(`-PLUS|-EXPR|-ENDP|channel-binding`).MatchString(offer) {
			t.Errorf("offered %s", offer)
		}
		succeeds(t, c.Plain("ana", xmpptest.Password))
	}
}

// The settings are those of the manual, with this test's addresses.
func TestWebSocketBehindHAProxy(t *testing.T) {
	t.Parallel()
	srv := behindWebServer(t)
	read := func(path string) string {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	write := func(name, text string) string {
		path := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	_, settings, _ := strings.Cut(read("../docs/install.md"), "```haproxy\n")
	settings, _, _ = strings.Cut(settings, "```")
	secure, insecure := fmt.Sprint("127.0.0.1:", testenv.FreePort(t)), fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
	for from, to := range map[string]string{
		"bind :443":                    "bind " + insecure + "\n    bind " + secure,
		"/etc/haproxy/example.com.pem": write("site.pem", read(srv.Settings.TLSCerts[0])+read(srv.Settings.TLSKeys[0])),
		"xmppd 127.0.0.1:5282":         "xmppd " + srv.WebSocketAddr(),
	} {
		if strings.Count(settings, from) != 1 {
			t.Fatalf("the manual's settings do not have %q once", from)
		}
		settings = strings.Replace(settings, from, to, 1)
	}
	testenv.HAProxy(t, settings, "-n", "100")

	front := xmpptest.At(t, xmpptest.Node{WebSocket: secure}).Over(xmpptest.SecureWebSocket)
	guess := func(i int, user, password string) xmpptest.Element { // and claim to be someone new each time
		return front.DialingFrom("127.0.0.2").Sending(forwarding(fmt.Sprint("192.0.2.", i), "https")).Connect(user).Plain(user, password)
	}
	refused(t, guess(1, "nobody", "typo"), "not-authorized")
	refused(t, guess(2, "someone", "typo"), "not-authorized")
	refused(t, guess(3, "ben", xmpptest.Password), "temporary-auth-failure")
	front.DialingFrom("127.0.0.3").Online("ben")

	liar := xmpptest.At(t, xmpptest.Node{WebSocket: insecure}).Over(xmpptest.WebSocket).Sending(forwarding("192.0.2.4", "https"))
	refused(t, liar.Connect("ana").Plain("ana", xmpptest.Password), "encryption-required")
}
