package pep

import (
	"context"
	"maps"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

func (p *Service) create(ctx context.Context, q request) error { // §8.1
	c, _, invalid := readForm(q.Payload().Child(ns, "configure").Child(nsForm, "x"), "#node_config")
	if invalid == accessModel {
		return detailed(stanza.ErrNotAcceptable, "unsupported-access-model")
	} else if invalid != "" {
		return errInvalid(invalid)
	}
	return p.Edit(ctx, q.Session, func(e *Edit) error {
		if doc, err := e.Get(account.PEPNode, q.node, ""); err != nil {
			return err
		} else if doc != nil {
			return stanza.ErrConflict.Because("The node exists already")
		}
		return e.Put(c.document(q.node))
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
	form := q.verb.Child(nsForm, "x")
	changes, _, invalid := readForm(form, "#node_config") // unknown fields are ignored (XEP-0004 §3.3)
	switch typ := form.AttrString("type"); {
	case typ == "cancel":
		return nil
	case typ != "submit":
		return stanza.ErrBadRequest.Because("Submit a form")
	case invalid != "":
		return errInvalid(invalid)
	}
	return p.editNode(ctx, q, func(e *Edit, c config) error {
		maps.Copy(c, changes)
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
