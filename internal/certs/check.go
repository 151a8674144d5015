package certs

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"
)

// Check fails and warns as Open would, but makes no self-signed certificate.
func Check(certFiles, keyFiles []string, dataDir string, domains []string, log *slog.Logger) error {
	s := newStore(dataDir, domains, log)
	if len(certFiles)+len(keyFiles) == 0 {
		return s.maySelfSign()
	}
	_, err := s.read(certFiles, keyFiles, time.Now())
	return err
}

// read loads the operator's certificates, and warns of what clients will refuse them for.
func (s *Store) read(certFiles, keyFiles []string, now time.Time) ([]tls.Certificate, error) {
	if len(keyFiles) == 0 {
		keyFiles = certFiles
	} else if len(keyFiles) != len(certFiles) {
		return nil, fmt.Errorf("%d TLS certificates but %d keys: give one --tls-key for each --tls-cert", len(certFiles), len(keyFiles))
	}
	certs, errs := make([]tls.Certificate, len(certFiles)), make([]error, len(certFiles))
	for i, certFile := range certFiles {
		var err error
		if certs[i], err = tls.LoadX509KeyPair(certFile, keyFiles[i]); err != nil {
			errs[i] = fmt.Errorf("cannot use tls-cert %s with tls-key %s: %w", certFile, keyFiles[i], err)
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	for i, cert := range certs {
		if now.Before(cert.Leaf.NotBefore) {
			s.log.Warn("the TLS certificate is not valid yet", "file", certFiles[i], "from", cert.Leaf.NotBefore)
		}
	}
	s.warnOfExpiry(certs, certFiles, time.Time{}, now)
	for _, domain := range s.domains {
		if !slices.ContainsFunc(certs, func(c tls.Certificate) bool { return c.Leaf.VerifyHostname(domain) == nil }) {
			s.log.Warn("no TLS certificate names this domain, so clients will refuse it", "domain", domain)
		}
	}
	return certs, nil
}

// warnOfExpiry names the files whose certificates have expired between since and now.
func (s *Store) warnOfExpiry(certs []tls.Certificate, certFiles []string, since, now time.Time) {
	for i, certFile := range certFiles {
		if end := certs[i].Leaf.NotAfter; now.After(end) && !since.After(end) {
			s.log.Warn("the TLS certificate has expired", "file", certFile, "expired", end)
		}
	}
}
