// Package admin serves the admin port: health, metrics, the API for back ends and the dashboard.
//
// Health, metrics and status read only counters and Config.State, so they answer however busy the loops are and
// whatever the database does. The other routes run on net/http's goroutines and may wait for both. One goroutine
// samples the counters for the graphs, and one more feeds the webhook.
package admin

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"xmppd/internal/account"
	"xmppd/internal/clock"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/sysctl"
)

const (
	maxConnections = 256 // within the descriptors that the server keeps free of clients
	maxAPICalls    = 64  // at once; the other connections stay free for health and metrics
	callTimeout    = time.Minute
)

// Core is the running server. Its methods may wait. With ErrIncomplete, their results hold but may lack some.
type Core interface {
	// Load returns an account, or account.ErrNotFound.
	Load(ctx context.Context, jid string) (*account.Snapshot, error)
	// Changed makes writes to the store take effect on caches and on online users.
	Changed(ctx context.Context, changes ...account.Change)
	// Resources returns the resources, on any node, of those accounts that have some.
	Resources(ctx context.Context, accounts []stanza.JID) (map[stanza.JID][]Resource, error)
	// LastSeen returns when accounts last came or left. With an error, it returns what this node knows without the database.
	LastSeen(ctx context.Context, jids []string) (map[string]account.Activity, error)
	// SetMutual makes two accounts mutual contacts, or takes each off the other's roster.
	SetMutual(ctx context.Context, user, contact stanza.JID, mutual bool) error
	// SendMessage routes a message. A stanza.Error says why it was refused.
	SendMessage(ctx context.Context, head stanza.Head, children []byte) error
	// Disconnect closes the streams of an account, or of one resource if jid is a full JID.
	Disconnect(ctx context.Context, jid stanza.JID) error
	// Sessions returns the page that each node has for q, in no order.
	Sessions(ctx context.Context, q SessionQuery) ([]SessionPage, error)
	// Announce starts to send a message to every available session of the domains, and returns how many there are.
	Announce(ctx context.Context, a Announcement) (sessions int, err error)
}

// Store is the part of the database that the API uses.
type Store interface {
	Create(ctx context.Context, jid string, c account.Credentials) (account.Change, error)
	SetPassword(ctx context.Context, jid string, c account.Credentials) (account.Change, error)
	SetSuspended(ctx context.Context, jid string, suspended bool) (account.Change, error)
	Delete(ctx context.Context, jid string) ([]account.Change, error)
	List(ctx context.Context, domain, after string, limit int) ([]account.Record, error)
}

// Reloaded says what a reload did, by the keys of the settings.
type Reloaded struct {
	Changed     []string `json:"changed,omitempty"`
	NeedRestart []string `json:"need_restart,omitempty"`
}

// Config is what the admin port serves.
type Config struct {
	Token   string
	Hosts   []string // names that the Host header may have, besides localhost and IP addresses
	Domains []string
	Version string
	Webhook Webhook

	Core    Core
	Store   Store
	Events  *Events
	Metrics *metrics.Set
	State   func() State // must not wait
	Derive  func(password string) (account.Credentials, error)
	Reload  func(ctx context.Context) (Reloaded, error)
	Host    func(connections int) (*sysctl.Report, error) // 0 is as many as the server is set to hold
	Clock   clock.Clock
	Log     *slog.Logger
}

// Server is the admin port.
type Server struct {
	cfg      Config
	http     *http.Server
	history  *history
	webhook  *sender // nil without a webhook
	calls    chan struct{}
	deriving chan struct{}
	closing  context.Context
	close    context.CancelFunc
	running  sync.WaitGroup
}

// Start starts the webhook, which should hear of the very first user. Close ends it.
func Start(cfg Config) *Server {
	s := &Server{cfg: cfg, calls: make(chan struct{}, maxAPICalls), deriving: make(chan struct{}, 1)}
	s.closing, s.close = context.WithCancel(context.Background())
	if cfg.Webhook.URL != "" {
		s.webhook = startSender(cfg)
	}
	return s
}

// Serve answers on listener in the background, until Close. Call it at most once.
func (s *Server) Serve(listener net.Listener) {
	cfg := s.cfg
	s.history = newHistory(cfg)
	ticks, stop := cfg.Clock.NewTicker(sampleEvery)
	s.running.Go(func() {
		defer stop()
		s.history.run(s.closing, ticks)
	})
	s.http = &http.Server{
		Handler:           s.routes(),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       callTimeout,
		WriteTimeout:      2 * callTimeout,
		IdleTimeout:       30 * time.Second,
		ErrorLog:          slog.NewLogLogger(cfg.Log.Handler(), slog.LevelWarn),
	}
	s.running.Go(func() {
		if err := s.http.Serve(netutil.LimitListener(listener, maxConnections)); s.closing.Err() == nil {
			cfg.Log.Error("the admin port has stopped", "error", err)
		}
	})
}

// Close lets calls finish and posts the webhook's last events, until ctx ends.
func (s *Server) Close(ctx context.Context) {
	s.close()
	if s.webhook != nil {
		s.webhook.close(ctx)
	}
	if s.http != nil && s.http.Shutdown(ctx) != nil {
		s.http.Close()
	}
	s.running.Wait()
}
