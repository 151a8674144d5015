package presence

import (
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// sightings are the foreign addresses that each local session takes to be available. When a service is lost or blocked,
// only this says whom to show as unavailable. A session that sees none has no entry.
type sightings struct {
	limits   *limits.Live
	askAgain func(u *session.User, contacts map[stanza.JID]bool)
	term     atomic.Uint64 // counts the losses of services
	seed     maphash.Seed
	shards   [64]sightingShard
}

// A shard's lock orders what its sessions are told of foreign addresses. It comes after a user's, and before a session's.
type sightingShard struct {
	mu sync.Mutex
	of map[*session.Session]*sighted
}

type sighted struct {
	available map[stanza.JID]uint64 // with the term in which each last said so
	arrears   *arrears
	journey   *journey
}

func (t *sightings) lock(s *session.Session) *sightingShard {
	sh := &t.shards[maphash.Comparable(t.seed, s)%uint64(len(t.shards))]
	sh.mu.Lock()
	return sh
}

func (sh *sightingShard) entry(s *session.Session) *sighted {
	if sh.of == nil {
		sh.of = map[*session.Session]*sighted{}
	}
	if sh.of[s] == nil {
		sh.of[s] = &sighted{available: map[stanza.JID]uint64{}}
	}
	return sh.of[s]
}

func (sh *sightingShard) drop(s *session.Session) {
	if delete(sh.of, s); len(sh.of) == 0 {
		sh.of = nil // a map never shrinks
	}
}

func (sh *sightingShard) tidy(s *session.Session) {
	if seen := sh.of[s]; seen != nil && len(seen.available) == 0 && seen.arrears == nil && seen.journey == nil {
		sh.drop(s)
	}
}

// outcome is what became of a foreign presence.
type outcome uint8

const (
	dropped outcome = iota
	delivered
	untracked // delivered, but the session sees too many for one more to be noted
	elsewhere // the session has just left for another node
)

// deliver queues st, which is in encoded. It is only ever offered, so that no service can get a user disconnected.
func (t *sightings) deliver(s *session.Session, in *router.Inbound, st *session.Stanza, term uint64, followed bool) outcome {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	if !s.Local() && sh.of[s] == nil {
		return dropped
	}
	defer sh.tidy(s)
	seen, limit := sh.entry(s), t.limits.Get().ForeignPresence
	_, known := seen.available[in.From]
	switch owner := s.User().Snapshot(); {
	case seen.journey.outdated(in.From, followed, limit):
		return dropped
	case !s.Local():
		return elsewhere
	case s.User().Session(s.JID()) != s || owner.Blocks(in.From):
		return dropped
	case in.Type == "unavailable" && known:
		t.farewell(s, seen, in.From, st)
	case in.Type == "unavailable":
		s.OfferFarewell(st)
	case s.Offer(st) != nil:
		if in.Type == "" && owner.Item(in.From.Bare().String()).State.Has(account.To) {
			t.owe(s, seen).missed[in.From.Bare()] = true
		}
		return dropped
	case in.Type == "" && !known && len(seen.available) >= limit:
		return untracked
	case in.Type == "":
		if seen.available[in.From] = term; seen.arrears != nil {
			delete(seen.arrears.gone, in.From)
		}
	}
	return delivered
}

// withdraw shows the addresses that match as unavailable to s.
func (t *sightings) withdraw(s *session.Session, match func(from stanza.JID, term uint64) bool) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	if seen := sh.of[s]; seen != nil {
		for from, term := range seen.available {
			if match(from, term) {
				t.farewell(s, seen, from, session.Gone(from.String()))
			}
		}
		sh.tidy(s)
	}
}

// forget follows the removal of s from its user.
func (t *sightings) forget(s *session.Session) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	sh.drop(s)
}

// sessions yields those that have an entry, with no lock held.
func (t *sightings) sessions(yield func(*session.Session) bool) {
	for i := range t.shards {
		sh := &t.shards[i]
		sh.mu.Lock()
		sessions := slices.Collect(maps.Keys(sh.of))
		sh.mu.Unlock()
		for _, s := range sessions {
			if !yield(s) {
				return
			}
		}
	}
}
