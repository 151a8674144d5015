package router

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file is the stages of a message that its recipient's log keeps in order: log, deliver, copy and push.

var (
	errFull = fmt.Errorf("%w: %w", // XEP-0160 §2
		stanza.ErrServiceUnavailable.Because("The recipient has no room for more offline messages"), account.ErrQuota)
	errBacklog = stanza.ErrResourceConstraint.Because("The server cannot store messages just now; try again")
)

// Passage is a message as it passes one of its two accounts.
type Passage struct {
	*Inbound
	User     *session.User      // that account; nil if it has no session
	Outgoing bool               // it is the sender's
	Reached  []*session.Session // its resources that have the message
	StanzaID []byte             // the element that names the account's entry (XEP-0359), if any
	Ticket   *account.Ticket    // if that entry waits
}

// receive takes a message that its recipient accepts. With no targets it is for a later login.
func (r *Router) receive(in *Inbound, recipient *account.Snapshot, targets []*session.Session) (*Task, error) {
	bare := in.To.Bare().String()
	u := r.Directory.Find(bare)
	if home := r.home(in, u); home != nil {
		if !in.flushed && r.Archive.Waits(bare) { // what was stored here while it was away goes first
			in.flushed = true
			return r.afterFlush(bare, r.Pools.Wait, func(context.Context) (*Task, error) { return r.deliver(in) }), nil
		}
		if r.relay(in, home, Relayed{Owner: recipient.Created}) {
			return nil, nil
		}
	}
	m := account.Postmark{Created: recipient.Created, Again: in.repeated}
	if r.Archive != nil && !in.again {
		m.Waiting, m.Archived = in.storable() && worthKeeping(in.Element), r.archives(in, recipient, in.From)
	}
	p := Passage{Inbound: in, User: u, Outgoing: in.Origin != FromServer && in.From.Bare() == in.To.Bare()}
	if !m.Waiting && !m.Archived {
		return nil, r.offer(p, targets)
	}
	if !slices.ContainsFunc(targets, awake) && m.Waiting && r.Archive.Full(bare) {
		return nil, errBacklog
	}
	m.ID, m.With, m.XML = r.key(in), in.From.String(), in.logged()
	m.Stranger = !p.Outgoing && r.stranger(recipient, in.From)
	return nil, r.log(p, recipient, m, targets)
}

func (r *Router) log(p Passage, recipient *account.Snapshot, m account.Postmark, targets []*session.Session) (err error) {
	bare, keep := p.To.Bare().String(), p.Promise()
	if len(targets) == 0 && m.Waiting {
		keep = r.thenPush(keep, recipient, m.XML)
	}
	r.Archive.Append(bare, m, keep, func(t *account.Ticket) archive.Fate {
		m.ID = t.ID
		if p.StanzaID = r.Archive.StanzaID(bare, m.Entry); !m.Waiting {
			if err = r.offer(p, targets); err != nil {
				return archive.Withdrawn
			}
			return archive.Live
		}
		p.Ticket = t
		fate, refused := r.hand(p, targets)
		if err, p.stored = refused, fate >= archive.Behind; p.stored {
			r.pushBehind(recipient, m.XML, targets)
		}
		return fate
	})
	return err
}

// hand gives the targets a message that waits in the log, unless it has to come from there.
func (r *Router) hand(p Passage, targets []*session.Session) (archive.Fate, error) {
	if len(targets) == 0 {
		return archive.Away, nil
	}
	// It queues behind the offline messages. If it cannot, late order is better than no message.
	live := slices.ContainsFunc(targets, awake)
	if len(targets) == 1 && mayWait(p.User, targets[0]) && !r.Archive.Stalled(p.Ticket.Owner) {
		if live {
			return archive.Behind, nil
		}
		return archive.Away, nil
	}
	switch err := r.offer(p, slices.Clone(targets)); {
	case errors.Is(err, session.ErrFull) && !slices.ContainsFunc(targets, (*session.Session).Local):
		r.copy(p) // their node may be dying, and the account's other devices must not be left with a gap
		return archive.Away, nil
	case errors.Is(err, session.ErrFull) && slices.ContainsFunc(targets, readsLog): // they get it as they drain
		return archive.Away, nil
	case err != nil:
		return archive.Withdrawn, err
	case live:
		return archive.Live, nil
	}
	return archive.Asleep, nil
}

// mayWait reports whether a message for target can join those that it is being given from the log. Another resource may
// get it from there instead, which must leave no gap before the last id that a client catches up from.
func mayWait(u *session.User, target *session.Session) bool {
	return target.Has(session.Replaying) && !target.Has(session.CatchesUp) && !copied(u, target)
}

func readsLog(s *session.Session) bool { return TakesMessages(s.Presence()) }

func awake(s *session.Session) bool { return !s.Local() || s.Link() != nil }

// copied reports whether another resource would miss its carbon, if a message for target were not delivered now.
func copied(u *session.User, target *session.Session) bool {
	for s := range u.Sessions {
		if s != target && s.Has(session.Carbons) {
			return true
		}
	}
	return false
}

// offer succeeds if any target takes the message, and then shows it to those who follow messages, such as carbons.
func (r *Router) offer(p Passage, targets []*session.Session) (err error) {
	if len(targets) == 0 {
		return nil
	}
	st := p.encode(p.Kind(), p.StanzaID)
	st.Ticket = p.Ticket
	p.Reached = slices.DeleteFunc(targets, func(s *session.Session) bool {
		refused := s.Offer(st)
		if refused != nil && !errors.Is(err, session.ErrFull) {
			err = refused
		}
		return refused != nil
	})
	if len(p.Reached) == 0 {
		return err
	}
	r.copy(p)
	return nil
}

func (r *Router) copy(p Passage) {
	if p.Origin != FromServer {
		for _, f := range r.Events.message {
			f(p)
		}
	}
}

func (r *Router) archives(in *Inbound, owner *account.Snapshot, with stanza.JID) bool {
	return r.Archive != nil && r.Archive.Archives && in.WorthArchiving() && owner.Archives(with)
}

func (r *Router) stranger(to *account.Snapshot, other stanza.JID) bool {
	return !r.Serves(other.String()) && !to.Item(other.Bare().String()).State.Has(account.Listed)
}

// logged is the XML of a message's entries, which share it.
func (in *Inbound) logged() string {
	if in.xml == "" {
		room := scratch.Get().(*[]byte)
		defer recycle(room)
		*room = in.Append((*room)[:0], nil)
		in.xml = string(*room)
	}
	return in.xml
}

// key is the ID of a message's entries.
func (r *Router) key(in *Inbound) account.Key {
	if in.key == 0 {
		in.key = r.Archive.NewKey()
	}
	return in.key
}
