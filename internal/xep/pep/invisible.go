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
	maxWithheldAccounts = 4 // of a stripe
	maxWithheldNodes    = 16
)

// withheld is the nodes that an account published to while it was invisible.
type withheld struct {
	owner string
	nodes []string
}

// takeWithheld needs mu.
func (s *stripe) takeWithheld(owner string) (nodes []string) {
	if at := slices.IndexFunc(s.withheld, func(w withheld) bool { return w.owner == owner }); at >= 0 {
		nodes = s.withheld[at].nodes
		s.withheld = slices.Delete(s.withheld, at, at+1)
	}
	return nodes
}

func (s *stripe) addWithheld(owner, node string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	nodes := s.takeWithheld(owner)
	if len(nodes) < maxWithheldNodes && !slices.Contains(nodes, node) {
		nodes = append(nodes, node)
	}
	if len(s.withheld) == maxWithheldAccounts {
		s.withheld = slices.Delete(s.withheld, 0, 1)
	}
	s.withheld = append(s.withheld, withheld{owner, nodes})
}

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
func (p *Service) withhold(owner stanza.JID, ev event) event {
	if len(ev.xml) > 0 && ev.Access.Model != "whitelist" {
		p.stripe(owner.String()).addWithheld(owner.String(), ev.Node)
	}
	ev.Access = access{Model: "whitelist"}
	return ev
}

// onAvailable tells contacts what was withheld, once the account shows itself.
func (p *Service) onAvailable(s *session.Session, _ xmlstream.Element, initial bool) {
	if !initial || s.Shown() == nil {
		return
	}
	bare := s.User().JID().String()
	stripe := p.stripe(bare)
	stripe.mu.Lock()
	nodes := stripe.takeWithheld(bare)
	stripe.mu.Unlock()
	if nodes == nil {
		return
	}
	p.cfg.Background.Submit(func(ctx context.Context) {
		err := p.Edit(ctx, s, func(e *Edit) error {
			for _, node := range nodes {
				if err := e.repeat(node); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			p.cfg.Log.Warn("could not send the PEP items of an account that was invisible", "account", bare, "error", err)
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
