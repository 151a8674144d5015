package router

import (
	"context"
	"fmt"

	"xmppd/internal/stanza"
)

// Scope says whom an IQ must be addressed to for a handler to get it.
type Scope uint8

// The scopes. An IQ without 'to' goes to the handler for Own, or else to the one for the server. Only with Own and Home
// is there always an Inbound.Session.
const (
	Server     Scope = 1 << iota // a served domain, from anyone
	Home                         // a served domain, from a session
	Own                          // the session's bare JID
	Others                       // an account's bare JID, from anyone else
	BeforeAuth                   // the server, from a Guest
)

// Handle takes a stanza on a loop, and must not block. It may return a Task for the rest. An error becomes the reply.
type Handle func(in *Inbound) (*Task, error)

// Handler answers IQs of one type and payload. Set Now or Later.
type Handler struct {
	Type, NS, Name string
	Scope          Scope
	Now            Handle
	// Later runs on a worker, and may wait for the database.
	Later func(ctx context.Context, in *Inbound) error
}

// Handlers is where extensions say what they answer and what they offer. They do so before serving, so it has no lock.
type Handlers struct {
	presence   Handle
	stream     []func(authenticated bool) string
	bind       []BindFeature
	handlers   map[string][]Handler // by namespace
	answers    map[string]func(*Inbound)
	features   map[Scope][]string
	identities map[Scope][]Identity
}

// Handle registers a handler. It panics if another has the same job.
func (hs *Handlers) Handle(h Handler) {
	for _, other := range hs.handlers[h.NS] {
		if other.Type == h.Type && other.Name == h.Name && other.Scope&h.Scope != 0 {
			panic(fmt.Sprintf("router: two handlers for %s {%s}%s", h.Type, h.NS, h.Name))
		}
	}
	appendAt(&hs.handlers, h.NS, h)
}

// HandlePresence puts a handler in front of the one that has had presence so far, which is nil for the first.
func (hs *Handlers) HandlePresence(wrap func(next Handle) Handle) { hs.presence = wrap(hs.presence) }

// OnAnswer takes the results and errors that are sent to the server with an id of the form "topic:anything".
// f runs on a loop. Anyone can forge an answer, so f trusts nothing in it.
func (hs *Handlers) OnAnswer(topic string, f func(*Inbound)) {
	if hs.answers == nil {
		hs.answers = map[string]func(*Inbound){}
	}
	hs.answers[topic] = f
}

func (hs *Handlers) handler(in *Inbound, scope Scope) *Handler {
	payload := in.Payload()
	handlers := hs.handlers[string(payload.NS())]
	for i := range handlers {
		if h := &handlers[i]; h.Scope&scope != 0 && h.Type == in.Type && h.Name == string(payload.Name()) {
			return h
		}
	}
	return nil
}

// ForGuests reports whether an IQ is one that may come before authentication.
func (hs *Handlers) ForGuests(in *Inbound) bool { return hs.handler(in, BeforeAuth) != nil }

// Empty is a Handler.Now that answers with an empty result.
func Empty(*Inbound) (*Task, error) { return nil, nil }

// Refusing is a Handler.Now that answers with an error.
func Refusing(err stanza.Error) Handle {
	return func(*Inbound) (*Task, error) { return nil, err }
}

func appendAt[K comparable, V any](m *map[K][]V, key K, values ...V) {
	if *m == nil {
		*m = map[K][]V{}
	}
	(*m)[key] = append((*m)[key], values...)
}
