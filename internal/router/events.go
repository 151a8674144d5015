package router

import (
	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// Events is where extensions follow the core. They say so with an On method, before serving, and what they give it must
// not block. The method of the same name without On is for whoever the event happens to.
type Events struct {
	available []func(*session.Session, xmlstream.Element, bool)
	arriving  []func(*session.Session)
	message   []func(Passage)
	account   []func(u *session.User, before, after *account.Snapshot)
	foreign   []func(*Inbound, bool)
	unread    []func(*account.Snapshot, *session.Stanza, *session.Session)
	away      []func(string)
	back      []func(string, *session.User)
	shared    map[string][]func(stanza.JID, []byte)
}

// OnAvailable follows each available presence of a local session, with no lock held. The element is borrowed, and does
// not exist for a session that became available by going invisible.
func (e *Events) OnAvailable(f func(s *session.Session, presence xmlstream.Element, initial bool)) {
	e.available = append(e.available, f)
}

// Available is for package presence.
func (e *Events) Available(s *session.Session, presence xmlstream.Element, initial bool) {
	for _, f := range e.available {
		f(s, presence, initial)
	}
}

// OnArriving is called, under the user's lock, as a session or a mirror is about to take messages for its bare JID.
func (e *Events) OnArriving(f func(*session.Session)) { e.arriving = append(e.arriving, f) }

// Arriving is for package presence. next is the presence that s is about to have.
func (e *Events) Arriving(s *session.Session, next *session.Stanza) {
	if TakesMessages(next) && !TakesMessages(s.Presence()) {
		for _, f := range e.arriving {
			f(s)
		}
	}
}

// OnMessage follows a message as it passes its sender's account, and as it reaches a resource of its recipient's, unless
// it is the server's own. f is called in the order of that account's log, and must not route.
func (e *Events) OnMessage(f func(Passage)) { e.message = append(e.message, f) }

// OnUnread follows the messages that wait for a client that has no stream. asleep is the detached local session that one
// waits in, or nil if the account has no session to take it. f may run under that session's lock, and must not route.
func (e *Events) OnUnread(f func(owner *account.Snapshot, message *session.Stanza, asleep *session.Session)) {
	e.unread = append(e.unread, f)
}

// OnAccount follows each change to an account in the directory, in order. f must not end sessions.
func (e *Events) OnAccount(f func(u *session.User, before, after *account.Snapshot)) {
	e.account = append(e.account, f)
}

// Account is for package presence.
func (e *Events) Account(u *session.User, before, after *account.Snapshot) {
	for _, f := range e.account {
		f(u, before, after)
	}
}

// OnForeign follows the available and unavailable presence that a service's addresses send to an account, whether or not
// that exists, is online or blocks them. It is called where the stanza entered, and on each node that has the account.
func (e *Events) OnForeign(f func(in *Inbound, enteredHere bool)) { e.foreign = append(e.foreign, f) }

// Foreign is for package presence.
func (e *Events) Foreign(in *Inbound, enteredHere bool) {
	for _, f := range e.foreign {
		f(in, enteredHere)
	}
}

// OnAway follows, on each node, the loss of a service. Its addresses are then unavailable.
func (e *Events) OnAway(f func(domain string)) { e.away = append(e.away, f) }

// Away is for the service.
func (e *Events) Away(domain string) {
	for _, f := range e.away {
		f(domain)
	}
}

// OnBack is called, with no lock held, for each user in the directory that a service has to learn of afresh.
func (e *Events) OnBack(f func(domain string, u *session.User)) { e.back = append(e.back, f) }

// Back is for the service.
func (e *Events) Back(domain string, u *session.User) {
	for _, f := range e.back {
		f(domain, u)
	}
}

// OnShare says what a node does about a topic of Router.Share. f should send to local sessions only.
func (e *Events) OnShare(topic string, f func(owner stanza.JID, payload []byte)) {
	appendAt(&e.shared, topic, f)
}

// Shared is for the cluster.
func (e *Events) Shared(owner stanza.JID, topic string, payload []byte) {
	for _, f := range e.shared[topic] {
		f(owner, payload)
	}
}
