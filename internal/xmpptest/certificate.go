package xmpptest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

var authority = sync.OnceValue(func() tls.Certificate {
	return sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "xmppd tests"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil)
})

// Certificate names the PEM files of a server certificate, its key, and the authority that signed it.
type Certificate struct{ Cert, Key, Authority string }

// NewCertificate writes a certificate for domains and 127.0.0.1 into dir. TLSConfig trusts it.
func NewCertificate(t testing.TB, dir string, domains ...string) Certificate {
	t.Helper()
	ca := authority()
	leaf := sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: domains[0]}, DNSNames: domains, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}, &ca)
	write := func(name, kind string, der []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	return Certificate{
		Cert:      write("test-cert.pem", "CERTIFICATE", leaf.Leaf.Raw),
		Key:       write("test-key.pem", "PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(leaf.PrivateKey))),
		Authority: write("test-authority.pem", "CERTIFICATE", ca.Leaf.Raw),
	}
}

func sign(template *x509.Certificate, issuer *tls.Certificate) tls.Certificate {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(1, 0, 0)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey))
	return tls.Certificate{Leaf: must(x509.ParseCertificate(der)), PrivateKey: key}
}

func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}
