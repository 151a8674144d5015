package xep_test

import (
	"strings"
	"testing"

	"xmppd/internal/xep/hostmeta"
)

func TestHostMetaNamesTheWebSocket(t *testing.T) { // XEP-0156 §3
	const xrd, jrd = "/.well-known/host-meta", "/.well-known/host-meta.json"
	for _, c := range []struct {
		public, host, path string
		secure             bool
		want               string // empty for "not found"
	}{
		{"", "example.org:5443", xrd, true, "href='wss://example.org:5443/xmpp-websocket'"},
		{"", "example.org", jrd, false, `"href":"ws://example.org/xmpp-websocket"`},
		{"wss://example.org/?a&b", "inner", xrd, false, "href='wss://example.org/?a&amp;b'"},
		{"", "example.org/'><", xrd, true, ""},
		{"", "", jrd, true, ""},
		{"", "example.org", "/other", true, ""},
	} {
		_, body := hostmeta.Handler(c.public)(c.host, c.path, c.secure)
		if (body == nil) != (c.want == "") || !strings.Contains(string(body), c.want) {
			t.Errorf("%+v: got %q", c, body)
		}
	}
}
