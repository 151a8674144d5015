package pep

import (
	"context"
	"slices"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// What is forgotten beyond these bounds, contacts get at their next login.
const (
	maxWithheldAccounts = 1024
	maxWithheldNodes    = 16
)

// hiding reports whether a notification from s would show that its account is online (XEP-0186).
func hiding(s *session.Session) bool {
	for other := range s.User().Sessions {
		if other.Shown() != nil {
			return false
		}
	}
	return s.Has(session.Invisible)
}

// withhold narrows an event to its owner's resources, and notes that contacts are owed the node's last item.
// It needs the stripe's writing lock.
func (p *Service) withhold(owner stanza.JID, ev event) event {
	nodes, _ := p.withheld.Get(owner.String())
	if len(ev.xml) > 0 && ev.Access.Model != "whitelist" && len(nodes) < maxWithheldNodes && !slices.Contains(nodes, ev.Node) {
		p.withheld.Add(owner.String(), append(nodes, ev.Node))
	}
	ev.Access = access{Model: "whitelist"}
	return ev
}

// onAvailable tells contacts what was withheld, once the account shows itself.
func (p *Service) onAvailable(s *session.Session, _ xmlstream.Element, initial bool) {
	bare := s.User().JID().String()
	if !initial || s.Shown() == nil || !p.withheld.Contains(bare) {
		return
	}
	nodes, _ := p.withheld.Peek(bare)
	if !p.withheld.Remove(bare) {
		return
	}
	p.router.Pools.Background.Submit(func(ctx context.Context) {
		err := p.Edit(ctx, s, func(e *Edit) error {
			for _, node := range nodes {
				if err := e.repeat(node); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			p.router.Log.Warn("could not send the PEP items of an account that was invisible", "account", bare, "error", err)
		}
	})
}

// repeat notifies of a node's last item again, if it has one.
func (e *Edit) repeat(node string) error {
	item, err := e.Newest(node)
	if item == nil {
		return err
	}
	c, err := e.node(node)
	if err != nil {
		return err
	}
	return e.notify(node, c, itemEvent(*item, c))
}
