package session

import (
	"hash/fnv"
	"slices"
	"time"

	"xmppd/internal/stanza"
)

const sharedFlags = Interested | Watching | Invisible | Carbons | KnowsBlocked | NoProbes | Push | CatchesUp

// State is what other nodes know of a session.
type State struct {
	JID      stanza.JID
	Epoch    uint64
	Sequence uint32 // tells a stale State of the same epoch
	Flags    Flag
	Presence *Stanza // nil if it is not available
}

// State describes s. It needs the user's lock.
func (s *Session) State() State {
	return State{JID: s.jid, Epoch: s.epoch, Sequence: s.sequence, Flags: Flag(s.flags.Load()) & sharedFlags, Presence: s.Presence()}
}

// Advance makes the next State of a local session newer than all before. It needs the user's lock.
func (s *Session) Advance() { s.sequence++ }

// Follow takes on the sequence, flags and node of a remote session. It needs the user's lock.
func (s *Session) Follow(state State, peer Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sequence, s.rare().peer = state.Sequence, peer
	s.flags.Store(uint32(state.Flags&sharedFlags | remote))
}

// Peer is the node of a remote session, or nil.
func (s *Session) Peer() Peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra == nil {
		return nil
	}
	return s.extra.peer
}

// Luggage is what a resumable session takes along to another node.
type Luggage struct {
	ID              string
	Timeout         time.Duration
	Handled, Acked  uint32
	Unacked, Unsent []*Stanza
	View            map[string]uint64 // the Digest of each presence that the client has, or will have, by sender
}

// Digest tells one presence from another.
func (st *Stanza) Digest() uint64 {
	h := fnv.New64a()
	h.Write([]byte(st.XML))
	return h.Sum64()
}

// Abandon says that a node that st was forwarded to will not deliver it, and reports whether nobody else will either.
func (st *Stanza) Abandon() bool {
	return st.Kind != Message || st.Ticket != nil || st.holders.Add(-1) <= 0
}

// Emigrate turns a detached session into a remote one. It calls send before any stanza is forwarded, and reports
// false if s is not detached. It needs the user's lock.
func (s *Session) Emigrate(peer Peer, send func(Luggage)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.resumable() || s.link != nil {
		return false
	}
	a := s.acks()
	luggage := Luggage{ID: a.id, Timeout: a.timeout, Handled: a.handled, Acked: a.acked}
	luggage.Unacked, luggage.Unsent = s.takeAll()
	luggage.Unsent = slices.DeleteFunc(luggage.Unsent, func(st *Stanza) bool { return !st.isStanza() })
	s.endLease()
	s.extra.acks, s.extra.drained, s.extra.view, s.extra.peer = nil, nil, nil, peer
	s.Set(remote, true)
	s.user.countLocal(-1)
	send(luggage)
	return true
}

// Immigrate turns a remote session into a detached one. Until Settle, it is spared presence that its client has.
// It needs the user's lock.
func (s *Session) Immigrate(l Luggage) Lease {
	s.mu.Lock()
	defer s.mu.Unlock()
	d, e := s.user.dir, s.rare()
	e.peer, e.view = nil, nil
	// The count of detaches starts from the sequence, so that a lease from an earlier stay on this node is void.
	e.acks = &acks{id: l.ID, timeout: l.Timeout, handled: l.Handled, acked: l.Acked, counting: true, detaches: s.sequence << 16}
	s.Set(remote, false)
	s.user.countLocal(1)
	d.metrics.Detached.Add(1)
	for _, st := range l.Unacked {
		st.holders.Store(1)
		e.acks.sent(st, d)
	}
	for _, st := range l.Unsent {
		s.enqueue(st)
	}
	s.reckon()
	e.view = make(map[string]*sighting, len(l.View))
	for from, digest := range l.View {
		e.view[from] = &sighting{digest: digest}
	}
	for _, st := range l.Unsent { // it may be newer than the view
		if st.Kind == Available {
			e.view[st.From] = &sighting{digest: st.Digest()}
		} else if st.isState() {
			delete(e.view, st.From)
		}
	}
	delete(e.view, s.jid.String()) // no probe confirms a session to itself
	return Lease{Session: s, Timeout: l.Timeout, ID: l.ID, Handled: l.Handled, detaches: e.acks.detaches}
}

// sighting is a presence that the client of a session that has just moved has, or will have.
type sighting struct {
	digest    uint64
	confirmed bool
}

func (s *Session) alreadySeen(st *Stanza) bool {
	if s.extra == nil || s.extra.view == nil {
		return false
	}
	if st.Kind != Available {
		delete(s.extra.view, st.From)
		return false
	}
	was, is := s.extra.view[st.From], &sighting{digest: st.Digest(), confirmed: true}
	s.extra.view[st.From] = is
	return was != nil && was.digest == is.digest
}

// Sightings is the View of a session that has moved here, or nil once it has settled.
func (s *Session) Sightings() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra == nil || s.extra.view == nil {
		return nil
	}
	view := make(map[string]uint64, len(s.extra.view))
	for from, seen := range s.extra.view {
		view[from] = seen.digest
	}
	return view
}

// Confirmed reports whether Settle would show nobody as unavailable.
func (s *Session) Confirmed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, seen := range s.rare().view {
		if !seen.confirmed {
			return false
		}
	}
	return true
}

// Settle ends a move, once s has been sent all current presence: whoever was not among it left meanwhile.
func (s *Session) Settle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	view := s.rare().view
	s.extra.view = nil
	for from, seen := range view {
		if !seen.confirmed && !s.Has(closed|remote) {
			s.enqueue(Gone(from))
		}
	}
}

// Gone is the unavailable presence that the server sends for a resource (RFC 6121 §4.5.2).
func Gone(from string) *Stanza {
	return &Stanza{Kind: Unavailable, From: from, XML: " type='unavailable'/>"}
}
