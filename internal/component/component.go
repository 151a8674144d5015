// Package component attaches bots, gateways and back ends, each as the destination of a domain (XEP-0114).
//
// A domain is served by any number of connections, on any nodes. All nodes know them all, and agree on which one has
// each user, so that a user's stanzas take one way and stay in order. The node of that connection mirrors the user, and
// tells the component its presence as it would tell any contact. So the component sees a user go even if their node dies.
//
// A stream belongs to its connection's loop. Locks are taken in the order user, Server, domain.
package component

import (
	"context"
	"maps"
	"slices"
	"sync"

	"golang.org/x/time/rate"

	"xmppd/internal/auth"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

// Server is all of a node's components. It is safe for concurrent use.
type Server struct {
	Cluster Cluster // nil on a single node; set before serving

	router   *router.Router
	auth     *auth.Authenticator
	spawn    func(func(context.Context))
	warnings rate.Sometimes

	mu       sync.Mutex
	secrets  map[string]string
	domains  map[string]*domain // those with a secret here, or a connection anywhere
	stopping *stanza.StreamError
}

// New returns a server that has no domains yet. spawn starts a goroutine whose context ends with the process's work.
func New(r *router.Router, auth *auth.Authenticator, spawn func(func(context.Context))) *Server {
	return &Server{router: r, auth: auth, spawn: spawn, warnings: rate.Sometimes{First: 10, Interval: warnEvery}, domains: map[string]*domain{}}
}

var errNewSecret = stanza.StreamError{Condition: "reset", Reason: "password-changed", Text: "The component's secret has been changed or removed"}

// SetSecrets names the domains that may connect to this node. A connection whose secret no longer holds is closed.
func (srv *Server) SetSecrets(secrets map[string]string) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	for name, d := range srv.domains {
		if secrets[name] != srv.secrets[name] {
			d.end(errNewSecret)
		}
	}
	srv.secrets = secrets
	for name := range secrets {
		srv.domain(name)
	}
	srv.prune()
}

// Stop closes each stream with why, after what waits for it, and lets no further one in.
func (srv *Server) Stop(why stanza.StreamError) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	srv.stopping = &why
	for _, d := range srv.domains {
		d.end(why)
	}
}

// domain finds or makes one, or returns nil if something else serves it. Like prune, it needs mu.
func (srv *Server) domain(name string) *domain {
	if srv.domains[name] == nil {
		d := &domain{srv: srv, name: name}
		if err := srv.router.Attach(name, d); err != nil {
			srv.router.Log.Error("cannot serve a component", "error", err)
			return nil
		}
		srv.domains[name] = d
	}
	return srv.domains[name]
}

// of finds the domain of an address without taking mu, or returns nil.
func (srv *Server) of(jid stanza.JID) *domain {
	d, _ := srv.router.Service(jid).(*domain)
	return d
}

func (srv *Server) prune() {
	for name, d := range srv.domains {
		if srv.secrets[name] == "" && d.Away() != nil {
			srv.router.Detach(name)
			delete(srv.domains, name)
		}
	}
}

func (srv *Server) secret(name string) string {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	return srv.secrets[name]
}

// Status is one domain, for an operator.
type Status struct {
	Domain           string
	Here, Everywhere int // connections
	Waiting          int // bytes, for those here
}

// Status describes each domain, in the order of their names.
func (srv *Server) Status() (all []Status) {
	srv.mu.Lock()
	defer srv.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(srv.domains)) {
		all = append(all, srv.domains[name].status())
	}
	return all
}
