package router

import (
	"context"
	"fmt"
	"slices"

	"xmppd/internal/stanza"
)

// Scope says whom an IQ must be addressed to for a handler to get it.
type Scope uint8

// The scopes. An IQ without 'to' goes to the handler for Own, or else to the one for Server.
const (
	Server     Scope = 1 << iota // a served domain
	Own                          // the sender's bare JID
	Others                       // another account's bare JID
	BeforeAuth                   // the server, from a Guest
)

// Handler answers IQs of one type and payload. Set Now or Later. An error becomes the reply.
type Handler struct {
	Type, NS, Name string
	Scope          Scope
	// Now runs on a loop, and must not block. It may return a Task for the rest.
	Now func(in *Inbound) (*Task, error)
	// Later runs on a worker, and may wait for the database.
	Later func(ctx context.Context, in *Inbound) error
}

// Identity is what an entity is (XEP-0030 §3.1).
type Identity struct{ Category, Type, Name string }

type registry struct {
	handlers   map[string][]Handler // by namespace
	answers    map[string]func(*Inbound)
	features   map[Scope][]string
	identities map[Scope][]Identity
}

// Handle registers a handler. It panics if another has the same job.
func (r *registry) Handle(h Handler) {
	for _, other := range r.handlers[h.NS] {
		if other.Type == h.Type && other.Name == h.Name && other.Scope&h.Scope != 0 {
			panic(fmt.Sprintf("router: two handlers for %s {%s}%s", h.Type, h.NS, h.Name))
		}
	}
	appendAt(&r.handlers, h.NS, h)
}

// Advertise adds features to service discovery, for Server or for Own, which stands for any account.
func (r *registry) Advertise(scope Scope, features ...string) {
	appendAt(&r.features, scope, features...)
}

// Identify adds an identity likewise.
func (r *registry) Identify(scope Scope, identity Identity) { appendAt(&r.identities, scope, identity) }

// Features returns what was advertised, sorted.
func (r *registry) Features(scope Scope) []string {
	return slices.Compact(slices.Sorted(slices.Values(r.features[scope])))
}

// Identities returns the identities of a scope.
func (r *registry) Identities(scope Scope) []Identity { return r.identities[scope] }

// OnAnswer takes the results and errors that clients send to the server with an id of the form "topic:anything".
// f runs on a loop. A client can forge an answer, so f trusts nothing in it.
func (r *registry) OnAnswer(topic string, f func(*Inbound)) {
	if r.answers == nil {
		r.answers = map[string]func(*Inbound){}
	}
	r.answers[topic] = f
}

func (r *registry) handler(in *Inbound, scope Scope) *Handler {
	payload := in.Payload()
	handlers := r.handlers[string(payload.NS())]
	for i := range handlers {
		if h := &handlers[i]; h.Scope&scope != 0 && h.Type == in.Type && h.Name == string(payload.Name()) {
			return h
		}
	}
	return nil
}

// ForGuests reports whether an IQ is one that may come before authentication.
func (r *registry) ForGuests(in *Inbound) bool { return r.handler(in, BeforeAuth) != nil }

// Empty is a Handler.Now that answers with an empty result.
func Empty(*Inbound) (*Task, error) { return nil, nil }

// Refusing is a Handler.Now that answers with an error.
func Refusing(err stanza.Error) func(*Inbound) (*Task, error) {
	return func(*Inbound) (*Task, error) { return nil, err }
}

func appendAt[K comparable, V any](m *map[K][]V, key K, values ...V) {
	if *m == nil {
		*m = map[K][]V{}
	}
	(*m)[key] = append((*m)[key], values...)
}
