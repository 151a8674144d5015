package auth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	fetchTimeout = 5 * time.Second
	maxKeyBytes  = 1 << 20
)

// A keySource reads the JWT keys from their file or URL, for one goroutine at a time.
type keySource struct {
	cfg     JWTConfig
	log     *slog.Logger
	client  *http.Client
	skipped string // what was last said of bad keys
}

func newKeySource(cfg JWTConfig, log *slog.Logger) *keySource {
	return &keySource{cfg: cfg, log: log, client: &http.Client{
		Timeout: fetchTimeout, Transport: &http.Transport{Proxy: http.ProxyFromEnvironment},
		// Keys are trusted for where they come from, so that must be the URL in the settings.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// load blocks. It logs the keys that it skips, unless they are the same as last time.
func (s *keySource) load(ctx context.Context) (keys jwt.Keyfunc, err error) {
	var skipped []error
	if s.cfg.KeyFile != "" {
		keys, skipped, err = s.read()
	} else {
		keys, skipped, err = s.fetch(ctx)
	}
	if said := fmt.Sprint(skipped); err == nil && said != s.skipped {
		s.skipped = said
		for _, why := range skipped {
			s.log.Warn("skipping a JWT key", "error", why)
		}
	}
	return keys, err
}

func (s *keySource) read() (keys jwt.Keyfunc, skipped []error, err error) {
	data, err := os.ReadFile(s.cfg.KeyFile)
	if err != nil {
		return nil, nil, fmt.Errorf("jwt-key-file: %w", err)
	}
	if keys, skipped, err = parseKeyFile(data, s.cfg.Algorithms); err != nil {
		return nil, nil, fmt.Errorf("jwt-key-file %s: %w", s.cfg.KeyFile, err)
	}
	return keys, skipped, nil
}

func (s *keySource) fetch(ctx context.Context) (keys jwt.Keyfunc, skipped []error, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.cfg.JWKSURL, nil)
	if err != nil {
		return nil, nil, err
	}
	response, err := s.client.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok { // which quotes the URL, and so any secret in its query
		return nil, nil, fmt.Errorf("jwt-jwks-url: %w", failed.Err)
	} else if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, nil, fmt.Errorf("the JWKS URL answered with status %d", response.StatusCode)
	}
	data, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxKeyBytes))
	if err != nil {
		return nil, nil, fmt.Errorf("read the key set, of at most %d bytes: %w", maxKeyBytes, err)
	}
	return parseKeySet(data)
}
