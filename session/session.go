package session

import (
	"sync"
	"sync/atomic"

	"xmppd/internal/stanza"
)

// Link is the stream that a session writes to. Its methods are called from any goroutine, and never block.
type Link interface {
	// Wake asks for a call to Take. Unless it is urgent, it may wait a little for more output.
	Wake(urgent bool)
	// End closes the stream, and with it the session.
	End(why stanza.StreamError)
	// Release closes the stream but keeps the session, and calls done once no stanza of it is being handled.
	Release(why stanza.StreamError, done func())
}

// Peer is the node that a remote session lives on.
type Peer interface {
	// Forward passes a stanza on, or reports false if too much waits already. It never blocks.
	Forward(to *Session, st *Stanza) bool
}

// Flag is a switch of a session. Other nodes read the values, so they never change meaning.
type Flag uint32

// The flags.
const (
	Interested   Flag = 1 << iota // it asked for the roster (RFC 6121 §2.1.6)
	Watching                      // it is sent its contacts' presence
	Invisible                     // XEP-0186
	Carbons                       // XEP-0280
	KnowsBlocked                  // it asked for the block list (XEP-0191 §3.2)
	Replaying                     // it is being sent its offline messages, so newer ones queue behind them
	Initiator                     // it is changing its account, and survives that change
	inactive
	remote
	overflowed
	closed
	NoProbes  // it is invisible, and no service may be asked anything on its behalf (XEP-0186 §3.1)
	Push      // it has enabled push (XEP-0357), so it may be resumed for longer
	CatchesUp // it has queried the archive, and may take each later message to mean that it has all before
	Untold    // it has ended with the refusal of a message that its client may not have seen
)

// Session is one bound resource.
type Session struct {
	// Caps is nil until the capabilities of a local session are known.
	Caps atomic.Pointer[Caps]

	jid      stanza.JID
	user     *User
	epoch    uint64
	next     atomic.Pointer[Session]
	presence atomic.Pointer[Stanza]
	flags    atomic.Uint32
	sequence uint32       // under the user's lock
	queued   atomic.Int32 // the memory that its queues pin, for those who do not have the lock
	backlog  atomic.Int32 // and what its stream keeps for a full socket

	mu    sync.Mutex
	link  Link
	box   *outbox
	extra *extra
}

// extra is what most sessions never need.
type extra struct {
	acks     *acks
	peer     Peer
	directed map[stanza.JID]int64 // who owned the name then
	drained  []func()
	view     map[string]*sighting
}

// rare is called with s.mu held.
func (s *Session) rare() *extra {
	if s.extra == nil {
		s.extra = new(extra)
	}
	return s.extra
}

// JID is the full JID.
func (s *Session) JID() stanza.JID { return s.jid }

// User is the account that s belongs to.
func (s *Session) User() *User { return s.user }

// Epoch orders the logins of one full JID, on all nodes: the greater takes over.
func (s *Session) Epoch() uint64 { return s.epoch }

// Has reports whether any of the flags is set.
func (s *Session) Has(f Flag) bool { return Flag(s.flags.Load())&f != 0 }

// Set sets or clears a flag, and reports whether that changed it.
func (s *Session) Set(f Flag, on bool) bool {
	if on {
		return Flag(s.flags.Or(uint32(f)))&f == 0
	}
	return Flag(s.flags.And(^uint32(f)))&f != 0
}

// Local reports whether s lives on this node.
func (s *Session) Local() bool { return !s.Has(remote) }

// Closed reports whether s has ended.
func (s *Session) Closed() bool { return s.Has(closed) }

// Presence is the last available presence, or nil if the resource is not available (RFC 6121 §4.1).
func (s *Session) Presence() *Stanza { return s.presence.Load() }

// Shown is the presence that contacts may see, or nil.
func (s *Session) Shown() *Stanza {
	if s.Has(Invisible) {
		return nil
	}
	return s.presence.Load()
}

// SetPresence needs the user's lock.
func (s *Session) SetPresence(st *Stanza) { s.presence.Store(st) }

// Link is the stream of s, or nil if it is detached or remote.
func (s *Session) Link() Link {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.link
}

// Inactive reports the client's state (XEP-0352).
func (s *Session) Inactive() bool { return s.Has(inactive) }

// SetInactive holds presence back, or lets it go.
func (s *Session) SetInactive(on bool) {
	if !s.Set(inactive, on) || on {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil && s.box != nil {
		s.box.awake = true // even if it is inactive again before the flush (XEP-0352 §5.1)
		s.link.Wake(true)
	}
}
