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
	limits *limits.Live
	term   atomic.Uint64 // counts the losses of services
	seed   maphash.Seed
	shards [64]sightingShard
}

// A shard's lock orders what its sessions are told of foreign addresses. It comes after a user's, and before a session's.
type sightingShard struct {
	mu sync.Mutex
	of map[*session.Session]*sighted
}

type sighted struct {
	available map[stanza.JID]uint64 // with the term in which each last said so
	missed    map[stanza.JID]bool   // contacts whose presence found no room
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
	if seen := sh.of[s]; seen != nil && len(seen.available)+len(seen.missed) == 0 {
		sh.drop(s)
	}
}

// outcome is what became of a foreign presence.
type outcome uint8

const (
	dropped outcome = iota
	delivered
	untracked   // delivered, but the session sees too many for one more to be noted
	firstMissed // the session is full, and now has contacts to ask again
	elsewhere   // the session is on another node
)

// deliver queues st, which is in encoded. It is only ever offered, so that no service can get a user disconnected.
func (t *sightings) deliver(s *session.Session, in *router.Inbound, st *session.Stanza, term uint64) outcome {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	defer sh.tidy(s)
	switch owner := s.User().Snapshot(); {
	case !s.Local():
		return elsewhere
	case s.User().Session(s.JID()) != s || owner.Blocks(in.From):
		return dropped
	case in.Type == "unavailable":
		if seen := sh.of[s]; seen != nil {
			delete(seen.available, in.From)
		}
		s.OfferFarewell(st)
	case s.Offer(st) != nil:
		if in.Type == "" && owner.Item(in.From.Bare().String()).State.Has(account.To) {
			return sh.entry(s).miss(in.From.Bare())
		}
		return dropped
	case in.Type == "":
		seen := sh.entry(s)
		if _, known := seen.available[in.From]; !known && len(seen.available) >= t.limits.Get().ForeignPresence {
			return untracked
		}
		seen.available[in.From] = term
	}
	return delivered
}

func (seen *sighted) miss(contact stanza.JID) outcome {
	if seen.missed == nil {
		seen.missed = map[stanza.JID]bool{contact: true}
		return firstMissed
	}
	seen.missed[contact] = true
	return dropped
}

func (t *sightings) takeMissed(s *session.Session) (missed map[stanza.JID]bool) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	if seen := sh.of[s]; seen != nil {
		missed, seen.missed = seen.missed, nil
		sh.tidy(s)
	}
	return missed
}

// withdraw shows the addresses that match as unavailable to s.
func (t *sightings) withdraw(s *session.Session, match func(from stanza.JID, term uint64) bool) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	if seen := sh.of[s]; seen != nil {
		for from, term := range seen.available {
			if match(from, term) {
				delete(seen.available, from)
				s.OfferFarewell(session.Gone(from.String()))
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

// pack calls leave with what s sees, and forgets that if s has then left the node. Nothing is delivered meanwhile.
func (t *sightings) pack(s *session.Session, leave func(sighted)) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	if leave(*sh.entry(s)); !s.Local() {
		sh.drop(s)
	}
	sh.tidy(s)
}

// unpack notes what a session saw on another node.
func (t *sightings) unpack(s *session.Session, available []stanza.JID) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	for _, from := range available {
		sh.entry(s).available[from] = t.term.Load()
	}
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
