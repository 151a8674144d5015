package presence

import (
	"math"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// Remote is a session as its node describes it.
type Remote struct {
	session.State
	Targets []stanza.JID // of its directed presence
}

// Mirrors keeps the directory's copy of sessions on other nodes. Nothing in it blocks.
type Mirrors struct{ p *Service }

// Mirrors is for the cluster.
func (p *Service) Mirrors() Mirrors { return Mirrors{p} }

// edit runs f with the user locked, and afterwards closes the sessions that f removed.
func (m Mirrors) edit(u *session.User, f func(remove func(*session.Session))) {
	var removed []*session.Session
	defer func() {
		u.Unlock()
		for _, s := range removed {
			m.p.close(s, errReplaced)
		}
	}()
	f(func(s *session.Session) {
		m.p.remove(s)
		removed = append(removed, s)
	})
}

func (m Mirrors) editKnown(jid stanza.JID, f func(u *session.User, remove func(*session.Session))) (known bool) {
	u := m.p.dir.Find(jid.Bare().String())
	if u == nil {
		return false
	}
	u.Lock()
	m.edit(u, func(remove func(*session.Session)) {
		if known = m.p.dir.Find(jid.Bare().String()) == u; known {
			f(u, remove)
		}
	})
	return known
}

// Replace takes in all that a node has of an account.
func (m Mirrors) Replace(peer session.Peer, snapshot *account.Snapshot, bare stanza.JID, sessions []Remote) {
	u := m.p.enter(bare, snapshot)
	m.edit(u, func(remove func(*session.Session)) {
		if u.Snapshot().Created != snapshot.Created {
			sessions = nil // they belong to an earlier owner of the name
		}
		for s := range u.Sessions {
			listed := slices.ContainsFunc(sessions, func(r Remote) bool { return r.Epoch == s.Epoch() })
			if s.Peer() == peer && !listed && (m.p.Awaited == nil || !m.p.Awaited(s)) {
				remove(s)
			}
		}
		for _, r := range sessions {
			if s := m.place(u, peer, r.State, remove); s != nil {
				m.follow(s, peer, r.State, false)
				setTargets(s, r.Targets)
			}
		}
	})
	if u.Local() && u.Stale() {
		m.p.refreshLater(u)
	}
}

func setTargets(s *session.Session, targets []stanza.JID) {
	s.ForgetTargets()
	for _, to := range targets {
		s.Direct(to, true, math.MaxInt)
	}
}

// Update takes in a change to one session. farewell is its unavailable presence, if it sent one; fresh says that it
// sent its available presence, even if that is the same as before. It reports false if the account is not mirrored.
func (m Mirrors) Update(peer session.Peer, state session.State, farewell *session.Stanza, fresh bool) (known bool) {
	return m.editKnown(state.JID, func(u *session.User, remove func(*session.Session)) {
		if s := m.place(u, peer, state, remove); s != nil {
			if farewell != nil {
				m.p.withdraw(s, farewell)
				s.SetPresence(nil)
			}
			m.follow(s, peer, state, fresh)
		}
	})
}

// place finds or makes the mirror of a session. It returns nil if what this node knows is newer.
func (m Mirrors) place(u *session.User, peer session.Peer, state session.State, remove func(*session.Session)) *session.Session {
	s := u.Session(state.JID)
	switch {
	case s == nil:
	case s.Epoch() < state.Epoch:
		remove(s)
	case s.Epoch() > state.Epoch || s.Local() || s.State().Sequence > state.Sequence:
		return nil
	default:
		return s
	}
	return u.Mirror(state, peer)
}

func (m Mirrors) follow(s *session.Session, peer session.Peer, state session.State, fresh bool) {
	was := s.Shown()
	s.Follow(state, peer)
	m.p.router.Events.Arriving(s, state.Presence)
	s.SetPresence(state.Presence)
	switch is := s.Shown(); {
	case is == nil && was != nil:
		m.p.broadcast(s, session.Gone(was.From), false)
	case is != nil && (fresh || was == nil || was.XML != is.XML):
		m.p.broadcast(s, is, fresh && was == nil)
	}
}

// Direct takes in directed presence.
func (m Mirrors) Direct(from stanza.JID, epoch uint64, to stanza.JID, st *session.Stanza, available bool) {
	m.editKnown(from, func(u *session.User, _ func(*session.Session)) {
		if s := u.Session(from); s != nil && s.Epoch() == epoch {
			s.Direct(to, available, math.MaxInt)
			m.p.deliverDirected(s, to, st)
		}
	})
}

// Remove ends those sessions of an account that match, wherever they are.
func (m Mirrors) Remove(jid stanza.JID, match func(*session.Session) bool) {
	m.editKnown(jid, func(u *session.User, remove func(*session.Session)) {
		for s := range u.Sessions {
			if match(s) {
				remove(s)
			}
		}
	})
}

// Redirect notes that a session has left another node, with this sequence, for a third. It reports whether that is news.
func (m Mirrors) Redirect(jid stanza.JID, epoch uint64, sequence uint32, to session.Peer) (news bool) {
	m.editKnown(jid, func(u *session.User, _ func(*session.Session)) {
		if s := u.Session(jid); s != nil && !s.Local() && s.Epoch() == epoch && s.State().Sequence <= sequence {
			state := s.State()
			state.Sequence, news = sequence+1, true // as Immigrate makes it
			s.Follow(state, to)
		}
	})
	return news
}
