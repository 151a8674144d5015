package server

import (
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/admin"
	"xmppd/internal/auth"
)

const adminCloseTimeout = 2 * time.Second

// openAdmin binds the admin port before the client ports, and serveAdmin answers on it after they are open. So whoever
// has seen either kind of port work finds the other working too.
func (s *Server) openAdmin(context.Context) (err error) {
	set := s.settings
	cfg := admin.Config{
		Hosts: set.AdminHosts, Domains: set.Domains, Version: s.options.Version,
		Webhook: admin.Webhook{URL: set.WebhookURL, Secret: set.WebhookSecret},
		Core:    s.newCore(), Store: s.store, Events: &s.events, Metrics: &s.metrics,
		State: s.state, Reload: s.Reload, Host: s.checkHost, Clock: s.options.Clock, Log: s.options.Log,
		Derive: func(password string) (account.Credentials, error) {
			return auth.Derive(password, s.limits.Get().SCRAMIterations)
		},
	}
	if set.AdminListen != "" {
		if cfg.Token, err = admin.EnsureToken(set.AdminTokenPath()); err != nil {
			return err
		}
		if s.adminListener, err = net.Listen("tcp", set.AdminListen); err != nil {
			return fmt.Errorf("admin-listen: %w", err)
		}
		s.onStop(func() { s.adminListener.Close() })
		name, _, _ := net.SplitHostPort(set.AdminListen)
		cfg.Hosts = append(slices.Clone(cfg.Hosts), name)
	}
	s.announcements = make(chan admin.Announcement, maxAnnouncements)
	s.run(s.sendAnnouncements)
	s.admin = admin.Start(cfg)
	s.onStop(func() {
		ctx, cancel := context.WithTimeout(context.Background(), adminCloseTimeout)
		defer cancel()
		s.admin.Close(ctx)
	})
	return nil
}

func (s *Server) serveAdmin(context.Context) error {
	if s.adminListener != nil {
		s.admin.Serve(s.adminListener)
	}
	return nil
}

// AdminAddr is where the admin port listens, or "".
func (s *Server) AdminAddr() string {
	if s.adminListener == nil {
		return ""
	}
	return s.adminListener.Addr().String()
}

// state waits neither for a loop nor for the database.
func (s *Server) state() admin.State {
	load, cached, health, pools := s.engine.Stats(), s.router.Accounts.Stats(), s.store.Health(), s.router.Pools
	state := admin.State{
		Phase:       admin.Serving,
		Connections: load.Connections,
		// The queues for SQL are left out: when the database is what binds, more nodes only add to its load.
		Usage: map[string]float64{
			"loops":   load.Busy,
			"logins":  pools.CPU.Saturation(),
			"buffers": s.router.Budget.Fullest(),
		},
		Queues: map[string]int{"loops": load.Mailbox, "handshakes": load.Handshakes},
		Cache: admin.Cache{
			Hits: int64(cached.Hits), Misses: int64(cached.Misses), Entries: int64(cached.Entries), Bytes: cached.Bytes, MaxBytes: s.host.cacheBytes,
		},
		Database: admin.Database{
			Kind: "sqlite", Up: health.Up, Writable: health.Writable, Problem: health.Problem,
			Calls: int64(health.Calls), Errors: int64(health.Errors), Failovers: int64(health.Failovers),
		},
	}
	state.CertificateExpiry, state.UnwrittenBytes = s.certs.Expiry(), s.log.Unwritten()
	if s.draining.Load() {
		state.Phase = admin.Draining
	}
	if s.store.Shared() {
		state.Database.Kind = "mysql"
	}
	if capacity := s.capacity(); capacity > 0 {
		state.Usage["connections"] = float64(load.Connections) / float64(capacity)
	}
	if limit := s.host.memory.Load(); limit > 0 {
		state.Usage["memory"] = float64(admin.ResidentBytes()) / float64(limit)
	}
	for _, pool := range pools.All() {
		state.Queues[pool.Name()] = pool.Depth()
	}
	if s.options.LogBuffer != nil {
		state.LogDropped = s.options.LogBuffer.Dropped()
	}
	for _, domain := range s.components.Status() {
		state.Components = append(state.Components, admin.Component(domain))
	}
	s.addClusterState(&state)
	return state
}
