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

// journey is a session's recent move to this node, or from it. It notes what has reached this node without a detour.
type journey struct {
	heard map[stanza.JID]*news // the last that each sender said of itself
	once  map[uint64]bool      // the digests of events and errors, for which no later presence makes up
}

func newJourney() journey { return journey{heard: map[stanza.JID]*news{}, once: map[uint64]bool{}} }

// place reports whether a presence that has followed the session is one that this node has had, or has had a better
// one than. An event that comes late is still due, and then what has overtaken it must be said again.
func (j *journey) place(n *news, followed bool, limit int) (outdated bool, newer *news) {
	if j == nil {
		return false, nil
	}
	state, last := n.stanza.Kind == session.Directed, j.heard[n.from]
	switch {
	case !followed:
		if n.typ != "error" && (last != nil || len(j.heard) < limit) {
			j.heard[n.from] = n
		}
		if !state && len(j.once) < limit {
			j.once[n.stanza.Digest()] = true
		}
		return false, nil
	case state:
		return last != nil, nil
	case n.event():
		newer = last
	}
	return j.once[n.stanza.Digest()], newer
}

// followed reports whether a move of s is worth a journey, which without a service it is not.
func (p *Service) followed(s *session.Session) bool {
	return len(p.router.Services(s.JID().Domain())) > 0
}

// travel needs the shard's lock.
func (t *sightings) travel(s *session.Session, seen *sighted, sofar journey) {
	j := &sofar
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
		t.travel(s, seen, *seen.journey)
	} else if followed {
		t.travel(s, seen, newJourney())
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
		t.travel(s, seen, newJourney())
	}
}
