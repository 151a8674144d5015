package presence

import (
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// sightings are the foreign addresses that each local session takes to be available. When a service is lost or blocked,
// only this says whom to show as unavailable. A session that sees none has no entry.
type sightings struct {
	limits   *limits.Live
	askAgain func(s *session.Session, contacts map[stanza.JID]bool)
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
	probed    int // contacts, when arrears were last paid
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
	refused   // the session has too much waiting
	untracked // delivered, but the session sees too many for one more to be noted
	elsewhere // the session has just left for another node
)

// deliver gives s a presence, unless a move has made it out of date.
func (t *sightings) deliver(s *session.Session, n *news, followed bool) outcome {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	if !s.Local() && sh.of[s] == nil {
		return dropped
	}
	defer sh.tidy(s)
	seen := sh.entry(s)
	outdated, newer := seen.journey.place(n, followed, t.limits.Get().ForeignPresence)
	switch {
	case outdated:
		return dropped
	case !s.Local():
		return elsewhere
	case s.User().Session(s.JID()) != s || s.User().Snapshot().Blocks(n.from):
		return dropped
	}
	result := t.queue(s, seen, n)
	if newer != nil {
		t.queue(s, seen, newer)
	}
	return result
}

// queue offers a presence to s, and notes what s then sees. It needs the shard's lock.
func (t *sightings) queue(s *session.Session, seen *sighted, n *news) outcome {
	switch {
	case n.typ == "unavailable":
		if !t.farewell(s, seen, n) {
			return refused
		}
	case n.offer(s) != nil:
		if n.typ == "" && s.User().Snapshot().Item(n.from.Bare().String()).State.Has(account.To) {
			t.owe(s, seen).missed[n.from.Bare()] = true
		}
		return refused
	case n.typ == "":
		seen.arrears.cancel(n.from)
		if _, known := seen.available[n.from]; !known && len(seen.available) >= t.limits.Get().ForeignPresence {
			return untracked
		}
		seen.available[n.from] = n.term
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
				t.farewell(s, seen, departure(from))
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
