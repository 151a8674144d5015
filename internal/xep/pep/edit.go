package pep

import (
	"context"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// Edit is a transaction on an account's documents. Its events go out once it has committed.
type Edit struct {
	account.Documents
	owner  *account.Snapshot
	stamp  time.Time
	events []event
}

// Edit runs f for the account of s. f may run more than once.
func (p *Service) Edit(ctx context.Context, s *session.Session, f func(*Edit) error) error {
	u, stamp, hidden := s.User(), p.cfg.Now(), hiding(s)
	bare := u.JID().String()
	if hidden { // an item's date must not be later than its owner was last seen
		seen, err := p.cfg.Seen(ctx, []string{bare})
		if err != nil {
			return err
		}
		if stamp = seen[bare].At; stamp.IsZero() {
			stamp = time.UnixMicro(u.Snapshot().Created)
		}
	}
	stripe := p.stripe(bare)
	stripe.writing.Lock()
	defer stripe.writing.Unlock()
	var e *Edit
	change, err := p.cfg.Store.UpdateDocuments(ctx, bare, func(docs account.Documents) error {
		e = &Edit{Documents: docs, owner: u.Snapshot(), stamp: stamp}
		return f(e)
	})
	if err != nil {
		return err
	}
	p.cfg.Changed(ctx, change)
	for _, ev := range e.events {
		if hidden {
			ev = p.withhold(u.JID(), ev)
		}
		p.announce(u, ev)
	}
	return nil
}

// node returns a node's configuration, or errNoNode.
func (e *Edit) node(name string) (config, error) {
	doc, err := e.Get(account.PEPNode, name, "")
	if err != nil {
		return nil, err
	} else if doc == nil {
		return nil, errNoNode
	}
	return storedConfig(doc), nil
}

// Newest returns a node's last item, or nil.
func (e *Edit) Newest(node string) (*account.Document, error) {
	ids, err := e.IDs(account.PEPItem, node)
	if len(ids) == 0 {
		return nil, err
	}
	return e.Get(account.PEPItem, node, ids[len(ids)-1])
}

// PublishOpen publishes an item. If the node is new, anyone may read it.
func (e *Edit) PublishOpen(node, id string, payload []byte) error {
	c, err := e.ensure(node, config{accessModel: {"open"}})
	if err != nil {
		return err
	}
	return e.publish(c, account.Document{Node: node, ID: id, XML: payload})
}

// ensure returns a node's configuration, and creates the node with initial if there is none (§7.1.4).
func (e *Edit) ensure(node string, initial config) (config, error) {
	doc, err := e.Get(account.PEPNode, node, "")
	if err != nil {
		return nil, err
	} else if doc == nil {
		return initial, e.Put(initial.document(node))
	}
	return storedConfig(doc), nil
}

func (e *Edit) publish(c config, item account.Document) error {
	item.Kind, item.Updated = account.PEPItem, e.stamp
	if n := c.capacity(); n > 0 {
		// The oldest goes first, so that a full account can still replace an item.
		if err := e.trim(item.Node, n-1, item.ID); err != nil {
			return err
		}
		if err := e.Put(item); err != nil {
			return err
		}
	}
	return e.notify(item.Node, c, itemEvent(item, c))
}

// trim deletes all but a node's newest items. It neither counts nor deletes the item named except.
func (e *Edit) trim(node string, keep int, except string) error {
	ids, err := e.IDs(account.PEPItem, node)
	if ids = slices.DeleteFunc(ids, func(id string) bool { return id == except }); len(ids) > keep {
		_, err = e.Delete(account.PEPItem, node, ids[:len(ids)-keep]...)
	}
	return err
}

// notify records a change to a node. With no xml, subscribers are not told of it. Those who have lost their access
// lose their subscription here (XEP-0163 §7.1).
func (e *Edit) notify(node string, c config, xml []byte) error {
	ev := event{Node: node, Access: c.access()}
	if xml != nil && c.is(deliverNotifications) {
		subscribers, err := e.IDs(account.PEPSubscription, node)
		if err != nil {
			return err
		}
		var lost []string
		for _, jid := range subscribers {
			if ev.Access.check(e.owner, stanza.Trusted(jid)) == nil {
				ev.Subscribers = append(ev.Subscribers, jid)
			} else {
				lost = append(lost, jid)
			}
		}
		if lost != nil {
			if _, err := e.Delete(account.PEPSubscription, node, lost...); err != nil {
				return err
			}
		}
		ev.xml = xml
	}
	e.events = append(e.events, ev)
	return nil
}
