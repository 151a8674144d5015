package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/google/renameio/v2"
	"golang.org/x/net/idna"
)

const (
	lifetime    = 825 * 24 * time.Hour // the longest that Apple's clients accept
	renewBefore = 24 * time.Hour
	// issuer marks the certificates made here, which alone may be replaced.
	issuer = "xmppd self-signed"
)

// hostName is a domain as certificates and SNI spell it (RFC 6125 §6.4.2).
func hostName(domain string) string {
	if ascii, err := idna.Lookup.ToASCII(domain); err == nil {
		return ascii
	}
	return strings.Trim(domain, "[]")
}

func expiring(leaf *x509.Certificate, now time.Time) bool {
	return now.Add(renewBefore).After(leaf.NotAfter)
}

func (s *Store) selfSignedFile() string { return filepath.Join(s.dataDir, "tls.crt") }

// maySelfSign warns that a self-signed certificate will be used, unless none can be.
func (s *Store) maySelfSign() error {
	certFile := s.selfSignedFile()
	switch {
	case len(s.domains) == 0:
		return errors.New("a self-signed certificate needs a domain")
	case foreign(certFile):
		return fmt.Errorf("%s was not made by xmppd: name it with --tls-cert and --tls-key, or remove it", certFile)
	}
	s.log.Warn("using a self-signed TLS certificate: give it to clients as their CA file, or set --tls-cert and --tls-key",
		"file", certFile)
	return nil
}

// selfSigned returns the certificate in the data directory, making a new one if that is missing or no longer fits.
func (s *Store) selfSigned(now time.Time) ([]tls.Certificate, error) {
	if err := s.maySelfSign(); err != nil {
		return nil, err
	}
	certFile, keyFile := s.selfSignedFile(), filepath.Join(s.dataDir, "tls.key")
	cert, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil || expiring(cert.Leaf, now) ||
		slices.ContainsFunc(s.domains, func(domain string) bool { return cert.Leaf.VerifyHostname(domain) != nil }) {
		if cert, err = s.selfSign(certFile, keyFile, now); err != nil {
			return nil, fmt.Errorf("self-signed TLS certificate: %w", err)
		}
	}
	return []tls.Certificate{cert}, nil
}

func (s *Store) selfSign(certFile, keyFile string, now time.Time) (cert tls.Certificate, err error) {
	certPEM, keyPEM, err := generate(s.domains, now)
	if err != nil {
		return cert, err
	}
	if err := os.MkdirAll(s.dataDir, 0o700); err != nil {
		return cert, err
	}
	if err := errors.Join(replaceFile(keyFile, keyPEM, 0o600), replaceFile(certFile, certPEM, 0o644)); err != nil {
		return cert, err
	}
	return tls.X509KeyPair(certPEM, keyPEM)
}

// foreign reports whether the file holds a certificate that somebody else put there.
func foreign(certFile string) bool {
	text, _ := os.ReadFile(certFile)
	block, _ := pem.Decode(text)
	if block == nil {
		return false
	}
	leaf, err := x509.ParseCertificate(block.Bytes)
	return err == nil && !slices.Contains(leaf.Issuer.Organization, issuer)
}

// generate makes a certificate that is its own trust anchor. It is no CA, so trusting it trusts nothing else.
func generate(domains []string, now time.Time) (certPEM, keyPEM []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: domains[0], Organization: []string{issuer}},
		NotBefore:             now.Add(-time.Hour), // for clients whose clock is behind
		NotAfter:              now.Add(lifetime - time.Hour),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		BasicConstraintsValid: true,
	}
	for _, domain := range domains {
		if ip := net.ParseIP(domain); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, domain)
		}
	}
	if slices.Contains(domains, "localhost") { // a wss: URL is checked by its host
		template.IPAddresses = append(template.IPAddresses, net.IPv4(127, 0, 0, 1), net.IPv6loopback)
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), nil
}

// replaceFile never leaves a reader half a file. renameio.WriteFile would give a new key the mode of the old one.
func replaceFile(name string, content []byte, mode os.FileMode) error {
	f, err := renameio.NewPendingFile(name, renameio.WithTempDir(filepath.Dir(name)), renameio.WithStaticPermissions(mode))
	if err != nil {
		return err
	}
	defer f.Cleanup() //nolint:errcheck // it acts only after another error
	if _, err := f.Write(content); err != nil {
		return err
	}
	return f.CloseAtomicallyReplace()
}
