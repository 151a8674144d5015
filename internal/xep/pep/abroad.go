package pep

import (
	"context"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

// This file is what goes to contacts that are not accounts. They are addresses of a router.Service.

// maxUnasked is the longest event for a contact that may not want it. A picture for each of a gateway's contacts would
// crowd out its messages.
const maxUnasked = 8 << 10

// audienceAbroad returns where such contacts are to be notified, apart from what they have subscribed (XEP-0163 §4.3.2).
// A contact in the owner's domain costs one comparison.
func (p *Service) audienceAbroad(owner *account.Snapshot, ev event, subscribers []stanza.JID) (audience []stanza.JID) {
	for item := range owner.Items {
		if item.Tail != "" || !item.State.Has(account.From) || len(ev.xml) == 0 {
			continue
		}
		contact := stanza.Trusted(item.Head)
		if via := p.cfg.Router.Service(contact); via == nil || via.Away() != nil || slices.Contains(subscribers, contact) {
			continue
		}
		resources := p.cfg.Caps.Foreign(stanza.Trusted(owner.JID()), contact)
		for jid, caps := range resources {
			if caps.Wants(ev.Node) && !slices.Contains(subscribers, jid) {
				audience = append(audience, jid)
			}
		}
		ofContact := func(subscriber stanza.JID) bool { return subscriber.Bare() == contact }
		if len(resources) == 0 && len(ev.xml) <= maxUnasked && !slices.ContainsFunc(subscribers, ofContact) {
			audience = append(audience, contact)
		}
	}
	return audience
}

// followApprovals sends a new contact the last items. It follows the stanza that subscribes it, and not the change to
// the account, because exactly one node sees that, also if the account is offline and has approved in advance.
func (p *Service) followApprovals(next router.Handle) router.Handle {
	return func(in *router.Inbound) (*router.Task, error) {
		task, err := next(in)
		switch {
		case task == nil:
		case in.Type == "subscribed" && p.cfg.Router.Service(in.To) != nil:
			p.welcome(task, in.From.Bare(), in.To.Bare())
		case in.Type == "subscribe" && in.Session == nil:
			p.welcome(task, in.To.Bare(), in.From.Bare())
		}
		return task, err
	}
}

// welcome adds that to the task that may subscribe a contact.
func (p *Service) welcome(task *router.Task, owner, contact stanza.JID) {
	subscribe := task.Run
	task.Run = func(ctx context.Context) (*router.Task, error) {
		before, _ := p.account(ctx, owner.String(), false) // if that fails, the task will say why
		rest, err := subscribe(ctx)
		if before != nil && !isContact(before, contact) {
			for jid, caps := range p.cfg.Caps.Foreign(owner, contact) {
				p.interestedAbroad(owner, jid, caps.Notify)
			}
		}
		return rest, err
	}
}

// interestedAbroad sends a contact's resource the last items of nodes (XEP-0163 §4.3.4). Unlike a session, it has
// nothing here that could wait for room or for the database, so it is tried once.
func (p *Service) interestedAbroad(owner, reader stanza.JID, nodes []string) {
	if snapshot, known := p.cfg.Accounts.Cached(owner.String()); known && !servesAbroad(snapshot, reader) {
		return
	}
	send := func(ctx context.Context) {
		for _, node := range nodes {
			if p.sendLastAbroad(ctx, owner.String(), reader, node) != nil {
				p.cfg.Metrics.Limited.Inc(limitLastItems)
				return
			}
		}
	}
	if !p.cfg.LastItems.Submit(send) {
		p.cfg.Metrics.Limited.Inc(limitLastItems)
	}
}

// servesAbroad is serves for such a resource.
func servesAbroad(owner *account.Snapshot, reader stanza.JID) bool {
	return owner != nil && owner.PEP() != "" && access{Model: "presence"}.admits(owner, reader)
}

// sendLastAbroad gives up on a node that is published to without pause, since reader hears of that.
func (p *Service) sendLastAbroad(ctx context.Context, owner string, reader stanza.JID, node string) (err error) {
	nodes, sending := []string{node}, &p.stripe(owner).sending
	overtaken := true
	send := func(from source, event []byte) {
		sending.RLock()
		defer sending.RUnlock()
		if overtaken = p.overtaken(from, nodes); !overtaken {
			p.cfg.Router.Post(notification(owner, reader, event))
		}
	}
	for tries := 0; overtaken && err == nil && tries <= maxOvertaken; tries++ {
		overtaken = false
		from := source{events: p.events(owner, nodes)}
		if from.owner, err = p.account(ctx, owner, false); !servesAbroad(from.owner, reader) {
			return err
		}
		for item := range from.owner.PEP().Items {
			if item.Node == node {
				send(from, appendKept(nil, item))
			}
		}
		if from.owner.PEP().Stored(node, false) {
			err = p.eachStored(ctx, []source{from}, node, reader, send)
		}
	}
	return err
}
