package pep

import (
	"context"
	"errors"
	"math"
	"slices"
	"strconv"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xep/rsm"
	"xmppd/internal/xmlstream"
)

// readable returns the configuration of a node that reader may read.
func (p *Service) readable(ctx context.Context, owner *account.Snapshot, reader stanza.JID, node string) (config, error) {
	if !owner.HasPEP {
		return nil, errNoNode
	}
	doc, err := p.cfg.Store.ReadDocument(ctx, owner.JID(), account.PEPNode, node, "")
	if err != nil {
		return nil, err
	} else if doc == nil {
		return nil, errNoNode
	}
	c := storedConfig(doc)
	return c, c.access().check(owner, reader)
}

// read returns a node's items, oldest first: all, or only the newest if that is positive.
func (p *Service) read(ctx context.Context, owner *account.Snapshot, node string, newest int) ([]account.Document, error) {
	return p.cfg.Store.ReadDocuments(ctx, []string{owner.JID()}, account.PEPItem, []string{node}, newest)
}

// Item returns an item, or with no id the node's last. It is nil if there is none, or if reader may not read it.
func (p *Service) Item(ctx context.Context, owner *account.Snapshot, reader stanza.JID, node, id string) (*account.Document, error) {
	_, err := p.readable(ctx, owner, reader, node)
	if errors.As(err, new(stanza.Error)) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if id != "" {
		return p.cfg.Store.ReadDocument(ctx, owner.JID(), account.PEPItem, node, id)
	}
	items, err := p.read(ctx, owner, node, 1)
	if len(items) == 0 {
		return nil, err
	}
	return &items[0], nil
}

func (p *Service) items(ctx context.Context, q request) error { // §6.5
	var newest int
	if text := q.verb.AttrString("max_items"); text != "" {
		var err error
		if newest, err = strconv.Atoi(text); err != nil || newest < 1 {
			return stanza.ErrBadRequest.Because("'max_items' must be a positive number")
		}
	}
	set := rsm.In(q.Payload())
	wanted, err := p.pageWanted(set)
	if err != nil {
		return err
	}
	c, err := p.readable(ctx, q.Account, q.From, q.node)
	if err != nil {
		return err
	} else if c.capacity() == 0 {
		return errUnsupported("persistent-items")
	}
	items, err := p.chosen(ctx, q, min(newest, maxItems))
	if err != nil {
		return err
	}
	page, err := rsm.Cut(wanted, items, func(item account.Document) string { return item.ID })
	if err != nil {
		return err
	}
	room := p.cfg.Limits.Get().OutputBytes / 4
	page.Fit(room, func(item account.Document) int { return len(item.XML) + len(item.ID) })
	var xml []byte
	for _, item := range page.Items {
		xml = append(xml, element("item", item.XML, "id", item.ID)...)
	}
	xml = element("items", xml, "node", q.node)
	if !page.Complete || set.Exists() && len(items) > 0 { // §6.5.4; with no items at all there is none (XEP-0059 §2.2)
		xml = page.AppendSet(xml)
	}
	q.result(xml)
	return nil
}

// pageWanted gives a reader that does not page all the items, or the newest if not all fit.
func (p *Service) pageWanted(set xmlstream.Element) (rsm.Request, error) {
	if !set.Exists() {
		return rsm.Request{Max: math.MaxInt, Backward: true}, nil
	}
	return rsm.Read(set, p.cfg.Limits.Get(), &p.cfg.Metrics.Limited)
}

// chosen returns the items that a request names, or the newest if it names none.
func (p *Service) chosen(ctx context.Context, q request, newest int) ([]account.Document, error) {
	ids := map[string]bool{}
	for el := range q.verb.Children() {
		if el.Is(ns, "item") {
			ids[el.AttrString("id")] = true
		}
	}
	switch len(ids) {
	case 0:
		return p.read(ctx, q.Account, q.node, newest)
	case 1:
		item, err := p.cfg.Store.ReadDocument(ctx, q.Account.JID(), account.PEPItem, q.node, q.verb.Child(ns, "item").AttrString("id"))
		if item == nil {
			return nil, err
		}
		return []account.Document{*item}, nil
	}
	items, err := p.read(ctx, q.Account, q.node, 0)
	return slices.DeleteFunc(items, func(item account.Document) bool { return !ids[item.ID] }), err
}

// Info describes a node for service discovery (§5.3, §5.4).
func (p *Service) Info(ctx context.Context, in *router.Inbound, node string) ([]byte, error) {
	c, err := p.readable(ctx, in.Account, in.From, node)
	if err != nil {
		return nil, err
	}
	return slices.Concat(element("identity", nil, "category", "pubsub", "type", "leaf"), element("feature", nil, "var", ns), c.metadata()), nil
}

// Items lists a node's items for service discovery (§5.5), or with no node those that the sender may read (§5.2).
func (p *Service) Items(ctx context.Context, in *router.Inbound, node string) (xml []byte, err error) {
	owner := in.Account
	if node == "" {
		nodes, err := p.cfg.Store.ReadDocuments(ctx, []string{owner.JID()}, account.PEPNode, nil, 0)
		for _, doc := range nodes {
			if c := storedConfig(&doc); c.access().admits(owner, in.From) {
				xml = append(xml, element("item", nil, "jid", owner.JID(), "node", doc.Node, "name", c.get("pubsub#title"))...)
			}
		}
		return xml, err
	}
	if _, err := p.readable(ctx, owner, in.From, node); err != nil {
		return nil, err
	}
	items, err := p.read(ctx, owner, node, 0)
	for _, item := range items {
		xml = append(xml, element("item", nil, "jid", owner.JID(), "name", item.ID)...)
	}
	return xml, err
}
