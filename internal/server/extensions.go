package server

import (
	"context"

	"xmppd/internal/config"
	"xmppd/internal/router"
	"xmppd/internal/xep/avatar"
	"xmppd/internal/xep/blocking"
	"xmppd/internal/xep/caps"
	"xmppd/internal/xep/carbons"
	"xmppd/internal/xep/disco"
	"xmppd/internal/xep/entitytime"
	"xmppd/internal/xep/invisible"
	"xmppd/internal/xep/last"
	"xmppd/internal/xep/mam"
	"xmppd/internal/xep/offline"
	"xmppd/internal/xep/pep"
	"xmppd/internal/xep/ping"
	"xmppd/internal/xep/private"
	"xmppd/internal/xep/register"
	"xmppd/internal/xep/vcard"
	"xmppd/internal/xep/version"
)

// addExtensions is the one place where an extension is switched on, and given what it uses.
func (s *Server) addExtensions(context.Context) error {
	r, p := s.router, s.presence
	h, on, pools, limited := r.Handlers, r.Events, r.Pools, &s.metrics.Limited
	ping.Register(h)
	version.Register(h, s.options.Version)
	entitytime.Register(h, r.Now)
	register.Register(h, register.Config{
		Open: s.settings.AllowRegistration, Store: s.store, Accounts: r.Accounts, Presence: p, Auth: s.auth, CPU: pools.CPU, SQL: pools.SQL, Limits: s.limits,
	})
	offline.Register(h, on, offline.Config{Log: s.log, Directory: r.Directory, Replay: pools.Replay, Limits: s.limits})
	h.Advertise(router.Own, "urn:xmpp:sid:0") // the router adds and strips them
	carbons.Register(h, on, r.SetFlag)
	blocking.Register(h, on, blocking.Config{Store: s.store, Changed: p.Changed, SetFlag: r.SetFlag, Lists: pools.Lists, Limits: s.limits, Limited: limited})
	invisible.Register(h, p)
	private.Register(h, s.store)
	s.seen = last.Register(h, on, last.Config{
		Store: s.store, Presence: p, Directory: r.Directory, Accounts: r.Accounts, Locate: r.Locate, SQL: pools.SQL, Wait: pools.Wait, Metrics: &s.metrics, Now: r.Now,
	})
	interests := caps.Register(h, on, caps.Config{
		Router: r, Directory: r.Directory, Accounts: r.Accounts, Pool: pools.LastItems,
	})
	nodes := pep.Register(h, on, pep.Config{
		Router: r, Store: s.store, Caps: interests, Changed: p.Changed, Seen: s.seen.Seen,
		Directory: r.Directory, Accounts: r.Accounts, LastItems: pools.LastItems, Background: pools.Background,
		Limits: r.Limits, Metrics: r.Metrics, Now: r.Now, Log: r.Log,
	})
	disco.Register(h, disco.Config{Domain: r.Domains[0], Services: r.Services, Directory: r.Directory, Nodes: nodes, SQL: pools.SQL, Limits: s.limits, Limited: limited})
	avatar.Register(h, on, p)
	vcard.Register(h, s.store, nodes)
	if s.settings.Has(config.Archive) {
		s.history = mam.Register(h, mam.Config{
			Store: s.store, Router: r, Settle: s.log.Settle, IDs: s.log.IDs, Changed: p.Changed,
			SQL: pools.SQL, Input: &r.Budget.Input, Limits: s.limits, Limited: limited,
		})
	}
	if s.settings.Has(config.Push) {
		s.addPush()
	}
	return nil
}
