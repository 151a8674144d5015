package pep

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
)

var errPrecondition = detailed(stanza.ErrConflict, "precondition-not-met")

func (p *Service) publish(ctx context.Context, q request) error { // §7.1
	el := q.verb.First()
	item := account.Document{Node: q.node, ID: cmp.Or(el.AttrString("id"), rand.Text()), XML: el.First().AppendStandalone(nil)}
	switch {
	case !el.Is(ns, "item"):
		return detailed(stanza.ErrBadRequest, "item-required")
	case el.Next().Exists():
		return stanza.ErrBadRequest.Because("Publish one item at a time")
	case el.First().Next().Exists():
		return detailed(stanza.ErrBadRequest, "invalid-payload")
	case len(item.ID) > maxName:
		return stanza.ErrNotAcceptable.Because("The item's id is too long")
	}
	options := publishOptions.Read(form.In(q.Payload().Child(ns, "publish-options"))) // §7.1.5
	if options.Unknown != "" {
		return errPrecondition.Because(fmt.Sprintf("Nodes here have no field %.100s", options.Unknown))
	} else if options.Err != nil {
		return options.Err
	}
	err := p.Edit(ctx, q.Session, func(e *Edit) error {
		c, err := e.ensure(q.node, options.Values)
		if err != nil {
			return err
		}
		for name, values := range options.Values {
			if !slices.Equal(c.values(name), values) {
				return errPrecondition.Because("The node has another " + name)
			}
		}
		if item.XML == nil && c.is(deliverPayloads) {
			return detailed(stanza.ErrBadRequest, "payload-required")
		}
		return e.publish(c, item)
	})
	if err == nil {
		q.result(element("publish", element("item", nil, "id", item.ID), "node", q.node))
	}
	return err
}

func (p *Service) retract(ctx context.Context, q request) error { // §7.2
	el := q.verb.First()
	id := el.AttrString("id")
	if !el.Is(ns, "item") || id == "" {
		return detailed(stanza.ErrBadRequest, "item-required")
	} else if el.Next().Exists() {
		return stanza.ErrBadRequest.Because("Retract one item at a time")
	}
	return p.editNode(ctx, q, func(e *Edit, c config) error {
		if c.capacity() == 0 {
			return errUnsupported("persistent-items")
		}
		if n, err := e.Delete(account.PEPItem, q.node, id); err != nil {
			return err
		} else if n == 0 {
			return stanza.ErrItemNotFound.Because("There is no such item")
		}
		if notify, given := form.Bool(q.verb.AttrString("notify")); !notify && (given || !c.is(notifyRetract)) {
			return e.notify(q.node, c, nil)
		}
		return e.notify(q.node, c, eventElement(element("items", element("retract", nil, "id", id), "node", q.node)))
	})
}

// editNode edits a node that must exist.
func (p *Service) editNode(ctx context.Context, q request, f func(*Edit, config) error) error {
	return p.Edit(ctx, q.Session, func(e *Edit) error {
		c, err := e.node(q.node)
		if err != nil {
			return err
		}
		return f(e, c)
	})
}
