package transport

import (
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"xmppd/internal/limits"
)

func forwardedFrom(networks ...string) func(*Config, *limits.Limits) {
	return func(cfg *Config, _ *limits.Limits) {
		for _, network := range networks {
			cfg.ForwardedFrom = append(cfg.ForwardedFrom, netip.MustParsePrefix(network))
		}
	}
}

// forward connects, and returns a copy of what the loop knows of the peer.
func (r *rig) forward(kind Kind, header http.Header) (known *Conn) {
	r.t.Helper()
	_, err := r.dialWebSocket(kind, header)
	must(r.t, err)
	h := receive(r.t, r.accepted)
	h.do(func() {
		known = &Conn{loop: h.conn.loop, addr: h.conn.addr, flags: h.conn.flags, tls: h.conn.tls, kind: kind}
	})
	return known
}

func TestForwardedAddressIsTheLastThatIsNotTrusted(t *testing.T) {
	r := start(t, forwardedFrom("127.0.0.1/32", "10.0.0.0/8"))
	for fields, want := range map[string]string{ // | separates fields
		"192.0.2.1":                           "192.0.2.1",
		"198.51.100.9, 192.0.2.1":             "192.0.2.1",
		"10.0.0.9,192.0.2.1 ,\t10.0.0.1":      "192.0.2.1",
		"198.51.100.9|192.0.2.1|10.0.0.1":     "192.0.2.1",
		"nonsense, 192.0.2.1:4711":            "192.0.2.1",
		"192.0.2.1, ::ffff:10.0.0.1":          "192.0.2.1",
		"2001:db8::1":                         "2001:db8::1",
		"[2001:db8::1]:4711":                  "2001:db8::1",
		"10.0.0.2, 10.0.0.1":                  "10.0.0.2",
		"198.51.100.9, unknown, 10.0.0.1":     "10.0.0.1",
		"198.51.100.9, unknown":               "127.0.0.1",
		"198.51.100.9,":                       "127.0.0.1",
		"fe80::1%eth0":                        "127.0.0.1",
		"127.0.0.1":                           "127.0.0.1",
		"::1":                                 "::1",
		strings.Repeat(",", 8000) + "1.2.3.4": "1.2.3.4",
	} {
		c := r.forward(WebSocket, http.Header{"X-Forwarded-For": strings.Split(fields, "|")})
		if got := c.Addr().String(); got != want || c.Exempt() || !c.Proxied() {
			t.Errorf("%.50q: got %s, want %s; exempt: %v", fields, got, want, c.Exempt())
		}
	}
	equal(t, "a local client is exempt", r.forward(WebSocket, nil).Exempt(), true)
}

func TestForwardedSchemeDecidesOnEncryption(t *testing.T) {
	r := start(t, forwardedFrom("127.0.0.1/32"))
	for _, kind := range []Kind{WebSocket, SecureWebSocket} {
		for fields, want := range map[string]bool{
			"https": true, "HTTPS": true, "wss": true, "http|https": true,
			"http": false, "https, http": false, "https|http": false, "httpsx": false, "https,": false,
		} {
			c := r.forward(kind, http.Header{"X-Forwarded-Proto": strings.Split(fields, "|")})
			equal(t, fields, c.Encrypted(), want)
		}
		c := r.forward(kind, http.Header{"X-Forwarded-For": {"192.0.2.1"}})
		equal(t, "without a scheme", c.Encrypted(), kind == SecureWebSocket)
	}
}

func TestForwardedHeadersAreBelievedOnlyFromListedPeers(t *testing.T) {
	r := start(t, forwardedFrom("10.0.0.0/8"))
	c := r.forward(WebSocket, http.Header{"X-Forwarded-For": {"192.0.2.1, 10.0.0.1"}, "X-Forwarded-Proto": {"https"}})
	equal(t, "address", c.Addr().String(), "127.0.0.1")
	equal(t, "encrypted", c.Encrypted(), false)
}

// The PROXY header gives the HTTP proxy an address that is not exempt.
func TestPendingLimitCountsClientsAndNotTheirProxy(t *testing.T) {
	r := start(t, behindProxy, forwardedFrom("10.0.0.1/32"), func(_ *Config, l *limits.Limits) { l.PendingPerAddress = 1 })
	addr := r.listen(WebSocket)
	upgrade := func(peer, client, status string) {
		t.Helper()
		c := r.dial(addr)
		write(t, c, proxyLine(peer)+strings.Replace(upgradeRequest, "Host:", "X-Forwarded-For: "+client+"\r\nHost:", 1))
		expect(t, c, "HTTP/1.1 "+status)
	}
	upgrade("10.0.0.1", "unknown", "101")
	upgrade("10.0.0.1", "unknown", "503")
	upgrade("10.0.0.1", "192.0.2.1", "101")
	upgrade("10.0.0.1", "192.0.2.2", "101")
	upgrade("10.0.0.1", "192.0.2.1", "503")
	upgrade("10.0.0.2", "192.0.2.3", "101")
	upgrade("10.0.0.2", "192.0.2.4", "503")
}

func TestHostMetaKnowsTheForwardedScheme(t *testing.T) {
	r := start(t, withHostMeta, forwardedFrom("127.0.0.1/32"))
	c := r.dial(r.listen(WebSocket))
	write(t, c, "GET /.well-known/host-meta HTTP/1.1\r\nHost: chat.example\r\nX-Forwarded-Proto: https\r\n\r\n")
	answer, err := io.ReadAll(c)
	must(t, err)
	equal(t, string(answer), strings.HasSuffix(string(answer), "chat.example true"), true)
}
