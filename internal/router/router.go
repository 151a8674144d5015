// Package router takes a stanza from any origin to the destination of its domain. Start reading at path.go.
//
// Routing never blocks. What must block comes back as a Task, and the sender waits for it, so that its stanzas take
// effect in order (RFC 6120 §10.1). Extensions are not given the Router, but its Handlers, its Events, and small
// interfaces of their own.
package router

import (
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"xmppd/internal/archive"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/session"
)

// Core is what the router works with, and shares with the streams and presence.
type Core struct {
	Domains   []string // of the accounts
	Directory *session.Directory
	Accounts  *session.Accounts
	Archive   *archive.Log // without one, no message is stored
	Pools     Pools
	Limits    *limits.Live
	Budget    *limits.Budget
	Metrics   *metrics.Set
	Now       func() time.Time
	Log       *slog.Logger
}

// Router is safe for concurrent use once serving has begun.
type Router struct {
	Core
	Handlers *Handlers
	Events   *Events
	Cluster  Cluster // nil on a single node; set before serving
	Resends  Recent[Uncounted]

	destinations destinations
	backlog      backlog
	ended        Recent[uint32]
	warned       atomic.Int64 // the second in which a failure was last logged
}

// New returns a router that knows only the domains of its accounts.
func New(core Core) *Router {
	r := &Router{Core: core, Handlers: new(Handlers), Events: new(Events)}
	for _, domain := range core.Domains {
		r.destinations.set(domain, accounts{r})
	}
	if core.Archive != nil {
		core.Directory.Report(core.Archive.Confirm, r.unreadIn)
	}
	return r
}

// Serves reports whether a domain is one of the accounts'.
func (r *Router) Serves(domain string) bool { return slices.Contains(r.Domains, domain) }
