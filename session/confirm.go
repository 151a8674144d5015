package session

import (
	"slices"

	"xmppd/internal/account"
)

// Report says whom to tell that a client has a logged message, and that a message is offered to a detached session.
// It is called before serving. Both run under that session's lock.
func (d *Directory) Report(confirmed func(*account.Ticket), unread func(*Session, *Stanza)) {
	d.confirmed, d.unread = confirmed, unread
}

func (d *Directory) confirm(st *Stanza) {
	if st.Ticket != nil && d.confirmed != nil {
		d.confirmed(st.Ticket)
	}
}

func (st *Stanza) conveysMessage() bool { return st.Kind == Message || st.Ticket != nil }

// Written says that the socket of a stream has all that it took. Without XEP-0198, that confirms its messages.
func (s *Session) Written(link Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != link || s.box == nil {
		return
	}
	for _, st := range s.box.unwritten {
		s.user.dir.confirm(st)
	}
	s.box.unwritten = nil
	s.dropEmptyBox()
}

// Unconfirmed lists the messages, and the carbons of logged ones, that s has and its client may not.
func (s *Session) Unconfirmed() (messages []*Stanza) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := s.acks(); a != nil {
		messages = slices.Clone(a.unacked)
	}
	if s.box != nil {
		messages = slices.Concat(messages, s.box.unwritten, s.box.queue)
	}
	return slices.DeleteFunc(messages, func(st *Stanza) bool { return st == nil || !st.conveysMessage() })
}
