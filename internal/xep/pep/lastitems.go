package pep

import (
	"context"
	"errors"
	"maps"
	"slices"

	"xmppd/internal/account"
	"xmppd/session"
)

// maxOvertaken keeps an account that publishes without pause from being read for ever.
const maxOvertaken = 3

// source is a node whose last item a session is due.
type source struct {
	owner  *account.Snapshot
	config config
	events uint32 // its stripe's count before anything was read
}

// sendLast serves one want, and returns what is left of it. stuck means that trying again at once is of no use.
func (p *Service) sendLast(ctx context.Context, s *session.Session, w want) (rest []want, stuck bool) {
	if s.Presence() == nil {
		return nil, false
	}
	byNode, err := p.sources(ctx, s, w)
	if err != nil {
		return []want{w}, true
	}
	var sent, full bool
	for node, sources := range byNode {
		again := want{nodes: []string{node}, fresh: w.fresh, overtaken: w.overtaken}
		owners := slices.Collect(maps.Keys(sources))
		var items []account.Document
		if !full && err == nil {
			items, err = p.store.ReadDocuments(ctx, owners, account.PEPItem, again.nodes, 1)
		}
		if full || err != nil {
			again.owners = owners
		}
		for _, item := range items {
			switch refused := p.offerLast(s, sources[item.Owner], item, w.overtaken < maxOvertaken); {
			case errors.Is(refused, errOvertaken):
				again.owners, again.overtaken = append(again.owners, item.Owner), w.overtaken+1
			case errors.Is(refused, session.ErrFull):
				again.owners, full = append(again.owners, item.Owner), true
			default:
				sent = true
			}
		}
		if again.owners != nil {
			rest = append(rest, again)
		}
	}
	return rest, err != nil || full && !sent
}

// sources returns, by node and owner, those of a want that exist and that s may read.
func (p *Service) sources(ctx context.Context, s *session.Session, w want) (map[string]map[string]source, error) {
	events := map[string]uint32{}
	for _, owner := range w.owners {
		events[owner] = p.stripe(owner).events.Load()
	}
	nodes, err := p.store.ReadDocuments(ctx, w.owners, account.PEPNode, w.nodes, 0)
	if err != nil {
		return nil, err
	}
	byNode := map[string]map[string]source{}
	var owner *account.Snapshot
	for _, doc := range nodes {
		c := storedConfig(&doc)
		if c.get(sendLast) != "on_sub_and_presence" || !c.is(deliverNotifications) || !s.Caps.Load().Wants(doc.Node) {
			continue
		}
		if owner == nil || owner.JID() != doc.Owner {
			if owner, err = p.account(ctx, doc.Owner, w.fresh); errors.Is(err, account.ErrNotFound) {
				continue
			} else if err != nil {
				return nil, err
			}
		}
		if isContact(owner, s.JID()) && reaches(owner, c.access(), s) {
			if byNode[doc.Node] == nil {
				byNode[doc.Node] = map[string]source{}
			}
			byNode[doc.Node][doc.Owner] = source{owner, c, events[doc.Owner]}
		}
	}
	return byNode, nil
}

func (p *Service) account(ctx context.Context, jid string, fresh bool) (*account.Snapshot, error) {
	if !fresh {
		return p.router.Accounts.Load(ctx, jid)
	}
	record, err := p.store.Load(ctx, jid)
	if err != nil {
		return nil, err
	}
	return account.NewSnapshot(record), nil
}

var errOvertaken = errors.New("the node may have changed since it was read")

func (p *Service) offerLast(s *session.Session, from source, item account.Document, careful bool) error {
	stripe := p.stripe(item.Owner)
	stripe.sending.Lock()
	defer stripe.sending.Unlock()
	if careful && stripe.events.Load() != from.events {
		return errOvertaken
	}
	if u := p.router.Directory.Find(item.Owner); u != nil && u.Snapshot().After(from.owner.Version) {
		from.owner = u.Snapshot() // it may have blocked the reader meanwhile
	}
	if !reaches(from.owner, from.config.access(), s) {
		return nil
	}
	return offer(s, from.owner, lastItemEvent(item, from.config))
}
