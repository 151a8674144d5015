package auth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	keyRefresh    = 5 * time.Minute
	demandGap     = 10 * time.Second // between the refreshes that clients can cause
	fetchTimeout  = 5 * time.Second
	maxKeyBytes   = 1 << 20
	clockLeeway   = 30 * time.Second
	minSecretSize = 32 // RFC 7518 §3.2
)

// A keyring holds the keys that JWTs are checked against.
type keyring struct {
	cfg    JWTConfig
	now    func() time.Time
	log    *slog.Logger
	client *http.Client
	parser *jwt.Parser
	keys   atomic.Pointer[jwt.Keyfunc] // nil until the first good load

	loading  sync.Mutex // held while loading, and guards what follows
	demanded time.Time
	current  bool // the last load worked
}

func newKeyring(ctx context.Context, cfg Config) (*keyring, error) {
	c := cfg.JWT
	if c.Issuer == "" || c.Audience == "" || len(c.Algorithms) == 0 {
		return nil, errors.New("login with a JWT needs an issuer, an audience and a list of algorithms")
	}
	for _, name := range c.Algorithms {
		if name == "none" || jwt.GetSigningMethod(name) == nil {
			return nil, fmt.Errorf("%q is not a JWT signature algorithm", name)
		}
	}
	k := &keyring{
		cfg: c, now: cfg.Now, log: cfg.Log,
		client: &http.Client{
			Timeout: fetchTimeout, Transport: &http.Transport{Proxy: http.ProxyFromEnvironment},
			// Keys are trusted for where they come from, so that must be the URL in the settings.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		parser: jwt.NewParser(jwt.WithValidMethods(c.Algorithms), jwt.WithIssuer(c.Issuer), jwt.WithAudience(c.Audience),
			jwt.WithExpirationRequired(), jwt.WithIssuedAt(), jwt.WithLeeway(clockLeeway), jwt.WithTimeFunc(cfg.Now)),
	}
	if c.KeyFile == "" {
		k.refresh(ctx) // an issuer that is down must not keep the server from starting
		return k, nil
	}
	return k, k.load(ctx)
}

func (k *keyring) verify(token string) (claims jwt.RegisteredClaims, err error) {
	keys := k.keys.Load()
	if keys == nil {
		return claims, jwt.ErrTokenUnverifiable
	}
	_, err = k.parser.ParseWithClaims(token, &claims, *keys)
	return claims, err
}

func (k *keyring) refresh(ctx context.Context) {
	k.loading.Lock()
	defer k.loading.Unlock()
	k.reload(ctx)
}

// refreshOnDemand reports whether the keys are current. At most one worker ever waits for the issuer.
func (k *keyring) refreshOnDemand(ctx context.Context) bool {
	if !k.loading.TryLock() {
		return false
	}
	defer k.loading.Unlock()
	if now := k.now(); now.Sub(k.demanded) >= demandGap {
		k.demanded = now
		k.reload(ctx)
	}
	return k.current
}

func (k *keyring) reload(ctx context.Context) {
	if err := k.load(ctx); err != nil {
		k.log.Warn("cannot load the JWT keys; those already loaded stay in use", "error", err)
	}
}

func (k *keyring) load(ctx context.Context) error {
	var keys jwt.Keyfunc
	var err error
	if k.cfg.KeyFile != "" {
		keys, err = k.read()
	} else {
		keys, err = k.fetch(ctx)
	}
	if k.current = err == nil; k.current {
		k.keys.Store(&keys)
	}
	return err
}

func (k *keyring) read() (jwt.Keyfunc, error) {
	data, err := os.ReadFile(k.cfg.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("read the JWT key file: %w", err)
	}
	keys, err := parseKeyFile(data, k.cfg.Algorithms)
	if err != nil {
		return nil, fmt.Errorf("JWT key file %s: %w", k.cfg.KeyFile, err)
	}
	return keys, nil
}

func (k *keyring) fetch(ctx context.Context) (jwt.Keyfunc, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, k.cfg.JWKSURL, nil)
	if err != nil {
		return nil, err
	}
	response, err := k.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the JWKS URL answered with status %d", response.StatusCode)
	}
	data, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxKeyBytes))
	if err != nil {
		return nil, fmt.Errorf("read the key set, of at most %d bytes: %w", maxKeyBytes, err)
	}
	return parseKeySet(data)
}
