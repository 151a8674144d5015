package presence

import (
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file is what goes to contacts that are not accounts. They are addresses of a router.Service.

// abroad returns a contact's address and service, or nil. A contact in the owner's domain costs one comparison.
func (p *Service) abroad(item account.Item) (stanza.JID, router.Service) {
	if item.Tail != "" {
		return stanza.JID{}, nil
	}
	jid := stanza.Trusted(item.Head)
	return jid, p.router.Service(jid)
}

// tellAbroad is tell for such an address. A service that is away is told afresh when it is back.
func tellAbroad(s *session.Session, owner *account.Snapshot, via router.Service, to stanza.JID, st *session.Stanza, initial bool) int {
	if owner.Blocks(to) {
		return 0
	}
	via.Tell(s, to, st, initial && !s.DirectedTo(to))
	return 1
}

// sendAbroad routes an empty presence on a user's behalf, with no lock held. The user hears of no error, and a service
// that is away is asked again when it is back.
func (p *Service) sendAbroad(typ string, from, to stanza.JID) {
	_ = p.router.Send(stanza.Head{Name: "presence", Type: typ, From: from, To: to}.Append(nil, nil))
}

// retellAbroad is retell for such addresses. It needs the user's lock.
func (p *Service) retellAbroad(u *session.User, before, next *account.Snapshot) {
	reconsider := func(was, is account.Item) {
		to, via := p.abroad(is)
		if via == nil {
			return
		}
		saw, sees := was.State.Has(account.From) && !before.Blocks(to), is.State.Has(account.From) && !next.Blocks(to)
		for s := range u.Sessions {
			if st := s.Shown(); sees && !saw && st != nil {
				via.Tell(s, to, st, false) // RFC 6121 §3.1.5, XEP-0191 §3.4
			} else if saw && !sees && (st != nil || s.DirectedTo(to)) {
				via.Tell(s, to, session.Gone(s.JID().String()), false) // RFC 6121 §3.2.2, §3.3.3, XEP-0191 §3.3
			}
		}
	}
	before.Differences(next, func(was, is account.Item) {
		if (was.State ^ is.State).Has(account.From) {
			reconsider(was, is)
		}
	})
	if before.SameBlocked(next) {
		return
	}
	for item := range next.Items {
		if item.State.Has(account.From) && subscribed(before, stanza.Trusted(item.JID())) {
			reconsider(item, item)
		}
	}
	for s := range u.Sessions {
		for _, to := range s.Targets() {
			told := to.IsBare() && subscribed(before, to)
			if via := p.router.Service(to); via != nil && !told && next.Blocks(to) && !before.Blocks(to) {
				via.Tell(s, to, session.Gone(s.JID().String()), false)
			}
		}
	}
}

// rewatchAbroad is rewatch for such addresses.
func (p *Service) rewatchAbroad(u *session.User, before, next *account.Snapshot) {
	lost := map[stanza.JID]bool{}
	before.Differences(next, func(was, is account.Item) {
		if contact, via := p.abroad(is); via != nil && (was.State &^ is.State).Has(account.To) {
			lost[contact] = true
		}
	})
	if len(lost) == 0 && before.SameBlocked(next) {
		return
	}
	for s := range u.Sessions {
		p.sightings.withdraw(s, func(from stanza.JID, _ uint64) bool { return next.Blocks(from) || lost[from.Bare()] })
	}
	if before.SameBlocked(next) {
		return
	}
	var resources []stanza.JID // whose blocks were lifted one by one
	for _, blocked := range before.Blocked() {
		if jid := stanza.Trusted(blocked); !jid.IsBare() && !next.Blocks(jid) {
			resources = append(resources, jid.Bare())
		}
	}
	p.askAbroad(u, func(contact stanza.JID) bool { return before.Blocks(contact) || slices.Contains(resources, contact) })
}

// askAbroad probes those of a user's contacts that match (RFC 6121 §4.3.1), and repeats the requests that they have
// not answered (§3.1.2). It does so only for a user who is watching here, and needs no lock to be held.
func (p *Service) askAbroad(u *session.User, match func(contact stanza.JID) bool) {
	owner := u.Snapshot()
	for item := range owner.Items {
		to, via := p.abroad(item)
		if via == nil || item.State&(account.To|account.PendingOut) == 0 || owner.Blocks(to) || !watching(u) || !match(to) {
			continue
		}
		if item.State.Has(account.To) {
			p.sendAbroad("probe", u.JID(), to)
		} else {
			p.sendAbroad("subscribe", u.JID(), to)
		}
	}
}

// askFor asks all such contacts on behalf of one session.
func (p *Service) askFor(s *session.Session) {
	if !s.Has(session.NoProbes) {
		p.askAbroad(s.User(), func(stanza.JID) bool { return true })
	}
}

// watching leaves out the sessions that a probe would give away (XEP-0186 §3.1).
func watching(u *session.User) bool {
	for s := range u.Sessions {
		if s.Local() && s.Has(session.Watching) && !s.Has(session.NoProbes) {
			return true
		}
	}
	return false
}

// back does for a service that has returned what each of the user's logins would have done.
func (p *Service) back(domain string, u *session.User) {
	u.Lock()
	owner := u.Snapshot()
	for item := range owner.Items {
		if to, via := p.abroad(item); via != nil && item.State.Has(account.From) && to.Domain() == domain {
			for s := range u.Sessions {
				if st := s.Shown(); st != nil {
					tellAbroad(s, owner, via, to, st, false)
				}
			}
		}
	}
	u.Unlock()
	p.askAbroad(u, func(contact stanza.JID) bool { return contact.Domain() == domain })
}

// cancelAbroad ends the subscriptions of an account that has been deleted (XEP-0077 §3.2).
func (p *Service) cancelAbroad(owner *account.Snapshot) {
	for item := range owner.Items {
		to, via := p.abroad(item)
		if via != nil && item.State&(account.To|account.PendingOut) != 0 {
			p.sendAbroad("unsubscribe", stanza.Trusted(owner.JID()), to)
		}
		if via != nil && item.State&(account.From|account.PendingIn) != 0 {
			p.sendAbroad("unsubscribed", stanza.Trusted(owner.JID()), to)
		}
	}
}
