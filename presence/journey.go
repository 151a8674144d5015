package presence

import (
	"iter"
	"time"

	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file keeps foreign presence whole and in order for a session that moves. The sender's node tells the old node
// and the new one over different links, so the old one may hear of it too late and the new one too early. For a while
// the old one therefore passes on what it hears.

// journeyTime is how much one link may lag behind another before a presence is lost.
const journeyTime = 5 * time.Second

// journey is a session's recent move to this node, or from it.
type journey struct {
	heard map[stanza.JID]bool // the senders that have reached this node without a detour
}

// outdated reports whether a presence that has followed the session is one that this node has had, or will have.
func (j *journey) outdated(from stanza.JID, followed bool, limit int) bool {
	if j == nil {
		return false
	}
	if !followed && len(j.heard) < limit {
		j.heard[from] = true
	}
	return followed && j.heard[from]
}

// followed reports whether a move of s is worth a journey, which without a service it is not.
func (p *Service) followed(s *session.Session) bool {
	return len(p.router.Services(s.JID().Domain())) > 0
}

// travel needs the shard's lock.
func (t *sightings) travel(s *session.Session, seen *sighted, heard map[stanza.JID]bool) {
	j := &journey{heard: heard}
	seen.journey = j
	time.AfterFunc(journeyTime, func() {
		sh := t.lock(s)
		defer sh.mu.Unlock()
		if seen.journey == j {
			seen.journey = nil
			sh.tidy(s)
		}
	})
}

// pack calls leave with what s sees, and forgets that if s has then left the node. Nothing is delivered meanwhile.
func (t *sightings) pack(s *session.Session, followed bool, leave func(*sighted)) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	defer sh.tidy(s)
	seen := sh.entry(s)
	if leave(seen); s.Local() {
		return
	}
	seen.available, seen.arrears = map[stanza.JID]uint64{}, nil // its next node asks again
	if seen.journey != nil {
		t.travel(s, seen, seen.journey.heard)
	} else if followed {
		t.travel(s, seen, map[stanza.JID]bool{})
	}
}

// unpack notes what s saw on another node, and calls arrive, which makes it local. Nothing is delivered meanwhile.
func (t *sightings) unpack(s *session.Session, followed bool, available iter.Seq[stanza.JID], arrive func()) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	defer sh.tidy(s)
	seen := sh.entry(s)
	arrive()
	for from := range available {
		seen.available[from] = t.term.Load()
	}
	if followed {
		t.travel(s, seen, map[stanza.JID]bool{})
	}
}
