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
		e.directed = map[stanza.JID]struct{}{}
	}
	e.directed[target] = struct{}{}
	return true
}

// DirectedTo reports whether a resource has directed presence from s, through its own JID or its bare one.
func (s *Session) DirectedTo(resource stanza.JID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra == nil {
		return false
	}
	_, full := s.extra.directed[resource]
	_, bare := s.extra.directed[resource.Bare()]
	return full || bare
}

// Targets lists who has directed presence from s.
func (s *Session) Targets() []stanza.JID {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra == nil {
		return nil
	}
	return slices.Collect(maps.Keys(s.extra.directed))
}

// ForgetTargets empties that list.
func (s *Session) ForgetTargets() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.extra != nil {
		s.extra.directed = nil
	}
}
