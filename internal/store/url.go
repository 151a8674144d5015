package store

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"
)

// ParseURL returns the driver's settings for each host of a URL. Its errors never quote the password.
func ParseURL(raw string) ([]*mysql.Config, error) {
	configs, err := parseURL(raw)
	if err != nil {
		return nil, fmt.Errorf("bad database URL: %w (the form is mysql://user:password@host:3306/name)", err)
	}
	return configs, nil
}

// parseURL does without url.Parse, which refuses a list of hosts and quotes its input in errors.
func parseURL(raw string) ([]*mysql.Config, error) {
	rest, ok := strings.CutPrefix(raw, "mysql://")
	if !ok {
		return nil, errors.New("it does not start with mysql://")
	}
	at := strings.LastIndexByte(rest, '@')
	if at <= 0 {
		return nil, errors.New("it names no user")
	}
	user, password, _ := strings.Cut(rest[:at], ":")
	rest, rawQuery, _ := strings.Cut(rest[at+1:], "?")
	addrs, name, _ := strings.Cut(rest, "/")
	if name == "" {
		return nil, errors.New("it names no database")
	}
	for _, part := range []*string{&user, &password, &name} {
		var err error
		if *part, err = url.PathUnescape(*part); err != nil {
			return nil, errors.New("a % in the user, password or name must be written as %25")
		}
	}
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return nil, errors.New("the settings after ? are malformed")
	}
	var configs []*mysql.Config
	for i, addr := range strings.Split(addrs, ",") {
		host, port, err := net.SplitHostPort(addr)
		if err != nil {
			host, port, err = net.SplitHostPort(addr + ":3306")
		}
		if n, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil || n == 0 || host == "" {
			return nil, fmt.Errorf("host %d is not a name or address with an optional port", i+1)
		}
		c := mysql.NewConfig()
		c.User, c.Passwd, c.DBName, c.Net, c.Addr = user, password, name, "tcp", net.JoinHostPort(host, port)
		c.Logger = &mysql.NopLogger{}
		// SET NAMES follows the server's init_connect, which can undo what the handshake asked for.
		if err := cmp.Or(c.Apply(mysql.Charset("utf8mb4", "")), setTLS(c, host, query)); err != nil {
			return nil, err
		}
		configs = append(configs, c)
	}
	return configs, nil
}

func setTLS(c *mysql.Config, host string, query url.Values) error {
	mode := "preferred"
	if ip, _ := netip.ParseAddr(host); ip.IsLoopback() || host == "localhost" {
		mode = "false"
	}
	detailed := false
	for key := range query {
		switch key {
		case "tls":
		case "tls-ca", "tls-cert", "tls-key", "tls-server-name":
			mode, detailed = "true", true
		default:
			return fmt.Errorf("unknown setting %q; there are tls, tls-ca, tls-cert, tls-key and tls-server-name", key)
		}
	}
	config := &tls.Config{ServerName: cmp.Or(query.Get("tls-server-name"), host), MinVersion: tls.VersionTLS12}
	switch mode = cmp.Or(query.Get("tls"), mode); {
	case mode == "true":
	case mode == "verify-ca" && !query.Has("tls-ca"): // anyone can get a certificate from the system's authorities
		return errors.New("tls=verify-ca needs tls-ca")
	case mode == "verify-ca":
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(s tls.ConnectionState) error { return verifyIssuer(s.PeerCertificates, config.RootCAs) }
	case query.Has("tls-ca"), detailed && mode != "skip-verify":
		return errors.New("the tls-* settings need tls=true")
	case mode == "false":
		return nil
	case mode == "skip-verify", mode == "preferred":
		config.InsecureSkipVerify, c.AllowFallbackToPlaintext = true, mode == "preferred"
	default:
		return errors.New("tls must be true, false, preferred, verify-ca or skip-verify")
	}
	if query.Has("tls-ca") {
		pem, err := os.ReadFile(query.Get("tls-ca"))
		if err != nil {
			return fmt.Errorf("tls-ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("tls-ca: %s holds no PEM certificate", query.Get("tls-ca"))
		}
	}
	if query.Has("tls-cert") || query.Has("tls-key") {
		pair, err := tls.LoadX509KeyPair(query.Get("tls-cert"), query.Get("tls-key"))
		if err != nil {
			return fmt.Errorf("tls-cert and tls-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	c.TLS = config
	return nil
}

// verifyIssuer checks all that crypto/tls would, except for the name.
func verifyIssuer(chain []*x509.Certificate, roots *x509.CertPool) error {
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(options)
	return err
}
