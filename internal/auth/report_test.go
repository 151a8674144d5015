package auth

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// wantLogged checks the end of the one line that was logged since it was last called, or that there is none.
func (w *world) wantLogged(end string) {
	w.t.Helper()
	if _, got, _ := strings.Cut(w.log.String(), `level=WARN msg="login failed" address=192.0.2.1 `); strings.TrimSpace(got) != end {
		w.t.Errorf("got %q, want %q", &w.log, end)
	}
	w.log.Reset()
}

func TestFailedLoginIsLoggedWithItsReason(t *testing.T) {
	trusted := newIssuer(t, "1")
	w := newWorld(t, keyFile(t, trusted.pem(), "EdDSA"))
	w.add("ben", "secret")
	w.plain("ben", "secret")
	w.wantLogged("")
	w.plain("ben", "guess")
	w.wantLogged("reason=not-authorized mechanism=PLAIN account=ben@localhost")
	w.begin("PLAIN").Step([]byte("\x00ben\x00guess")) // the guesser has its answer when no success comes at once
	w.wantLogged("reason=not-authorized mechanism=PLAIN account=ben@localhost")
	w.scram(sha1Keys, "my-password", "ben")
	w.wantLogged("reason=not-authorized mechanism=SCRAM-SHA-1")
	w.wrote(w.store.SetSuspended(t.Context(), "ben@localhost", true))
	w.plain("ben", "secret")
	w.wantLogged("reason=account-disabled mechanism=PLAIN account=ben@localhost")

	w.plain("ana", newIssuer(t, "1").sign(w, nil))
	w.wantLogged("reason=not-authorized mechanism=PLAIN")
	w.plain("ana", trusted.sign(w, jwt.MapClaims{"exp": w.now.Add(-time.Hour).Unix()}))
	w.wantLogged("reason=credentials-expired mechanism=PLAIN")
	w.plain("ana", trusted.sign(w, jwt.MapClaims{"iat": w.now.Add(time.Hour).Unix()})) // our clock may be the wrong one
	w.wantLogged("reason=not-yet-valid mechanism=PLAIN")

	w.store.Close()
	w.want(w.plain("cy", "guess"), "temporary-auth-failure")
	w.wantLogged("")
}

func TestFloodOfFailuresHidesNoOtherAddress(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	lines := func(addr netip.Addr, message string, n int) int {
		w.log.Reset()
		w.from = Channel{Addr: addr, Exempt: true}
		for range n {
			w.send(w.begin("PLAIN"), message)
		}
		return strings.Count(w.log.String(), "\n")
	}
	const guess, harmless = "\x00no name\x00guess", "ben\x00ana\x00secret"
	flooder := netip.MustParseAddr("2001:db8::1")
	for _, message := range []string{harmless, guess} {
		if n := lines(flooder, message, 2*linesPerNode); n != linesPerAddress {
			t.Errorf("one address made %d lines with %q", n, message)
		}
	}
	if n := w.cfg.Metrics.Limited.Values()["failed-login-lines"]; n != 2*(2*linesPerNode-linesPerAddress) {
		t.Errorf("%d lines were counted as left out", n)
	}

	total := linesPerAddress
	for _, tc := range []struct {
		addresses string
		want      int
	}{{"2001:db8::1:%x", linesPerSite}, {"2001:db8:%x::1", linesPerNode}} {
		for i := range 2 * linesPerNode {
			total += lines(netip.MustParseAddr(fmt.Sprintf(tc.addresses, i)), guess, 1)
		}
		if total != tc.want {
			t.Errorf("%s made %d lines in all, want %d", tc.addresses, total, tc.want)
		}
	}
	if w.now = w.now.Add(time.Minute); lines(flooder, guess, 1) != 1 {
		t.Error("the allowances do not refill")
	}
}
