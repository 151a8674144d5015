package presence

import (
	"context"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/roster"
	"xmppd/session"
)

func (p *Service) publish(ctx context.Context, outcome roster.Outcome) {
	if p.Cluster != nil {
		defer p.Cluster.Publish(outcome)(ctx)
	}
	p.Edited(outcome).Run(ctx)
}

// Edited applies a roster change to this node's users. It costs no SQL unless one of them had missed an earlier
// change.
func (p *Service) Edited(outcome roster.Outcome) Refresh {
	var changes []account.Change
	for _, edit := range outcome.Edits {
		changes = append(changes, account.Change{JID: edit.Owner, Version: edit.Version})
		p.pushRequest(outcome, edit)
		// An answer comes before its push (RFC 6121 §3.1.6). A request comes after it is on record, so that a
		// resource that is just logging in finds it one way or the other.
		p.deliverNotices(outcome, edit.Owner, false)
		if u := p.dir.Find(edit.Owner); u != nil {
			if s := u.Snapshot(); follows(edit, s) {
				p.apply(u, s.WithContact(edit.Contact, edit.Version), nil)
			}
		}
		p.deliverNotices(outcome, edit.Owner, true)
	}
	return p.Expire(changes)
}

func follows(edit roster.Edit, s *account.Snapshot) bool {
	return s.Created == edit.Version.Created && s.Revision+1 == edit.Version.Revision
}

// pushRequest shows a request that the server approved for the contact (RFC 6121 §3.1.3, §3.4.2). It was made and
// answered in one transaction, so no snapshot has it, yet its push is due (§3.1.2).
func (p *Service) pushRequest(outcome roster.Outcome, edit roster.Edit) {
	u := p.dir.Find(edit.Owner)
	if u == nil || !slices.ContainsFunc(outcome.Notices, func(n roster.Notice) bool { return n.To == edit.Owner && n.Type == "subscribed" }) {
		return
	}
	u.Lock()
	defer u.Unlock()
	if s, asked := u.Snapshot(), edit.Contact; follows(edit, s) && !s.Item(asked.JID).State.Has(account.PendingOut) {
		asked.State = asked.State&^account.To | account.PendingOut
		roster.Push(u, s, s.WithContact(asked, s.Version))
	}
}

func (p *Service) deliverNotices(outcome roster.Outcome, to string, requests bool) {
	for _, n := range outcome.Notices {
		if n.To == to && (n.Type == "subscribe") == requests {
			deliverNotice(p.dir.Find(to), n)
		}
	}
}

func deliverNotice(u *session.User, n roster.Notice) {
	if u == nil || u.Snapshot().Blocks(stanza.Trusted(n.From)) {
		return
	}
	st := &session.Stanza{Kind: session.Subscription, XML: n.XML}
	for s := range u.Sessions {
		switch {
		case !s.Local(), s.Presence() == nil && (n.Type == "subscribe" || !s.Has(session.Interested)):
		case n.Type == "subscribe" || n.Type == "unsubscribe":
			// A stranger can send these without end. A request that finds no room comes again at the next login.
			_ = s.Offer(st)
		default:
			s.Send(st)
		}
	}
}
