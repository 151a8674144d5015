package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// check finds settings that contradict each other. A fault is reported at the first of its keys that was given.
func (s *Settings) check(origins map[string]string) error {
	var errs []error
	require := func(ok bool, fault string, keys ...string) {
		if ok {
			return
		}
		origin := ""
		for _, key := range keys {
			origin = cmp.Or(origin, origins[key])
		}
		errs = append(errs, fmt.Errorf("%s: %s", cmp.Or(origin, keys[0]), fault))
	}

	require(len(s.Domains) > 0, "name at least one domain", "domain")
	require(len(s.TLSCerts) == len(s.TLSKeys), "each tls-cert needs one tls-key", "tls-cert", "tls-key")
	require((s.WebhookURL+s.PushWebhookURL == "") == (s.WebhookSecret == ""), "a webhook's URL and webhook-secret go together",
		"webhook-url", "push-webhook-url", "webhook-secret")

	jwt := s.JWTKeyFile != "" || s.JWTJWKSURL != ""
	require(s.JWTKeyFile == "" || s.JWTJWKSURL == "", "set jwt-key-file or jwt-jwks-url, not both", "jwt-jwks-url")
	require(!jwt || s.JWTIssuer != "" && s.JWTAudience != "", "needs jwt-issuer and jwt-audience", "jwt-key-file", "jwt-jwks-url")
	require(jwt || s.JWTIssuer+s.JWTAudience == "", "needs jwt-key-file or jwt-jwks-url", "jwt-issuer", "jwt-audience")
	require(!jwt || len(s.JWTAlgorithms) > 0, "name at least one algorithm", "jwt-algorithms")

	require((s.NATSTLSCert == "") == (s.NATSTLSKey == ""), "nats-tls-cert and nats-tls-key go together", "nats-tls-cert", "nats-tls-key")
	require(s.NATS == "" || s.DB != "" || s.Demo, "nats needs db = mysql://...: the nodes must share one database, and SQLite is a file on one machine", "nats")
	require(!s.Demo || s.DB+s.NATS == "", "the demo keeps its made-up accounts to itself, so it cannot be used with db or nats", "demo")

	require(len(s.Components) == 0 || s.ComponentListen+s.NATS != "", "needs component-listen, such as 127.0.0.1:5347", "component")
	named := slices.Clone(s.Domains)
	for _, c := range s.Components {
		require(!slices.Contains(named, c.Domain), c.Domain+" is named twice: a component needs a domain of its own, and one secret", "component")
		require(c.Secret != hidden, c.Domain+" has "+hidden+" for a secret, as `xmppd config print` writes it; put the real one in", "component")
		named = append(named, c.Domain)
	}

	l := s.Limit
	require(l.StanzaBytes <= l.ByteBurst, "byte-burst must be at least max-stanza-size", "byte-burst", "max-stanza-size")
	require(l.StanzaBytes <= l.InputBytes, "max-input-size must be at least max-stanza-size", "max-input-size", "max-stanza-size")

	taken := map[string]string{}
	for _, listener := range [][2]string{
		{"listen", s.Listen}, {"direct-tls-listen", s.DirectTLSListen}, {"websocket-listen", s.WebSocketListen},
		{"websocket-tls-listen", s.WebSocketTLSListen}, {"component-listen", s.ComponentListen}, {"admin-listen", s.AdminListen},
	} {
		if key, addr := listener[0], listener[1]; addr != "" && !strings.HasSuffix(addr, ":0") {
			require(taken[addr] == "", fmt.Sprintf("%s and %s are both %s", taken[addr], key, addr), key, taken[addr])
			taken[addr] = key
		}
	}
	return errors.Join(errs...)
}

// TOML writes the settings as a file, with secrets hidden.
func (s Settings) TOML() string {
	var b strings.Builder
	group := ""
	for _, setting := range s.Table() {
		if setting.Group != group {
			group = setting.Group
			fmt.Fprintf(&b, "\n# %s\n", group)
		}
		fmt.Fprintf(&b, "%s = %s\n", setting.Key, setting.Value())
	}
	return strings.TrimPrefix(b.String(), "\n")
}
