package session

import (
	"sync"
	"sync/atomic"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// User is an account that has sessions. Its lock orders all that others learn of it: whoever changes or reveals its
// presence, roster or sessions holds the lock while queueing the result.
type User struct {
	mu       sync.Mutex
	dir      *Directory
	jid      stanza.JID
	snapshot atomic.Pointer[account.Snapshot]
	first    atomic.Pointer[Session]
	stale    atomic.Uint32 // how many changes were heard of since the snapshot was last known to be current
	local    atomic.Int32
	settling atomic.Bool
	gone     bool
	audience *[]Peer
}

// Lock takes the user's lock.
func (u *User) Lock() { u.mu.Lock() }

// Unlock releases it. A user that is left without sessions leaves the directory.
func (u *User) Unlock() {
	if u.first.Load() == nil && !u.gone {
		u.gone = true
		u.dir.remove(u)
	}
	u.mu.Unlock()
}

// JID is the bare JID.
func (u *User) JID() stanza.JID { return u.jid }

// Snapshot is the account's roster and block list.
func (u *User) Snapshot() *account.Snapshot { return u.snapshot.Load() }

// SetSnapshot needs the lock.
func (u *User) SetSnapshot(s *account.Snapshot) { u.snapshot.Store(s) }

// Local reports whether a session of u lives on this node. u may be nil.
func (u *User) Local() bool { return u != nil && u.local.Load() > 0 }

// Settling reports whether a new block list is being put into effect.
func (u *User) Settling() bool { return u.settling.Load() }

// SetSettling marks that time.
func (u *User) SetSettling(on bool) { u.settling.Store(on) }

// Audience is the nodes that mirror u's local sessions. It needs the lock.
func (u *User) Audience() []Peer {
	if u.audience == nil {
		return nil
	}
	return *u.audience
}

// SetAudience needs the lock.
func (u *User) SetAudience(peers []Peer) {
	if u.audience = nil; len(peers) > 0 {
		u.audience = &peers
	}
}

// Sessions yields the sessions, newest first, remote ones included. It needs no lock, and u may be nil.
func (u *User) Sessions(yield func(*Session) bool) {
	if u == nil {
		return
	}
	for s := u.first.Load(); s != nil && yield(s); s = s.next.Load() {
	}
}

// Session finds a resource by its full JID. u may be nil.
func (u *User) Session(jid stanza.JID) *Session {
	for s := range u.Sessions {
		if s.jid == jid {
			return s
		}
	}
	return nil
}

// Bind adds a session of this node. It needs the lock.
func (u *User) Bind(jid stanza.JID, epoch uint64, link Link) *Session {
	u.countLocal(1)
	return u.add(&Session{jid: jid, user: u, epoch: epoch, link: link})
}

// Mirror adds a session of another node. It needs the lock.
func (u *User) Mirror(state State, peer Peer) *Session {
	s := &Session{jid: state.JID, user: u, epoch: state.Epoch}
	s.Follow(state, peer)
	return u.add(s)
}

func (u *User) add(s *Session) *Session {
	s.next.Store(u.first.Load())
	u.first.Store(s)
	return s
}

// Remove takes s out, if it is still there. It needs the lock.
func (u *User) Remove(s *Session) {
	for at := &u.first; at.Load() != nil; at = &at.Load().next {
		if at.Load() == s {
			at.Store(s.next.Load()) // s keeps its own pointer, for a reader that stands on it
			if s.Local() {
				u.countLocal(-1)
			}
			return
		}
	}
}

func (u *User) countLocal(delta int32) {
	u.dir.metrics.Sessions.Add(int64(delta))
	if now := u.local.Add(delta); now == 0 || now == delta {
		u.dir.metrics.Users.Add(int64(delta))
	}
}
