package presence

import (
	"context"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// deliverRequests sends the subscription requests that wait for an answer (RFC 6121 §3.1.3). Their payloads are in
// the database, so they follow later; without it, the requests go without them.
func (p *Service) deliverRequests(s *session.Session) {
	snapshot := s.User().Snapshot()
	if !snapshot.HasRequests {
		return
	}
	var waiting []account.Contact
	for item := range snapshot.Items {
		if item.State.Has(account.PendingIn) {
			waiting = append(waiting, account.Contact{JID: item.JID()})
		}
	}
	p.sendRequests(s, waiting)
}

func (p *Service) sendRequests(s *session.Session, waiting []account.Contact) {
	owner := s.JID().Bare().String()
	send := func(payloads map[string][]byte) {
		for i, c := range waiting {
			now := s.User().Snapshot()
			if !now.Item(c.JID).State.Has(account.PendingIn) || now.Blocks(stanza.Trusted(c.JID)) {
				continue
			}
			st := storedRequest(c.JID, owner, payloads[c.JID])
			if s.Offer(st) != nil {
				if i > 0 { // go on at the reader's pace, as long as it makes progress
					s.WhenDrained(func() { p.sendRequests(s, waiting[i:]) })
				}
				return
			}
		}
	}
	queued := p.router.Pools.Replay.Submit(func(ctx context.Context) {
		requests, err := p.store.Requests(ctx, owner)
		if err != nil {
			p.router.Log.Warn("sending subscription requests without their payloads", "account", owner, "error", err)
		}
		payloads := make(map[string][]byte, len(requests))
		for _, c := range requests {
			payloads[c.JID] = c.Request
		}
		send(payloads)
	})
	if !queued {
		send(nil)
	}
}

// storedRequest rebuilds a request from its children, which are in a <presence/> of their own if they share prefixes.
// They may have been imported, or stored by an earlier release, so they are made sound here too.
func storedRequest(from, to string, stored []byte) *session.Stanza {
	el, _ := router.Parse(slices.Concat([]byte("<presence>"), stored, []byte("</presence>"))) // what cannot be read has no children
	if own := el.First(); own.Is(stanza.NSClient, "presence") && own.Plain() && !own.Next().Exists() {
		el = own
	}
	xml := stanza.AppendAttr(stanza.AppendAttr([]byte("<presence type='subscribe'"), "from", from), "to", to)
	return session.NewStanza(session.Subscription, stanza.AppendRest(el.AppendPrefixes(xml), "presence", soundChildren(el)))
}
