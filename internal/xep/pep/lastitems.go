package pep

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// source is an account whose last items a session may be due.
type source struct {
	owner  *account.Snapshot // nil if there is no such account
	events uint32            // the count for the wanted nodes, before anything was read
}

// sendAtOnce sends an account's last items if that takes no waiting, and reports whether none is still owed.
func (p *Service) sendAtOnce(s *session.Session, jid string, nodes []string) bool {
	events := p.events(jid, nodes)
	owner, known := p.cfg.Accounts.Cached(jid)
	if !known {
		return false
	}
	if !serves(owner, s) {
		return true
	}
	return !slices.ContainsFunc(nodes, func(node string) bool { return isStored(owner, node, s) }) &&
		p.offerKept(s, source{owner, events}, nodes) == nil
}

// serves reports whether s is subscribed to the nodes of owner, which may be nil, and neither blocks the other.
func serves(owner *account.Snapshot, s *session.Session) bool {
	return owner != nil && owner.PEP() != "" && reaches(owner, access{Model: "presence"}, s)
}

func isStored(owner *account.Snapshot, node string, s *session.Session) bool {
	return owner.PEP().Stored(node, owner.JID() == s.User().JID().String())
}

// offerKept sends the items that are in the owner's snapshot: all that are wanted, or none.
func (p *Service) offerKept(s *session.Session, from source, nodes []string) error {
	var event, message [1024]byte
	stanzas := make([]*session.Stanza, 0, 8)
	head := headline(from.owner.JID(), s.JID())
	for item := range from.owner.PEP().Items {
		if slices.Contains(nodes, item.Node) && s.Caps.Load().Wants(item.Node) {
			stanzas = append(stanzas, session.NewStanza(session.Notification, head.Append(message[:0], appendKept(event[:0], item))))
		}
	}
	return p.offerLast(s, from, nodes, stanzas...)
}

// appendKept is lastItemEvent for an item of a snapshot.
func appendKept(dst []byte, item account.LastItem) []byte {
	dst = stanza.AppendAttr(append(dst, "<event xmlns='"+nsEvent+"'><items"...), "node", item.Node)
	return appendDelay(append(item.AppendTo(append(dst, '>')), "</items></event>"...), item.Updated)
}

var errOvertaken = errors.New("the node or its owner may have changed since they were read")

// offerLast queues last items unless an event may have gone before them. It never waits for a fan-out.
func (p *Service) offerLast(s *session.Session, from source, nodes []string, stanzas ...*session.Stanza) error {
	if len(stanzas) == 0 {
		return nil
	}
	stripe := p.stripe(from.owner.JID())
	if !stripe.sending.TryRLock() {
		return errOvertaken
	}
	defer stripe.sending.RUnlock()
	if p.overtaken(from, nodes) {
		return errOvertaken
	}
	return s.OfferAll(stanzas)
}

// overtaken needs the stripe's sending, for reading.
func (p *Service) overtaken(from source, nodes []string) bool {
	jid := from.owner.JID()
	u := p.cfg.Directory.Find(jid)
	return p.events(jid, nodes) != from.events || u != nil && u.Snapshot().After(from.owner.Version)
}

// progress is how far a want was served.
type progress struct {
	rest       []want
	again      []string // owners of the want itself that are still owed
	sent, full bool
	overtaken  bool
}

// note records the outcome of an offer, and reports whether it was taken.
func (g *progress) note(owner string, err error) bool {
	if err == nil {
		g.sent = true
		return true
	}
	g.again = append(g.again, owner)
	g.full = g.full || errors.Is(err, session.ErrFull)
	g.overtaken = g.overtaken || errors.Is(err, errOvertaken)
	return false
}

// sendLast serves one want, and returns what is left of it. stuck means that trying again at once is of no use.
func (p *Service) sendLast(ctx context.Context, s *session.Session, w want) (rest []want, stuck bool) {
	if s.Presence() == nil {
		return nil, false
	}
	var g progress
	sources, err := p.sources(ctx, s, w)
	if err == nil && w.stored {
		err = p.sendStored(ctx, s, w, sources, &g)
	} else if err == nil {
		p.sendKept(s, w, sources, &g)
	}
	if err != nil {
		return []want{w}, true
	}
	if w.owners = g.again; g.overtaken {
		w.overtaken++
	}
	if w.owners != nil {
		g.rest = append(g.rest, w)
	}
	return g.rest, g.full && !g.sent || g.overtaken && w.overtaken > maxOvertaken
}

