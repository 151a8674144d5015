package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"xmppd/internal/stanza"
)

const hidden = "(hidden)"

var (
	hostPattern    = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9._-]*[A-Za-z0-9.])?$`)
	subjectPattern = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)
)

var (
	text      = checked("TEXT", func(string) error { return nil })
	file      = path("FILE")
	directory = path("DIR")
	algorithm = choice("NAME", "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA",
		"HS256", "HS384", "HS512")
)

// feature is one or more names with commas between, as one item.
var feature = kind[string]{placeholder: "FEATURE", toml: quote, parse: func(s string) (string, error) {
	names := strings.Split(s, ",")
	for i, name := range names {
		var err error
		if names[i], err = choice("", Archive, Push).parse(name); err != nil {
			return "", err
		}
	}
	return strings.Join(names, ","), nil
}}

var domain = kind[string]{placeholder: "DOMAIN", toml: quote, parse: func(s string) (string, error) {
	jid, err := stanza.ParseJID(strings.TrimSpace(s))
	if err != nil || jid.Local() != "" || jid.Resource() != "" {
		return "", fmt.Errorf("%q is not a domain name such as example.org", s)
	}
	return jid.Domain(), nil
}}

var address = checked("HOST:PORT", func(s string) error {
	host, port, err := net.SplitHostPort(s)
	if err != nil || !validPort(port) || host != "" && !validHost(host) {
		return fmt.Errorf("%q is not an address such as 127.0.0.1:5222, [::1]:5222 or :5222", s)
	}
	return nil
})

var hostName = checked("NAME", func(s string) error {
	if !validHost(s) {
		return fmt.Errorf("%q is not a host name (leave out the scheme and the port)", s)
	}
	return nil
})

// redirect is the content of <see-other-host/> (RFC 6120 §4.9.3.19).
var redirect = checked("HOST[:PORT]", func(s string) error {
	for _, withPort := range []string{s, s + ":5222"} {
		if host, port, err := net.SplitHostPort(withPort); err == nil && validHost(host) && validPort(port) {
			return nil
		}
	}
	return fmt.Errorf("%q is not a host such as b.example.org or b.example.org:5222", s)
})

var subject = checked("NAME", func(s string) error {
	if !subjectPattern.MatchString(s) {
		return fmt.Errorf("%q is not letters, digits, - and _, with dots between", s)
	}
	return nil
})

var network = kind[netip.Prefix]{
	placeholder: "CIDR",
	toml:        func(p netip.Prefix) string { return quote(p.String()) },
	parse: func(s string) (netip.Prefix, error) {
		s = strings.TrimSpace(s)
		if a, err := netip.ParseAddr(s); err == nil {
			return a.Unmap().Prefix(a.Unmap().BitLen())
		}
		p, err := netip.ParsePrefix(s)
		if err != nil {
			return p, fmt.Errorf("%q is not an IP address or a network such as 10.0.0.0/8", s)
		}
		return p.Masked(), nil
	},
}

// The errors of these kinds never quote the value, because they end up in logs.
var (
	secret = optional(kind[string]{
		placeholder: "SECRET", toml: quote,
		parse: func(s string) (string, error) { return s, nil },
		hide:  func(string) string { return hidden },
	})
	component = kind[Component]{
		placeholder: "DOMAIN=SECRET",
		toml:        func(c Component) string { return quote(c.Domain + "=" + c.Secret) },
		hide:        func(c Component) Component { return Component{c.Domain, hidden} },
		parse: func(s string) (Component, error) {
			name, secret, _ := strings.Cut(s, "=")
			name, err := domain.parse(name)
			// A secret by itself, in base64, must not pass for a domain whose secret is the padding.
			if secret = strings.TrimSpace(secret); err != nil || strings.Trim(secret, "=") == "" {
				return Component{}, errors.New("must be a domain, = and a secret, as in bot.example.org=SECRET")
			}
			return Component{name, secret}, nil
		},
	}
	databaseURL = optional(hiding(checked("URL", func(s string) error {
		if rest, ok := strings.CutPrefix(s, "mysql://"); !ok || !strings.Contains(rest, "/") {
			return errors.New("must look like mysql://user:password@host:3306/name")
		}
		return nil
	}), hideLogin))
	natsURL = optional(hiding(checked("URL", func(s string) error {
		for server := range strings.SplitSeq(s, ",") {
			if !strings.Contains(server, "://") {
				server = "nats://" + strings.TrimSpace(server)
			}
			if _, err := link("nats", "tls", "ws", "wss").parse(server); err != nil {
				return err
			}
		}
		return nil
	}), hideEachLogin))
)

func link(schemes ...string) kind[string] {
	return hiding(checked("URL", func(s string) error {
		if u, err := url.Parse(s); err != nil || u.Host == "" || !slices.Contains(schemes, u.Scheme) {
			return fmt.Errorf("must be a URL that starts with %s://", strings.Join(schemes, ":// or "))
		}
		return nil
	}), func(s string) string {
		if before, _, ok := strings.Cut(hideLogin(s), "?"); ok {
			return before + "?" + hidden
		}
		return hideLogin(s)
	})
}

// hideLogin hides a URL's password or, if it has none, its user, which is then a token.
func hideLogin(s string) string {
	at := strings.LastIndex(s, "@")
	if at < 0 {
		return s
	}
	start := 0
	if i := strings.Index(s[:at], "://"); i >= 0 {
		start = i + len("://")
	}
	start += strings.Index(s[start:at], ":") + 1
	return s[:start] + hidden + s[at:]
}

func hideEachLogin(s string) string {
	servers := strings.Split(s, ",")
	for i := range servers {
		servers[i] = hideLogin(servers[i])
	}
	return strings.Join(servers, ",")
}

func checked(placeholder string, check func(string) error) kind[string] {
	return kind[string]{placeholder: placeholder, toml: quote, parse: func(s string) (string, error) {
		s = strings.TrimSpace(s)
		return s, check(s)
	}}
}

func path(placeholder string) kind[string] {
	k := checked(placeholder, func(s string) error {
		if s == "" {
			return errors.New("is empty")
		}
		return nil
	})
	k.path = true
	return k
}

func choice(placeholder string, choices ...string) kind[string] {
	return kind[string]{placeholder: placeholder, toml: quote, parse: func(s string) (string, error) {
		for _, c := range choices {
			if strings.EqualFold(strings.TrimSpace(s), c) {
				return c, nil
			}
		}
		return "", fmt.Errorf("%q is not one of %s", s, strings.Join(choices, ", "))
	}}
}

func hiding(k kind[string], hide func(string) string) kind[string] {
	k.hide = hide
	return k
}

// optional lets the empty string turn a setting off.
func optional(k kind[string]) kind[string] {
	o := k
	o.parse = func(s string) (string, error) {
		if strings.TrimSpace(s) == "" {
			return "", nil
		}
		return k.parse(s)
	}
	if k.hide != nil {
		o.hide = func(s string) string {
			if s == "" {
				return ""
			}
			return k.hide(s)
		}
	}
	return o
}

func validPort(s string) bool {
	_, err := strconv.ParseUint(s, 10, 16)
	return err == nil
}

func validHost(s string) bool {
	_, err := netip.ParseAddr(s)
	return err == nil || hostPattern.MatchString(s)
}
