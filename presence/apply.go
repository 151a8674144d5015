package presence

import (
	"hash/maphash"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/roster"
	"xmppd/session"
)

var (
	errDeleted     = stanza.StreamError{Condition: "not-authorized", Reason: "account-deleted", Text: "The account has been deleted"}
	errSuspended   = stanza.StreamError{Condition: "not-authorized", Reason: "account-suspended", Text: "The account has been suspended"}
	errNewPassword = stanza.StreamError{Condition: "reset", Reason: "password-changed", Text: "The password has changed"} // RFC 6120 §4.9.3.16
)

func supersedes(next, current *account.Snapshot) bool {
	return next.After(current.Version) || next.Version == current.Version && current.Keyless && !next.Keyless
}

// apply gives u a newer snapshot, and derives all that users are told from the difference. So it does not matter
// whether a client, an admin, another process or another node made the change. deleted names contacts that are gone.
func (p *Service) apply(u *session.User, next *account.Snapshot, deleted map[string]bool) {
	ended, why := p.swap(u, next, deleted)
	for _, s := range ended {
		p.close(s, why)
	}
}

func (p *Service) swap(u *session.User, next *account.Snapshot, deleted map[string]bool) (ended []*session.Session, why stanza.StreamError) {
	stripe := &p.applying[uint8(maphash.String(p.seed, u.JID().String()))]
	stripe.Lock()
	defer stripe.Unlock()
	before := u.Snapshot()
	if !supersedes(next, before) {
		return nil, why
	}
	next.Inherit(before)
	u.SetSettling(!before.SameBlocked(next))
	defer u.SetSettling(false)

	func() {
		u.Lock()
		defer u.Unlock()
		ended, why = p.evict(u, before, next)
		u.SetSnapshot(next)
		noticeDeleted(u, before, deleted)
		roster.Push(u, before, next)
		related := p.retell(u, before, next)
		if p.Cluster != nil && u.Local() {
			p.Cluster.Account(u, related)
		}
		p.retellAbroad(u, before, next)
	}()
	if u.Local() {
		p.rewatch(u, before, next)
		p.rewatchAbroad(u, before, next)
	}
	p.router.Events.Account(u, before, next)
	return ended, why
}

// evict removes the sessions that may not outlast a change, while their contacts are still the old ones.
func (p *Service) evict(u *session.User, before, next *account.Snapshot) (ended []*session.Session, why stanza.StreamError) {
	newOwner := next.Created != before.Created
	switch {
	case newOwner:
		why = errDeleted
	case next.Suspended:
		why = errSuspended
	case !next.SamePassword(before):
		why = errNewPassword
	default:
		return nil, why
	}
	for s := range u.Sessions {
		if newOwner || s.Local() && (next.Suspended || !s.Has(session.Initiator)) {
			p.remove(s)
			ended = append(ended, s)
		}
	}
	return ended, why
}

// noticeDeleted cancels subscriptions in the name of accounts that are gone (XEP-0077 §3.2).
func noticeDeleted(u *session.User, before *account.Snapshot, deleted map[string]bool) {
	for contact := range deleted {
		lost := before.Item(contact).State &^ u.Snapshot().Item(contact).State
		if lost&(account.From|account.PendingIn) != 0 {
			deliverNotice(u, roster.NewNotice("unsubscribe", contact, before.JID(), nil))
		}
		if lost&(account.To|account.PendingOut) != 0 {
			deliverNotice(u, roster.NewNotice("unsubscribed", contact, before.JID(), nil))
		}
	}
}

// retell shows u to those who may now see it, and hides it from those who no longer may. It needs the user's lock,
// and reports whether u has gained a subscription.
func (p *Service) retell(u *session.User, before, next *account.Snapshot) (related bool) {
	audience := map[*session.User]struct{}{}
	before.Differences(next, func(was, is account.Item) {
		related = related || is.State&^was.State&account.Both != 0
		if was.State.Has(account.From) != is.State.Has(account.From) {
			audience[p.dir.Contact(is)] = struct{}{}
		}
	})
	if !before.SameBlocked(next) {
		for item := range next.Items {
			audience[p.dir.Contact(item)] = struct{}{}
		}
		for s := range u.Sessions {
			for _, to := range s.Targets() {
				audience[p.dir.Find(to.Bare().String())] = struct{}{}
			}
		}
	}
	for contact := range audience {
		for watcher := range contact.Sessions {
			was, is := subscribed(before, watcher.JID()), subscribed(next, watcher.JID())
			for s := range u.Sessions {
				// Cancelling a subscription ends directed presence too (RFC 6121 §4.6.1).
				directed := s.DirectedTo(watcher.JID())
				saw := (was && shows(s, watcher) || directed) && reaches(s, before, watcher, true)
				sees := is && shows(s, watcher) && reaches(s, next, watcher, false)
				switch {
				case sees && (!was || before.Blocks(watcher.JID())):
					watcher.Send(s.Shown())
				case saw && was && (!is || next.Blocks(watcher.JID())):
					watcher.Send(session.Gone(s.JID().String()))
				case saw && next.Blocks(watcher.JID()): // a stranger can do this over and over
					watcher.OfferFarewell(session.Gone(s.JID().String()))
				}
			}
		}
	}
	return related
}

// shows reports whether a subscription would give watcher the presence of s.
func shows(s, watcher *session.Session) bool {
	return s.Shown() != nil && watcher.Has(session.Watching)
}

// rewatch corrects what u's own resources see: new subscriptions, and contacts that u has blocked or unblocked.
func (p *Service) rewatch(u *session.User, before, next *account.Snapshot) {
	before.Differences(next, func(was, is account.Item) {
		if is.State.Has(account.To) && !was.State.Has(account.To) {
			for watcher := range u.Sessions {
				p.probe(p.dir.Contact(is), watcher)
			}
		}
	})
	if before.SameBlocked(next) {
		return
	}
	seen := map[*session.User]struct{}{}
	for _, snapshot := range []*account.Snapshot{before, next} {
		for item := range snapshot.Items {
			seen[p.dir.Contact(item)] = struct{}{}
		}
	}
	for _, blocked := range slices.Concat(before.Blocked(), next.Blocked()) { // strangers, for their directed presence
		seen[p.dir.Find(stanza.Trusted(blocked).Bare().String())] = struct{}{}
	}
	delete(seen, nil)
	for contact := range seen {
		reconsider(contact, u, before, next)
	}
}

func reconsider(contact, u *session.User, before, next *account.Snapshot) {
	contact.Lock()
	defer contact.Unlock()
	owner := contact.Snapshot()
	for s := range contact.Sessions {
		blocked := next.Blocks(s.JID())
		if blocked == before.Blocks(s.JID()) {
			continue
		}
		for watcher := range u.Sessions {
			entitled := shows(s, watcher) && subscribed(owner, watcher.JID())
			switch {
			case !watcher.Local() || owner.Blocks(watcher.JID()):
			case blocked && (entitled || s.DirectedTo(watcher.JID())):
				watcher.Send(session.Gone(s.JID().String()))
			case !blocked && entitled:
				watcher.Send(s.Shown())
			}
		}
	}
}
