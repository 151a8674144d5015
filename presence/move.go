package presence

import (
	"maps"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/roster"
	"xmppd/session"
)

// What a view holds of a foreign address, in place of a digest.
const (
	stillThere = iota
	owedFarewell
)

// Emigrate hands a detached session to another node, and leaves a mirror of it. Its contacts see no change.
// send is called under the user's lock. It reports false if the session is not detached.
func (m Mirrors) Emigrate(s *session.Session, to session.Peer, send func(Remote, session.Luggage)) (moved bool) {
	view := m.view(s)
	m.p.locked(s, func() {
		remote := Remote{State: s.State(), Targets: s.Targets()}
		m.p.sightings.pack(s, m.p.followed(s), func(seen *sighted) {
			for from := range seen.available {
				if view[from.String()] = stillThere; seen.arrears != nil && seen.arrears.gone[from] {
					view[from.String()] = owedFarewell
				}
			}
			moved = s.Emigrate(to, func(luggage session.Luggage) {
				luggage.View = view
				send(remote, luggage)
			})
		})
	})
	return moved
}

// view is the presence that a watcher has been sent.
func (m Mirrors) view(watcher *session.Session) map[string]uint64 {
	view := watcher.Sightings()
	if view != nil { // it has only just come, and this node may know more or less than its client
		return view
	}
	view = map[string]uint64{}
	m.p.eachWatched(watcher, func(u *session.User) {
		visit(u, watcher, func(st *session.Stanza) { view[st.From] = st.Digest() })
	})
	return view
}

// Immigrate takes a session over, detached. It fails if a newer login has replaced it meanwhile.
func (m Mirrors) Immigrate(from session.Peer, snapshot *account.Snapshot, remote Remote, luggage session.Luggage) (lease session.Lease, ok bool) {
	u := m.p.enter(remote.JID.Bare(), snapshot)
	m.edit(u, func(remove func(*session.Session)) {
		if now := u.Snapshot(); !now.SamePassword(snapshot) || now.Suspended {
			return
		}
		s := m.place(u, from, remote.State, remove)
		if ok = s != nil; !ok {
			return
		}
		m.follow(s, from, remote.State, false)
		setTargets(s, remote.Targets)
		s.Advance()
		foreign := m.takeForeign(luggage.View)
		m.p.sightings.unpack(s, m.p.followed(s), maps.Keys(foreign), func() { lease = s.Immigrate(luggage) })
		m.p.sightings.withdraw(s, func(from stanza.JID, _ uint64) bool { // what has gone while it travelled
			via, contact := m.p.router.Service(from), from.Bare().String()
			lost := snapshot.Item(contact).State &^ u.Snapshot().Item(contact).State
			return foreign[from] == owedFarewell || via == nil || via.Away() != nil || u.Snapshot().Blocks(from) || lost.Has(account.To)
		})
		roster.Push(u, snapshot, u.Snapshot()) // what changed while it travelled
	})
	if ok && u.Stale() {
		m.p.refreshLater(u)
	}
	return lease, ok
}

// takeForeign removes from a view the addresses that no node will speak for.
func (m Mirrors) takeForeign(view map[string]uint64) map[stanza.JID]uint64 {
	foreign := map[stanza.JID]uint64{}
	for from, seen := range view {
		if jid := stanza.Trusted(from); !m.p.router.Serves(jid.Domain()) {
			foreign[jid] = seen
			delete(view, from)
		}
	}
	return foreign
}

// CatchUp sends an immigrant what has changed while it moved. It reports whether this node has heard of every
// resource that its client sees.
func (m Mirrors) CatchUp(s *session.Session) (complete bool) {
	m.p.probeAll(s)
	return s.Confirmed()
}

// Settle ends an immigrant's move, after CatchUp.
func (m Mirrors) Settle(s *session.Session) {
	s.Settle()
	// No node has asked for it if a service came back, or a block was lifted, while it travelled.
	m.p.askFor(s)
	if st := s.Presence(); st != nil && s.Local() {
		if el, err := Element(st); err == nil {
			m.p.router.Events.Available(s, el, false)
		}
	}
}
