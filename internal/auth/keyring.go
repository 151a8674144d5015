package auth

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	keyRefresh  = 5 * time.Minute
	demandGap   = 10 * time.Second // between the refreshes that clients can cause
	maxWaiting  = 1 << 15          // logins that wait for one refresh
	clockLeeway = 30 * time.Second
)

var errCritical = errors.New("its header has crit, and no extension is understood") // RFC 7515 §4.1.11

// A keyring holds the keys that JWTs are checked against. One load runs at a time, on a goroutine of its own, so an
// issuer that hangs holds no worker.
type keyring struct {
	source *keySource
	now    func() time.Time
	parser *jwt.Parser
	keys   atomic.Pointer[loadedKeys] // nil until the first good load

	ctx    context.Context // of loads
	cancel context.CancelFunc
	loads  sync.WaitGroup

	mu       sync.Mutex
	waiting  []func(current bool) // for the load that is running, if any is
	demanded time.Time
	current  bool // the last load worked
}

type loadedKeys struct {
	find  jwt.Keyfunc
	asked time.Time // when their load began
}

// CheckJWT loads the keys as New does, with the same errors and warnings.
func CheckJWT(ctx context.Context, cfg JWTConfig, log *slog.Logger) error {
	k, err := newKeyring(ctx, cfg, time.Now, log)
	if k != nil {
		k.close()
	}
	return err
}

// newKeyring returns nil if login with a JWT is off.
func newKeyring(ctx context.Context, c JWTConfig, now func() time.Time, log *slog.Logger) (*keyring, error) {
	if c.KeyFile == "" && c.JWKSURL == "" {
		return nil, nil
	}
	if c.Issuer == "" || c.Audience == "" || len(c.Algorithms) == 0 {
		return nil, errors.New("login with a JWT needs an issuer, an audience and a list of algorithms")
	}
	for _, name := range c.Algorithms {
		if name == "none" || jwt.GetSigningMethod(name) == nil {
			return nil, fmt.Errorf("%q is not a JWT signature algorithm", name)
		}
	}
	k := &keyring{
		source: newKeySource(c, log), now: now,
		parser: jwt.NewParser(jwt.WithValidMethods(c.Algorithms), jwt.WithIssuer(c.Issuer), jwt.WithAudience(c.Audience),
			jwt.WithExpirationRequired(), jwt.WithIssuedAt(), jwt.WithLeeway(clockLeeway), jwt.WithTimeFunc(now)),
	}
	err := k.load(ctx)
	if err != nil && c.KeyFile != "" {
		return nil, err
	} else if err != nil { // an issuer that is down must not keep the server from starting
		log.Warn("cannot load the JWT keys, so no token is accepted yet", "error", err)
	}
	k.current = err == nil
	k.ctx, k.cancel = context.WithCancel(context.Background())
	return k, nil
}

func (k *keyring) close() {
	k.mu.Lock() // so that no load starts after the wait has begun
	k.cancel()
	k.mu.Unlock()
	k.loads.Wait()
	k.source.client.CloseIdleConnections()
}

// errNewKey is an unknown key in a token that was issued after the keys were asked for. It may well be a good one.
var errNewKey = fmt.Errorf("%w: its key may be newer than those loaded", jwt.ErrTokenUnverifiable)

func (k *keyring) verify(token string) (claims jwt.RegisteredClaims, err error) {
	keys := k.keys.Load()
	if keys == nil {
		return claims, errNewKey
	}
	parsed, err := k.parser.ParseWithClaims(token, &claims, keys.find)
	if parsed != nil {
		if _, critical := parsed.Header["crit"]; critical {
			return claims, errCritical
		}
	}
	if errors.Is(err, jwt.ErrTokenUnverifiable) && claims.IssuedAt != nil && claims.IssuedAt.After(keys.asked) {
		return claims, errNewKey
	}
	return claims, err
}

// refresh loads the keys again, and waits for that.
func (k *keyring) refresh(ctx context.Context) {
	done := make(chan struct{})
	k.mu.Lock()
	waits := k.await(func(bool) { close(done) })
	k.mu.Unlock()
	if waits {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

// demand has the keys loaded again, unless a client has just caused that. It never blocks, and tells then, at once or
// from another goroutine, whether the keys are current.
func (k *keyring) demand(then func(current bool)) {
	k.mu.Lock()
	var waits, current bool
	switch now := k.now(); {
	case len(k.waiting) > 0:
		waits = k.await(then)
	case now.Sub(k.demanded) >= demandGap:
		k.demanded, waits = now, k.await(then)
	default:
		current = k.current
	}
	k.mu.Unlock()
	if !waits {
		then(current)
	}
}

// await joins the load that is running, or starts one, and reports whether it could. The caller holds mu.
func (k *keyring) await(then func(current bool)) bool {
	if len(k.waiting) >= maxWaiting || k.ctx.Err() != nil {
		return false
	}
	if k.waiting = append(k.waiting, then); len(k.waiting) == 1 {
		k.loads.Go(k.reload)
	}
	return true
}

func (k *keyring) reload() {
	err := k.load(k.ctx)
	if err != nil && k.ctx.Err() == nil {
		k.source.log.Warn("cannot load the JWT keys; those already loaded stay in use", "error", err)
	}
	k.mu.Lock()
	waiting := k.waiting
	k.waiting, k.current = nil, err == nil
	k.mu.Unlock()
	for _, then := range waiting {
		then(err == nil)
	}
}

func (k *keyring) load(ctx context.Context) error {
	asked := k.now()
	find, err := k.source.load(ctx)
	if err == nil {
		k.keys.Store(&loadedKeys{find, asked})
	}
	return err
}
