package pep

import (
	"context"
	"maps"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
)

func (p *Service) create(ctx context.Context, q request) error { // §8.1
	asked := nodeConfig.Read(form.In(q.Payload().Child(ns, "configure")))
	if asked.Refused(accessModel) {
		return detailed(stanza.ErrNotAcceptable, "unsupported-access-model").Because("The field " + accessModel + " names no model that nodes here have")
	} else if asked.Err != nil {
		return asked.Err
	}
	return p.Edit(ctx, q.Session, func(e *Edit) error {
		if doc, err := e.Get(account.PEPNode, q.node, ""); err != nil {
			return err
		} else if doc != nil {
			return stanza.ErrConflict.Because("The node exists already")
		}
		return e.Put(config(asked.Values).document(q.node))
	})
}

func (p *Service) configuration(ctx context.Context, q request) error { // §8.2
	c, err := p.readable(ctx, q.Account, q.From, q.node)
	if err == nil {
		q.result(element("configure", c.form(q.Account), "node", q.node))
	}
	return err
}

func (p *Service) configure(ctx context.Context, q request) error { // §8.2.4
	changes := nodeConfig.Read(form.In(q.verb)) // unknown fields are ignored (XEP-0004 §3.1)
	switch {
	case changes.Type == form.Cancel:
		return nil
	case changes.Type != form.Submit:
		return stanza.ErrBadRequest.Because("Submit a form")
	case changes.Err != nil:
		return changes.Err
	}
	return p.editNode(ctx, q, func(e *Edit, c config) error {
		maps.Copy(c, changes.Values)
		if err := e.trim(q.node, c.capacity(), ""); err != nil {
			return err
		}
		if err := e.Put(c.document(q.node)); err != nil {
			return err
		}
		return e.notify(q.node, c, nil)
	})
}

func (p *Service) defaults(_ context.Context, q request) error { // §8.3
	q.result(element("default", config{}.form(q.Account)))
	return nil
}

func (p *Service) delete(ctx context.Context, q request) error { // §8.4
	return p.editNode(ctx, q, func(e *Edit, c config) error {
		var xml []byte
		if c.is(notifyDelete) {
			xml = eventElement(element("delete", nil, "node", q.node))
		}
		err := e.notify(q.node, c, xml)
		for _, kind := range []account.Kind{account.PEPItem, account.PEPSubscription, account.PEPNode} {
			if err == nil {
				_, err = e.Delete(kind, q.node)
			}
		}
		return err
	})
}

func (p *Service) purge(ctx context.Context, q request) error { // §8.5
	return p.editNode(ctx, q, func(e *Edit, c config) error {
		if c.capacity() == 0 {
			return errUnsupported("persistent-items")
		}
		if _, err := e.Delete(account.PEPItem, q.node); err != nil {
			return err
		}
		return e.notify(q.node, c, eventElement(element("purge", nil, "node", q.node)))
	})
}
