package router

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"xmppd/internal/stanza"
	"xmppd/session"
)

// Destination takes the stanzas for a domain.
type Destination interface {
	// Route is a Handle for a stanza that has passed the router's checks.
	Route(in *Inbound) (*Task, error)
}

// Service is the destination of a domain that has no accounts here: a component, or a part of this process. Its
// addresses can be contacts. None of its methods may block.
type Service interface {
	Destination
	// Away is nil, or while it can take nothing the error that Route then returns.
	Away() error
	// Tell gives one of its addresses a session's broadcast presence, or the farewell that the server sends for it. It
	// is called under the user's lock, so it must not route, and on each node that has the session or a mirror of it, of
	// which it must heed one. first says that the address has had no available presence of the session before.
	Tell(of *session.Session, to stanza.JID, presence *session.Stanza, first bool)
}

// destinations maps domains. It is copied on change, so that a look-up takes no lock.
type destinations struct {
	changing sync.Mutex
	by       atomic.Pointer[map[string]Destination]
}

func (d *destinations) all() map[string]Destination {
	if by := d.by.Load(); by != nil {
		return *by
	}
	return nil
}

// set gives a domain its destination, or with nil takes it away. It reports false if the domain has one already.
func (d *destinations) set(domain string, to Destination) bool {
	d.changing.Lock()
	defer d.changing.Unlock()
	by := map[string]Destination{}
	switch maps.Copy(by, d.all()); {
	case to == nil:
		delete(by, domain)
	case by[domain] != nil:
		return false
	default:
		by[domain] = to
	}
	d.by.Store(&by)
	return true
}

// Attach makes a service the destination of a domain. That can be done while serving.
func (r *Router) Attach(domain string, s Service) error {
	if jid, err := stanza.ParseJID(domain); err != nil || jid.Domain() != domain {
		return fmt.Errorf("%q is not a normalised domain", domain)
	}
	if !r.destinations.set(domain, service{s}) {
		return fmt.Errorf("%s is served already", domain)
	}
	return nil
}

// Detach undoes an Attach that has succeeded. The service's addresses go unavailable.
func (r *Router) Detach(domain string) {
	r.destinations.set(domain, nil)
	r.Events.Away(domain)
}

// Service finds the service that an address belongs to, or nil.
func (r *Router) Service(of stanza.JID) Service {
	s, _ := r.destinations.all()[of.Domain()].(service)
	return s.Service
}

// Services lists, sorted, the domains of the services that are meant for the users of a domain: all but those below another.
func (r *Router) Services(domain string) (domains []string) {
	for name, to := range r.destinations.all() {
		_, ok := to.(service)
		if parent := r.parent(name); ok && (parent == domain || parent == "") {
			domains = append(domains, name)
		}
	}
	slices.Sort(domains)
	return domains
}

// parent is the nearest domain of accounts that a domain is below, or "".
func (r *Router) parent(domain string) string {
	for more := true; more; {
		if _, domain, more = strings.Cut(domain, "."); r.Serves(domain) {
			return domain
		}
	}
	return ""
}

func (r *Router) destinationOf(to stanza.JID) Destination {
	if to.IsZero() { // RFC 6120 §10.3
		return accounts{r}
	}
	if d := r.destinations.all()[to.Domain()]; d != nil {
		return d
	}
	return nowhere
}

// service marks a destination that Attach has added.
type service struct{ Service }

// nowhere is the destination of every other domain (RFC 6120 §10.4.3).
var nowhere Destination = unknown{}

type unknown struct{}

func (unknown) Route(in *Inbound) (*Task, error) {
	if in.router.parent(in.To.Domain()) != "" {
		return nil, stanza.ErrRemoteServerNotFound.Because("No service is switched on at " + in.To.Domain())
	}
	return nil, stanza.ErrRemoteServerNotFound.Because("This server does not talk to other servers")
}
