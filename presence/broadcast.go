package presence

import (
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

func (p *Service) available(in *router.Inbound) { // RFC 6121 §4.2.2, §4.4.2
	st := in.Encode(session.Available)
	st.Priority = priority(in.Element)
	s := in.Session
	var initial bool
	if p.locked(s, func() { initial = p.show(s, st) }) {
		p.welcome(s, in.Element, initial, initial)
	}
}

// locked runs f under the user's lock, unless s has ended or moved away, and reports whether it did.
func (p *Service) locked(s *session.Session, f func()) bool {
	u := s.User()
	u.Lock()
	defer u.Unlock()
	if u.Session(s.JID()) != s || !s.Local() {
		return false
	}
	f()
	return true
}

// show makes st the presence of a local session, and reports whether it is the initial one.
func (p *Service) show(s *session.Session, st *session.Stanza) (initial bool) {
	last := s.Presence()
	p.router.Events.Arriving(s, st)
	s.Set(session.Watching, true)
	s.SetPresence(st)
	p.changed(s, nil) // first, or a node that begins to mirror s for a service would hear of st twice
	if s.Has(session.Invisible) {
		s.Send(st) // XEP-0186 §3.1.1: nobody else
	} else {
		p.broadcast(s, st, last == nil)
	}
	return last == nil
}

// welcome follows available presence, with no lock held.
func (p *Service) welcome(s *session.Session, presence xmlstream.Element, initial, probe bool) {
	if initial && s.Sightings() != nil { // it has just moved here, but its client starts afresh and may be spared nothing
		s.Settle()
	}
	if probe {
		p.probeAll(s)
		p.askFor(s)
	}
	if initial {
		p.deliverRequests(s)
		s.Flush()
	}
	p.router.Events.Available(s, presence, initial)
}

// Amend broadcasts a presence that the server has added to, unless the client has sent a newer one than was.
func (p *Service) Amend(s *session.Session, was, is *session.Stanza) {
	p.locked(s, func() {
		if s.Presence() == was {
			p.show(s, is)
		}
	})
}

func (p *Service) unavailable(in *router.Inbound) { // RFC 6121 §4.5.2
	s, st := in.Session, in.Encode(session.Unavailable)
	p.locked(s, func() {
		if s.Set(session.Watching, false) {
			s.Send(st)
		}
		p.withdraw(s, st)
		s.SetPresence(nil)
		p.changed(s, st)
	})
}

// Hide makes a session invisible (XEP-0186 §3.1). It stays available to itself, and goes on watching.
func (p *Service) Hide(s *session.Session, probe bool) {
	var initial bool
	if p.locked(s, func() {
		s.Set(session.NoProbes, !probe) // before it watches, since askAbroad takes no lock
		if !s.Has(session.Invisible) {
			gone := session.Gone(s.JID().String())
			p.withdraw(s, gone)
			s.Set(session.Invisible, true)
			p.changed(s, gone)
		}
		if initial = s.Presence() == nil; initial {
			s.Set(session.Watching, true)
			s.SetPresence(&session.Stanza{Kind: session.Available, From: s.JID().String(), XML: "/>"})
			p.changed(s, nil)
		}
	}) && (initial || probe) {
		p.welcome(s, xmlstream.Element{}, initial, probe)
	}
}

// Reveal ends invisibility. Contacts see the session at its next presence (XEP-0186 §3.2).
func (p *Service) Reveal(s *session.Session) {
	p.locked(s, func() {
		if s.Has(session.Invisible) {
			s.SetPresence(nil)
			s.Set(session.Invisible|session.NoProbes, false)
			p.changed(s, nil)
		}
	})
}

// broadcast queues presence for all watchers on this node. It needs the user's lock, and allocates nothing.
func (p *Service) broadcast(s *session.Session, st *session.Stanza, initial bool) {
	start, u, n := time.Now(), s.User(), 0
	snapshot := u.Snapshot()
	for own := range u.Sessions {
		if own != s || st.Kind == session.Available {
			n += tell(s, snapshot, own, st)
		}
	}
	for item := range snapshot.Items {
		if !item.State.Has(account.From) {
			continue
		}
		if to, via := p.abroad(item); via != nil {
			n += tellAbroad(s, snapshot, via, to, st, initial)
		} else {
			for watcher := range p.dir.Contact(item).Sessions {
				n += tell(s, snapshot, watcher, st)
			}
		}
	}
	p.router.Metrics.PresenceDelivered.Add(int64(n))
	p.router.Metrics.FanOutTime.Observe(time.Since(start))
	for _, observe := range p.Observers {
		observe(s, st)
	}
}

// tell queues the presence of s for one subscribed watcher, unless either blocks the other, and counts it.
func tell(s *session.Session, owner *account.Snapshot, watcher *session.Session, st *session.Stanza) int {
	if !watcher.Has(session.Watching) || !reaches(s, owner, watcher, st.Kind == session.Unavailable) {
		return 0
	}
	watcher.Send(st)
	return 1
}

// reaches applies both block lists (XEP-0191 §3.3). While a watcher's new list is put into effect, a farewell still
// passes: the session may be gone by the time the list's own "unavailable" would be sent.
func reaches(s *session.Session, owner *account.Snapshot, watcher *session.Session, farewell bool) bool {
	if !watcher.Local() || owner.Blocks(watcher.JID()) {
		return false
	}
	return !watcher.User().Snapshot().Blocks(s.JID()) || farewell && watcher.User().Settling()
}

// subscribed reports whether an account may see the presence of the snapshot's owner.
func subscribed(owner *account.Snapshot, watcher stanza.JID) bool {
	bare := watcher.Bare().String()
	return bare == owner.JID() || owner.Item(bare).State.Has(account.From)
}
