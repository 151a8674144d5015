// Package server wires the parts together, starts them and stops them.
package server

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/c2s"
	"xmppd/internal/admin"
	"xmppd/internal/archive"
	"xmppd/internal/auth"
	"xmppd/internal/certs"
	"xmppd/internal/clock"
	"xmppd/internal/cluster"
	"xmppd/internal/component"
	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/logbuf"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/store"
	"xmppd/internal/transport"
	"xmppd/internal/xep/last"
	"xmppd/internal/xep/mam"
	"xmppd/presence"
	"xmppd/session"
)

// Options are what a server takes from its process rather than from its settings. All may be left out.
type Options struct {
	Log     *slog.Logger
	Clock   clock.Clock
	Version string

	// LogBuffer is what Log writes to. A reload sets its level and opens its file again.
	LogBuffer *logbuf.Log
	// Reread returns the settings as their sources have them now.
	Reread func() (config.Settings, error)
	// OwnsProcess lets the server set the process's descriptor and memory limits, and pace its collector.
	OwnsProcess bool
	// Heartbeat sets the pace at which a cluster finds failures; zero is the default.
	Heartbeat time.Duration
	// Migrating is told before and during a migration of the database how much longer that may take.
	Migrating func(atMost time.Duration)
}

// Server is a running xmppd.
type Server struct {
	settings config.Settings // as at the start
	options  Options
	limits   *limits.Live
	metrics  metrics.Set

	store      *store.Store
	log        *archive.Log
	router     *router.Router
	presence   *presence.Service
	auth       *auth.Authenticator
	c2s        *c2s.Server
	components *component.Server
	cluster    *cluster.Node // nil on a single node
	certs      *certs.Store
	seen       *last.Log
	history    *mam.Service // nil if the archive is off
	engine     *transport.Engine
	addrs      map[transport.Kind]string

	admin         *admin.Server
	adminListener net.Listener
	events        admin.Events
	announcements chan admin.Announcement
	host          host
	draining      atomic.Bool
	drainEnd      atomic.Pointer[time.Time]

	stepAside func()

	reloading sync.Mutex
	reloaded  atomic.Pointer[config.Settings] // the settings in force

	background context.Context
	running    sync.WaitGroup
	stops      []func() // run in reverse
	closeOnce  sync.Once
}

// Start returns once the server is serving. ctx covers only the start.
func Start(ctx context.Context, settings config.Settings, options Options) (*Server, error) {
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	if options.Clock == nil {
		options.Clock = clock.System
	}
	s := &Server{settings: settings, options: options, limits: limits.NewLive(settings.Limits())}
	s.reloaded.Store(&settings)
	// The client ports come late, so that they open only when the server can serve.
	for _, step := range []func(context.Context) error{
		s.openStore, s.keepOthersOut, s.startCore, s.startAuth, s.addExtensions, s.addComponents,
		s.openAdmin, s.joinCluster, s.listen, s.serveAdmin,
	} {
		if err := step(ctx); err != nil {
			s.Close()
			return nil, err
		}
	}
	s.run(s.saveLastSeen)
	s.run(s.warmCache)
	s.pruneLogs()
	return s, nil
}

func (s *Server) startCore(ctx context.Context) error {
	budget := limits.NewBudget(s.limits)
	directory := session.NewDirectory(s.limits, budget, &s.metrics)
	accounts, err := session.NewAccounts(directory, s.cacheBytes(), s.options.Clock.Now, s.store.Load)
	if err != nil {
		return err
	}
	s.onStop(accounts.Close)
	// Before anything is cached, so that no change falls between the two.
	feed, err := s.store.Feed(ctx)
	if err != nil {
		return fmt.Errorf("follow the change table: %w", err)
	}

	var stop context.CancelFunc
	s.background, stop = context.WithCancel(context.Background())
	s.onStop(func() { stop(); s.running.Wait() })

	if err := s.openLog(ctx); err != nil {
		return err
	}
	s.router = router.New(router.Core{
		Domains: s.settings.Domains, Directory: directory, Accounts: accounts, Archive: s.log, Pools: s.startPools(), Limits: s.limits,
		Budget: budget, Metrics: &s.metrics, Now: s.options.Clock.Now, Log: s.options.Log,
	})
	s.presence = presence.Register(s.router, s.store)
	s.log.Changed = s.presence.Changed
	s.run(s.log.Run)
	s.run(func(ctx context.Context) { s.presence.Follow(ctx, feed.Poll) })
	s.run(func(ctx context.Context) {
		directory.Relieve(ctx, s.options.Clock, func(holder *session.Session, why stanza.StreamError) {
			s.router.Survive(func() { s.presence.End(holder, why) })
		})
	})
	return nil
}

// run starts a goroutine that lasts as long as the server.
func (s *Server) run(f func(context.Context)) { s.running.Go(func() { f(s.background) }) }

func (s *Server) onStop(f func()) { s.stops = append(s.stops, f) }

// Close stops the server at once, after writes that have begun.
func (s *Server) Close() {
	s.closeOnce.Do(func() {
		for i := len(s.stops) - 1; i >= 0; i-- {
			s.stops[i]()
		}
	})
}

// Store is the server's database.
func (s *Server) Store() *store.Store { return s.store }

// Buffered is the bytes that are charged to max-buffer-size.
func (s *Server) Buffered() int { return s.router.Budget.Used() }

// Metrics are the server's counters.
func (s *Server) Metrics() *metrics.Set { return &s.metrics }
