// Package auth decides who a client is: SASL PLAIN, SCRAM, FAST tokens and JWTs. It knows no XML.
//
// An Authenticator is safe for concurrent use. An Exchange belongs to one stream and never blocks: what would block
// comes back as Result.Later, for the caller to run on a worker. Its steps may run on any goroutine, one at a time.
package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
)

// Accounts is the cache of accounts.
type Accounts interface {
	// Cached never blocks. It returns nil and true for an account that is known not to exist.
	Cached(jid string) (s *account.Snapshot, known bool)
	// Current is Cached for a second look within one login. It is nil unless the account is at hand.
	Current(jid string) *account.Snapshot
	// Load may fail with account.ErrNotFound.
	Load(ctx context.Context, jid string) (*account.Snapshot, error)
	// Changed is called after each write to the Store.
	Changed(ctx context.Context, changes ...account.Change)
}

// Store is what logins need from the database.
type Store interface {
	Secret(ctx context.Context, name string) ([]byte, error)
	LacksSHA256(ctx context.Context, domain string) (bool, error)
	List(ctx context.Context, domain, after string, limit int) ([]account.Record, error)
	AddKeys(ctx context.Context, jid string, epoch uint32, c account.Credentials) (account.Change, error)
	Create(ctx context.Context, jid string, c account.Credentials) (account.Change, error)
	DeletedAt(ctx context.Context, jid string) (time.Time, error)
	Tokens(ctx context.Context, jid, client string) ([]account.Token, error)
	UpdateTokens(ctx context.Context, jid, client string, epoch uint32, edit func([]account.Token) ([]account.Token, error)) (account.Change, error)
}

// Config is what an Authenticator works with. Only JWT and NoBinding may be left out.
type Config struct {
	Domains  []string // those served, normalised
	Accounts Accounts
	Store    Store
	Limits   *limits.Live
	Metrics  *metrics.Set
	Now      func() time.Time
	Log      *slog.Logger
	JWT      JWTConfig

	NoBinding bool // offer nothing that binds a login to its TLS channel
}

// Authenticator starts exchanges, and holds what they share.
type Authenticator struct {
	cfg         Config
	domains     map[string]*domain
	decoyKey    []byte // shared by all nodes
	verifierKey []byte // never leaves the process
	keyring     *keyring

	addressFailures, accountFailures, suspects, reserves, registrations, lines *throttle

	familiar ledger[haunts]
	recent   ledger[[]recentToken]
}

// New reads what it needs from the store and the JWT key source.
func New(ctx context.Context, cfg Config) (*Authenticator, error) {
	if len(cfg.Domains) == 0 {
		return nil, errors.New("auth: no domain is served")
	}
	a := &Authenticator{
		cfg: cfg, domains: map[string]*domain{}, verifierKey: []byte(rand.Text()),
		addressFailures: newThrottle(time.Minute), accountFailures: newThrottle(time.Minute),
		suspects: newThrottle(suspectTime), reserves: newThrottle(reserveTime), registrations: newThrottle(time.Hour),
		lines: newThrottle(time.Minute),
	}
	var err error
	if a.decoyKey, err = cfg.Store.Secret(ctx, "scram-decoy"); err != nil {
		return nil, fmt.Errorf("auth: read the key for decoy salts: %w", err)
	}
	for _, name := range cfg.Domains {
		a.domains[name] = &domain{name: name}
	}
	if err = a.surveyDomains(ctx); err != nil {
		return nil, fmt.Errorf("auth: %w", err)
	}
	if a.keyring, err = newKeyring(ctx, cfg.JWT, cfg.Now, cfg.Log); err != nil {
		return nil, err
	}
	return a, nil
}

// Run keeps the offered mechanisms and the JWT keys current, until ctx ends.
func (a *Authenticator) Run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	if a.keyring != nil {
		wg.Go(func() { every(ctx, keyRefresh, func() { a.keyring.refresh(ctx) }) })
	}
	every(ctx, surveyInterval, func() {
		if err := a.surveyDomains(ctx); err != nil { // the store reports outages; the last answer stands
			a.cfg.Log.Debug("cannot survey the accounts' keys", "error", err)
		}
	})
}

// Close ends a fetch of the JWT keys, and releases its connection.
func (a *Authenticator) Close() {
	if a.keyring != nil {
		a.keyring.close()
	}
}

func every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}
