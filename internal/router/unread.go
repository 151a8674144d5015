package router

import (
	"xmppd/internal/account"
	"xmppd/session"
)

// This file finds the messages that no stream will show, for Events.OnUnread.

func (r *Router) unread(owner *account.Snapshot, message *session.Stanza, asleep *session.Session) {
	for _, f := range r.Events.unread {
		f(owner, message, asleep)
	}
}

func (r *Router) unreadIn(s *session.Session, message *session.Stanza) {
	r.unread(s.User().Snapshot(), message, s)
}

// thenPush follows the promise of a message for an account that is away. What is refused wakes nobody.
func (r *Router) thenPush(keep func(error), owner *account.Snapshot, xml string) func(error) {
	if r.Events.unread == nil {
		return keep
	}
	return func(err error) {
		if keep(err); err == nil {
			r.unread(owner, &session.Stanza{Kind: session.Message, XML: xml}, nil)
		}
	}
}

// pushBehind is for a message that its targets will get from the log.
func (r *Router) pushBehind(owner *account.Snapshot, xml string, targets []*session.Session) {
	for _, s := range targets {
		if !awake(s) {
			r.unread(owner, &session.Stanza{Kind: session.Message, XML: xml}, s)
		}
	}
}

// Detached says that a session has lost its stream, perhaps with messages on their way.
func (r *Router) Detached(s *session.Session) {
	if r.Events.unread != nil {
		for _, st := range s.Unconfirmed() {
			r.unreadIn(s, st)
		}
	}
}

// Dropped says that a session has ended together with its stream, and what it left undelivered.
func (r *Router) Dropped(s *session.Session, undelivered []*session.Stanza) {
	if r.Directory.Find(s.JID().Bare().String()) != nil {
		return
	}
	for _, st := range undelivered {
		if st.Ticket != nil {
			r.unread(s.User().Snapshot(), st, nil)
		}
	}
}
