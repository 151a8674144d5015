// Package e2e tests the whole server from outside, as its clients meet it. Each test cites the rule that it checks.
package e2e

import (
	"fmt"
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestMain(m *testing.M) { xmpptest.Main(m) }

const (
	ping      = `<ping xmlns='urn:xmpp:ping'/>`
	nsSASL    = `xmlns='urn:ietf:params:xml:ns:xmpp-sasl'`
	nsSM      = `xmlns='urn:xmpp:sm:3'`
	nsTLS     = `xmlns='urn:ietf:params:xml:ns:xmpp-tls'`
	inactive  = `<inactive xmlns='urn:xmpp:csi:0'/>`
	active    = `<active xmlns='urn:xmpp:csi:0'/>`
	available = `<presence from='%s' type='!'/>`
	gone      = `<presence from='%s' type='unavailable'/>`
	// rosterPush takes the attributes of its item.
	rosterPush = `<iq type='set'><query xmlns='jabber:iq:roster'><item %s/></query></iq>`
)

// start runs a server for this test alone, beside the other tests.
func start(t *testing.T, options ...xmpptest.Option) *xmpptest.Server {
	t.Helper()
	t.Parallel()
	return xmpptest.Start(t, options...)
}

func chat(to, body string) string {
	return fmt.Sprintf(`<message to='%s' type='chat'><body>%s</body></message>`, to, body)
}

func said(body string) string { return `<message><body>` + body + `</body></message>` }

func status(text string) string { return `<presence><status>` + text + `</status></presence>` }

func rosterItem(item string) string { return `<query xmlns='jabber:iq:roster'>` + item + `</query>` }

// padded fills the %s of format so that the whole is size bytes.
func padded(format string, size int) string {
	return fmt.Sprintf(format, strings.Repeat("x", size-len(format)+len("%s")))
}

// names returns prefix0, prefix1 and so on.
func names(prefix string, n int) []string {
	all := make([]string, n)
	for i := range all {
		all[i] = fmt.Sprint(prefix, i)
	}
	return all
}

// only keeps the elements that match pattern.
func only(all []xmpptest.Element, pattern string) (kept []xmpptest.Element) {
	for _, e := range all {
		if e.Matches(pattern) {
			kept = append(kept, e)
		}
	}
	return kept
}

func want(t testing.TB, got xmpptest.Element, pattern string) {
	t.Helper()
	if !got.Matches(pattern) {
		t.Fatalf("got %v, want %s", got, pattern)
	}
}

// refused checks the condition of a stanza error or a failure.
func refused(t testing.TB, got xmpptest.Element, condition string) {
	t.Helper()
	if got.Condition() != condition {
		t.Fatalf("got %v, want %s", got, condition)
	}
}

func succeeds(t testing.TB, got xmpptest.Element) {
	t.Helper()
	if got.Name != "success" {
		t.Fatalf("got %v, want success", got)
	}
}
