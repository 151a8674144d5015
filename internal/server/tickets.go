package server

import (
	"bytes"
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
	"os"
	"time"
)

const minTicketSecret = 32

// readTicketSecret returns nil if no file is named.
func readTicketSecret(name string) ([]byte, error) {
	if name == "" {
		return nil, nil
	}
	secret, err := os.ReadFile(name)
	if err != nil {
		return nil, fmt.Errorf("tls-ticket-key-file: %w", err)
	}
	if len(secret) < minTicketSecret {
		return nil, fmt.Errorf("tls-ticket-key-file: %s has under %d bytes; make it with: openssl rand -hex 32", name, minTicketSecret)
	}
	return secret, nil
}

// shareTicketKeys derives each day's TLS ticket key from a secret that all nodes have, so that they agree without
// talking and no key is used for long. Without the file, crypto/tls rotates random keys of its own.
func (s *Server) shareTicketKeys() error {
	secret, err := readTicketSecret(s.settings.TLSTicketKeyFile)
	if secret == nil {
		return err
	}
	rotate := func() error {
		var keys [][32]byte
		// The first key encrypts. Tomorrow's is there for a node whose clock is ahead.
		for _, days := range []int{0, 1, -1, -2} {
			day := s.options.Clock.Now().UTC().AddDate(0, 0, days).Format(time.DateOnly)
			key, err := hkdf.Key(sha256.New, bytes.TrimSpace(secret), nil, "xmppd TLS ticket key "+day, 32)
			if err != nil {
				return fmt.Errorf("tls-ticket-key-file: %w", err)
			}
			keys = append(keys, [32]byte(key))
		}
		s.certs.TLSConfig().SetSessionTicketKeys(keys)
		return nil
	}
	ticks, stop := s.options.Clock.NewTicker(time.Hour)
	s.run(func(ctx context.Context) {
		defer stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
				_ = rotate() // what could fail has failed the first time
			}
		}
	})
	return rotate()
}
