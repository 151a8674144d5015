// Package certs supplies the server's TLS certificates: chosen by SNI, reloaded when their files change, and self-signed
// when none is given.
package certs

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/clock"
)

// watchEvery is how often the files are looked at. Polling also sees a link that was moved, which is how certbot and
// Kubernetes replace them.
const watchEvery = 2 * time.Second

// Store holds the certificates in use. It is safe for concurrent use.
type Store struct {
	dataDir string
	domains []string
	log     *slog.Logger
	config  *tls.Config
	current atomic.Pointer[[]tls.Certificate]

	mu                  sync.Mutex // serialises loading
	certFiles, keyFiles []string   // none means self-signed
	seen                string     // the files' stamp when they were last read
}

// Open loads pairs of PEM files. A certificate with no key file must hold its key itself. With no files at all it uses
// tls.crt and tls.key in dataDir, which it makes if need be.
func Open(certFiles, keyFiles []string, dataDir string, domains []string, log *slog.Logger) (*Store, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Store{dataDir: dataDir, log: log}
	for _, domain := range domains {
		s.domains = append(s.domains, hostName(domain))
	}
	s.config = &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: s.choose,
		// For TLS 1.2, only forward secrecy with AEAD (RFC 9325 §4.2).
		CipherSuites: []uint16{
			tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
			tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
			tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
		},
	}
	if err := s.Reload(certFiles, keyFiles); err != nil {
		return nil, err
	}
	return s, nil
}

// TLSConfig always returns the same configuration, which serves whatever certificates are current.
func (s *Store) TLSConfig() *tls.Config { return s.config }

// choose takes the first certificate that suits the client. One that names no server, or an unknown one, is taken to
// mean the first domain.
func (s *Store) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	certs := *s.current.Load()
	if len(certs) == 1 {
		return &certs[0], nil
	}
	asked := *hello
	for _, name := range slices.Concat([]string{hello.ServerName}, s.domains) {
		asked.ServerName = name
		for i := range certs {
			if name != "" && asked.SupportsCertificate(&certs[i]) == nil {
				return &certs[i], nil
			}
		}
	}
	return &certs[0], nil
}

// Reload changes to the given files. If any of them is bad, the certificates in use stay.
func (s *Store) Reload(certFiles, keyFiles []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.load(slices.Clone(certFiles), slices.Clone(keyFiles), time.Now())
}

func (s *Store) load(certFiles, keyFiles []string, now time.Time) error {
	if len(keyFiles) > 0 && len(keyFiles) != len(certFiles) {
		return fmt.Errorf("%d TLS certificates but %d keys: give one --tls-key for each --tls-cert", len(certFiles), len(keyFiles))
	}
	seen := stamp(certFiles, keyFiles) // before reading, so that a change meanwhile is not missed
	var certs []tls.Certificate
	for i, certFile := range certFiles {
		keyFile := certFile
		if len(keyFiles) > 0 {
			keyFile = keyFiles[i]
		}
		cert, err := tls.LoadX509KeyPair(certFile, keyFile)
		if err != nil {
			return fmt.Errorf("TLS certificate %s with key %s: %w", certFile, keyFile, err)
		}
		if now.After(cert.Leaf.NotAfter) {
			s.log.Warn("the TLS certificate has expired", "file", certFile, "expired", cert.Leaf.NotAfter)
		}
		certs = append(certs, cert)
	}
	if len(certs) == 0 {
		if len(s.domains) == 0 {
			return errors.New("a self-signed certificate needs a domain")
		}
		cert, err := s.selfSigned(now)
		if err != nil {
			return fmt.Errorf("self-signed TLS certificate: %w", err)
		}
		certs = append(certs, cert)
	}
	for _, domain := range s.domains {
		if !slices.ContainsFunc(certs, func(c tls.Certificate) bool { return c.Leaf.VerifyHostname(domain) == nil }) {
			s.log.Warn("no TLS certificate names this domain, so clients will refuse it", "domain", domain)
		}
	}
	s.certFiles, s.keyFiles, s.seen = certFiles, keyFiles, seen
	s.current.Store(&certs)
	return nil
}

// stamp changes when any of the files does.
func stamp(certFiles, keyFiles []string) string {
	var b strings.Builder
	for _, name := range slices.Concat(certFiles, keyFiles) {
		if info, err := os.Stat(name); err == nil {
			fmt.Fprint(&b, info.ModTime().UnixNano(), info.Size(), info.Mode())
		}
		b.WriteByte(';')
	}
	return b.String()
}

// Watch reloads files that change, and renews a self-signed certificate, until ctx ends. It blocks.
func (s *Store) Watch(ctx context.Context, clk clock.Clock) {
	ticks, stop := clk.NewTicker(watchEvery)
	defer stop()
	var complaint string
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		// A renewal can be caught between its two files, so a failure is tried again, but reported once.
		if err := s.refresh(clk.Now()); err == nil {
			complaint = ""
		} else if err.Error() != complaint {
			complaint = err.Error()
			s.log.Warn("keeping the TLS certificates in use", "error", err)
		}
	}
}

func (s *Store) refresh(now time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	renew := len(s.certFiles) == 0 && expiring((*s.current.Load())[0].Leaf, now)
	if !renew && stamp(s.certFiles, s.keyFiles) == s.seen {
		return nil
	}
	if err := s.load(s.certFiles, s.keyFiles, now); err != nil {
		return err
	}
	s.log.Info("reloaded the TLS certificates")
	return nil
}
