// Package certs supplies the server's TLS certificates: chosen by SNI, reloaded when their files change, and self-signed
// when none is given.
package certs

import (
	"context"
	"crypto/tls"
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
	checked             time.Time  // when their dates were last looked at
}

// Open loads pairs of PEM files. A certificate with no key file must hold its key itself. With no files at all it uses
// tls.crt and tls.key in dataDir, which it makes if need be.
func Open(certFiles, keyFiles []string, dataDir string, domains []string, log *slog.Logger) (*Store, error) {
	s := newStore(dataDir, domains, log)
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

func newStore(dataDir string, domains []string, log *slog.Logger) *Store {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Store{dataDir: dataDir, log: log}
	for _, domain := range domains {
		s.domains = append(s.domains, hostName(domain))
	}
	return s
}

// Expiry is when the first of the certificates in use expires. It never waits.
func (s *Store) Expiry() time.Time {
	return slices.MinFunc(*s.current.Load(), func(a, b tls.Certificate) int { return a.Leaf.NotAfter.Compare(b.Leaf.NotAfter) }).Leaf.NotAfter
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
	for _, name := range slices.Concat([]string{hostName(hello.ServerName)}, s.domains) {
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

func (s *Store) load(certFiles, keyFiles []string, now time.Time) (err error) {
	seen := stamp(certFiles, keyFiles) // before reading, so that a change meanwhile is not missed
	var certs []tls.Certificate
	if len(certFiles)+len(keyFiles) > 0 {
		certs, err = s.read(certFiles, keyFiles, now)
	} else {
		certs, err = s.selfSigned(now)
	}
	if err != nil {
		return err
	}
	s.certFiles, s.keyFiles, s.seen, s.checked = certFiles, keyFiles, seen, now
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

// Watch reloads files that change, warns when a certificate expires and renews a self-signed one, until ctx ends. It blocks.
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
	s.warnOfExpiry(*s.current.Load(), s.certFiles, s.checked, now)
	s.checked = now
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
