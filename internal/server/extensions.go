package server

import (
	"context"

	"xmppd/internal/xep/avatar"
	"xmppd/internal/xep/blocking"
	"xmppd/internal/xep/caps"
	"xmppd/internal/xep/carbons"
	"xmppd/internal/xep/disco"
	"xmppd/internal/xep/entitytime"
	"xmppd/internal/xep/invisible"
	"xmppd/internal/xep/last"
	"xmppd/internal/xep/offline"
	"xmppd/internal/xep/pep"
	"xmppd/internal/xep/ping"
	"xmppd/internal/xep/private"
	"xmppd/internal/xep/register"
	"xmppd/internal/xep/vcard"
	"xmppd/internal/xep/version"
)

// addExtensions is the one place where an extension is switched on.
func (s *Server) addExtensions(context.Context) error {
	r, p := s.router, s.presence
	ping.Register(r)
	version.Register(r, s.options.Version)
	entitytime.Register(r)
	register.Register(r, p, s.store, s.auth, s.settings.AllowRegistration)
	offline.Register(r, p, s.store)
	carbons.Register(r)
	blocking.Register(r, p, s.store)
	invisible.Register(r, p)
	private.Register(r, s.store)
	s.seen = last.Register(r, p, s.store)
	interests := caps.Register(caps.Config{
		Handlers: r.Handlers, Events: r.Events, Router: r, Directory: r.Directory, Accounts: r.Accounts, Pool: r.Pools.LastItems,
	})
	nodes := pep.Register(pep.Config{
		Handlers: r.Handlers, Events: r.Events, Router: r, Store: s.store, Caps: interests, Changed: p.Changed, Seen: s.seen.Seen,
		Directory: r.Directory, Accounts: r.Accounts, LastItems: r.Pools.LastItems, Background: r.Pools.Background,
		Limits: r.Limits, Metrics: r.Metrics, Now: r.Now, Log: r.Log,
	})
	disco.Register(r, nodes)
	avatar.Register(r, p)
	vcard.Register(r, s.store, nodes)
	return nil
}