// sources returns those owners of a want that serve s. They are loaded side by side, so that they share a query.
func (p *Service) sources(ctx context.Context, s *session.Session, w want) ([]source, error) {
	sources, errs := make([]source, len(w.owners)), make([]error, len(w.owners))
	var loads sync.WaitGroup
	for i, jid := range w.owners {
		sources[i].events = p.events(jid, w.nodes)
		var known bool
		if sources[i].owner, known = p.cfg.Accounts.Cached(jid); w.fresh || !known {
			loads.Go(func() { sources[i].owner, errs[i] = p.account(ctx, jid, w.fresh) })
		}
	}
	loads.Wait()
	return slices.DeleteFunc(sources, func(from source) bool { return !serves(from.owner, s) }), errors.Join(errs...)
}

// account returns nil if there is none.
func (p *Service) account(ctx context.Context, jid string, fresh bool) (snapshot *account.Snapshot, err error) {
	var record *account.Record
	if !fresh {
		snapshot, err = p.cfg.Accounts.Load(ctx, jid)
	} else if record, err = p.cfg.Store.Load(ctx, jid); err == nil {
		snapshot = account.NewSnapshot(record)
	}
	if errors.Is(err, account.ErrNotFound) {
		return nil, nil
	}
	return snapshot, err
}

// sendKept sends what the snapshots hold, and leaves a want for each node that must be read from the database.
func (p *Service) sendKept(s *session.Session, w want, sources []source, g *progress) {
	sources = slices.DeleteFunc(sources, func(from source) bool {
		return !g.note(strings.Clone(from.owner.JID()), p.offerKept(s, from, w.nodes))
	})
	for i, node := range w.nodes {
		stored := want{nodes: w.nodes[i : i+1], stored: true, fresh: w.fresh}
		for _, from := range sources {
			if isStored(from.owner, node, s) {
				stored.owners = append(stored.owners, strings.Clone(from.owner.JID()))
			}
		}
		if stored.owners != nil {
			g.rest = append(g.rest, stored)
		}
	}
}

// sendStored sends the last items of one node from the database.
func (p *Service) sendStored(ctx context.Context, s *session.Session, w want, sources []source, g *progress) error {
	if !s.Caps.Load().Wants(w.nodes[0]) {
		return nil
	}
	return p.eachStored(ctx, sources, w.nodes[0], s.JID(), func(from source, event []byte) {
		if serves(from.owner, s) { // the reader may have blocked it meanwhile
			st := session.NewStanza(session.Notification, notification(from.owner.JID(), s.JID(), event))
			g.note(strings.Clone(from.owner.JID()), p.offerLast(s, from, w.nodes, st))
		}
	})
}

// eachStored reads the last items of one node, and calls f with the event for each that is due to reader.
func (p *Service) eachStored(ctx context.Context, sources []source, name string, reader stanza.JID, f func(from source, event []byte)) error {
	byOwner := map[string]source{}
	for _, from := range sources {
		byOwner[from.owner.JID()] = from
	}
	nodes, err := p.cfg.Store.ReadDocuments(ctx, slices.Collect(maps.Keys(byOwner)), account.PEPNode, []string{name}, 0)
	configs := map[string]config{}
	for _, node := range nodes {
		c := storedConfig(&node)
		if c.get(sendLast) == "on_sub_and_presence" && c.is(deliverNotifications) && c.access().admits(byOwner[node.Owner].owner, reader) {
			configs[node.Owner] = c
		}
	}
	if err != nil || len(configs) == 0 {
		return err
	}
	items, err := p.cfg.Store.ReadDocuments(ctx, slices.Collect(maps.Keys(configs)), account.PEPItem, []string{name}, 1)
	for _, item := range items {
		f(byOwner[item.Owner], lastItemEvent(item, configs[item.Owner]))
	}
	return err
}
