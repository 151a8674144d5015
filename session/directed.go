package session

import (
	"maps"
	"slices"

	"xmppd/internal/stanza"
)

// Direct notes that s sent available or unavailable presence to target (RFC 6121 §4.6.1).
// It reports false if that would make more than limit targets.
func (s *Session) Direct(target stanza.JID, available bool, limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !available {
		if s.extra != nil {
			delete(s.extra.directed, target)
		}
		return true
	}
	e := s.rare()
	if _, known := e.directed[target]; !known && len(e.directed) >= limit {
		return false
	}
	if e.directed == nil {
		e.directed = map[stanza.JID]int64{}
	}
	e.directed[target] = s.user.dir.owner(target)
	return true
}

// owner tells who holds an address's name, as Version.Created does. It is 0 if the account is not online.
func (d *Directory) owner(jid stanza.JID) int64 {
	if u := d.Find(jid.Bare().String()); u != nil {
		return u.Snapshot().Created
	}
	return 0
}

// directs needs s.mu. What was sent to an account does not pass to the next owner of its name (XEP-0077 §3.2).
func (s *Session) directs(target stanza.JID) bool {
	then, found := s.extra.directed[target]
	if !found || then == 0 {
		return found
	}
	now := s.user.dir.owner(target)
	return now == 0 || now == then
}

// DirectedTo reports whether a resource has directed presence from s, through its own JID or its bare one.
func (s *Session) DirectedTo(resource stanza.JID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra == nil {
		return false
	}
	return s.directs(resource) || s.directs(resource.Bare())
}

// Targets lists who has directed presence from s.
func (s *Session) Targets() []stanza.JID {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Collect(maps.Keys(s.extra.directed)), func(to stanza.JID) bool { return !s.directs(to) })
}

// ForgetTargets empties that list.
func (s *Session) ForgetTargets() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra != nil {
		s.extra.directed = nil
	}
}
