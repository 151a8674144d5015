package pep

import (
	"context"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

// maxSubscribers bounds the messages that one item costs beyond the owner's roster.
const maxSubscribers = 1000

// subscriber is the address that a request names. It reports false if that is not the sender's.
func (q request) subscriber() (stanza.JID, bool) {
	jid, err := stanza.ParseJID(q.verb.AttrString("jid"))
	return jid, err == nil && jid.Bare() == q.From.Bare()
}

func (p *Service) subscribe(ctx context.Context, q request) error { // §6.1
	jid, ok := q.subscriber()
	if !ok {
		return detailed(stanza.ErrBadRequest, "invalid-jid")
	}
	var c config
	var last *account.Document
	stripe := p.stripe(q.Account.JID())
	stripe.writing.Lock()
	defer stripe.writing.Unlock()
	_, err := p.cfg.Store.UpdateDocuments(ctx, q.Account.JID(), func(docs account.Documents) (err error) {
		e := Edit{Documents: docs}
		if c, err = e.node(q.node); err != nil {
			return err
		}
		if err := c.access().check(q.Account, q.From); err != nil {
			return err
		}
		if err := p.addSubscriber(docs, q.node, jid); err != nil {
			return err
		}
		last, err = e.Newest(q.node)
		return err
	})
	if err != nil {
		return err
	}
	q.result(subscription(q.node, jid.String(), "subscribed"))
	if last != nil && c.get(sendLast) != "never" && c.is(deliverNotifications) && !q.Account.Blocks(jid) {
		p.cfg.Router.Post(notification(q.Account.JID(), jid, lastItemEvent(*last, c)))
	}
	return nil
}

func (p *Service) addSubscriber(docs account.Documents, node string, jid stanza.JID) error {
	all, err := docs.IDs(account.PEPSubscription, node)
	if err != nil || slices.Contains(all, jid.String()) {
		return err
	}
	own := 0
	for _, other := range all {
		if stanza.Trusted(other).Bare() == jid.Bare() {
			own++
		}
	}
	if len(all) >= maxSubscribers || own >= p.cfg.Limits.Get().Resources {
		p.cfg.Metrics.Limited.Inc("pep-subscriptions")
		return detailed(stanza.ErrPolicyViolation, "too-many-subscriptions")
	}
	return docs.Put(account.Document{Kind: account.PEPSubscription, Node: node, ID: jid.String()})
}

func (p *Service) unsubscribe(ctx context.Context, q request) error { // §6.2
	jid, ok := q.subscriber()
	if !ok {
		return stanza.ErrForbidden.Because("You can unsubscribe only yourself")
	}
	_, err := p.cfg.Store.UpdateDocuments(ctx, q.Account.JID(), func(docs account.Documents) error {
		if all, err := docs.IDs(account.PEPSubscription, q.node); err != nil {
			return err
		} else if slices.Contains(all, jid.String()) {
			_, err = docs.Delete(account.PEPSubscription, q.node, jid.String())
			return err
		}
		if _, err := (&Edit{Documents: docs}).node(q.node); err != nil {
			return err
		}
		err := detailed(stanza.ErrUnexpectedRequest, "not-subscribed")
		err.Type = "cancel"
		return err
	})
	if err == nil {
		q.result(subscription(q.node, jid.String(), "none"))
	}
	return err
}

func (p *Service) subscriptions(ctx context.Context, q request) error { // §5.6
	var nodes []string
	if q.node != "" {
		nodes = []string{q.node}
	}
	all, err := p.cfg.Store.ReadDocuments(ctx, []string{q.Account.JID()}, account.PEPSubscription, nodes, 0)
	if err != nil {
		return err
	}
	var xml []byte
	for _, doc := range all {
		if stanza.Trusted(doc.ID).Bare() == q.From.Bare() {
			xml = append(xml, subscription(doc.Node, doc.ID, "subscribed")...)
		}
	}
	q.result(element("subscriptions", xml, "node", q.node))
	return nil
}

func subscription(node, jid, state string) []byte {
	return element("subscription", nil, "node", node, "jid", jid, "subscription", state)
}
