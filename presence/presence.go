// Package presence keeps every resource's view of its contacts true (RFC 6121 §4).
//
// The invariant: once traffic stops, a watching resource holds each contact's last presence if it is entitled to it,
// and "unavailable" if not. It holds because all presence of an account is queued under that account's lock, in the
// order of its changes, and because a watcher probes only after it has begun to watch. No two users are locked at once.
//
// A resource on another node is a session like any other, so the same code tells this node's watchers about it.
// Contacts that are not accounts are reached through the router: abroad.go is what goes to them, foreign.go what comes.
package presence

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/roster"
	"xmppd/session"
)

// Store is what presence needs from the database.
type Store interface {
	roster.Store
	Requests(ctx context.Context, jid string) ([]account.Contact, error)
}

// Cluster is told of this node's users. All but the last two methods are called under the user's lock, and none of
// those may block.
type Cluster interface {
	// Epoch is greater than that of every login that this node has heard of.
	Epoch() uint64
	// Joined follows a session's arrival on this node, and Left its end.
	Joined(s *session.Session)
	Left(s *session.Session)
	// Changed follows a change of presence or flags. farewell is the unavailable presence, if that is what it was.
	Changed(s *session.Session, farewell *session.Stanza)
	Directed(s *session.Session, to stanza.JID, st *session.Stanza, available bool)
	// Account follows a new snapshot. related says that it has a subscription that the former one lacked.
	Account(u *session.User, related bool)
	// Announce and Publish pass a commit on. The function that they return waits until reachable nodes have applied it.
	Announce(changes []account.Change) (wait func(context.Context))
	Publish(outcome roster.Outcome) (wait func(context.Context))
}

// Service is safe for concurrent use. Only the methods that take a context block.
type Service struct {
	Rosters *roster.Service
	Cluster Cluster // nil on a single node; set before serving
	// Observers see each broadcast, Available or Unavailable, under the user's lock. Append to them before serving.
	Observers []func(s *session.Session, st *session.Stanza)
	// Awaited reports whether a mirror's node may not have heard of it yet, so that Mirrors.Replace leaves it. It is called
	// under the user's lock. Set it with Cluster.
	Awaited func(mirror *session.Session) bool

	router *router.Router
	dir    *session.Directory
	store  Store

	sightings sightings

	seed     maphash.Seed
	applying [256]sync.Mutex // by account; taken before any user's lock

	doubt   atomic.Int32
	staleMu sync.Mutex
	stale   map[*session.User]struct{} // to be read again when the database is back
}

// Register adds presence and the roster to r.
func Register(r *router.Router, store Store) *Service {
	p := &Service{router: r, dir: r.Directory, store: store, seed: maphash.MakeSeed()}
	p.sightings.limits, p.sightings.seed, p.sightings.askAgain = r.Limits, p.seed, p.askAgain
	p.Rosters = roster.Register(r, store, p.publish)
	r.Handlers.HandlePresence(func(router.Handle) router.Handle { return p.handle })
	r.Events.OnShare(topic, p.onShared)
	r.Events.OnAway(p.away)
	r.Events.OnBack(p.back)
	return p
}

func (p *Service) handle(in *router.Inbound) (*router.Task, error) {
	if err := mend(in); err != nil {
		return nil, err
	}
	var via router.Service
	if !in.To.IsZero() {
		via = p.router.Service(in.To)
	}
	switch typ := in.Type; {
	case in.Session == nil && (typ == "" || typ == "unavailable" || typ == "error"):
		p.enterForeign(in)
		return nil, nil
	case (typ == "" || typ == "unavailable") && via != nil:
		return p.directAbroad(in, via)
	case (typ == "" || typ == "unavailable") && !in.To.IsZero():
		return p.direct(in)
	case typ == "":
		p.available(in)
		return nil, nil
	case typ == "unavailable":
		p.unavailable(in)
		return nil, nil
	case (typ == "probe" || typ == "error") && via != nil: // they change nothing of their sender's
		return via.Route(in)
	case typ == "probe":
		return p.answerProbe(in)
	case typ == "error":
		return p.passError(in)
	case !roster.IsSubscription(typ): // RFC 6121 §4.7.1
		return nil, stanza.ErrBadRequest.Because("That is not a type of presence")
	case in.To.IsZero() || in.To.Bare() == in.From.Bare():
		return nil, nil // everyone is subscribed to themselves (RFC 6121 §4.2.2)
	}
	return p.router.SQL(func(ctx context.Context) error {
		bare := *in
		bare.From, bare.To = in.From.Bare(), in.To.Bare() // RFC 6121 §3.1.2
		return p.Rosters.Subscription(ctx, &bare)
	}), nil
}

// changed tells the other nodes about a local session. It needs the user's lock.
func (p *Service) changed(s *session.Session, farewell *session.Stanza) {
	if p.Cluster != nil && s.Local() {
		p.Cluster.Changed(s, farewell)
	}
}
