package presence

import (
	"context"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file is what comes from addresses that are not accounts. It is shared with the nodes where its recipient may
// be, and each tells its own sessions: asking them first would cost a round trip for each presence.

const topic = "presence"

var errNoRoom = stanza.ErrResourceConstraint.Because("The recipient has too much waiting")

// enterForeign takes presence that is available, unavailable or an error, or a probe that has an answer.
func (p *Service) enterForeign(in *router.Inbound) {
	if in.To.Local() == "" {
		return
	}
	xml := in.Append(nil, nil)
	if p.router.Cluster != nil {
		p.router.Cluster.Share(in.To.Bare(), topic, xml)
	}
	p.arrive(in, in.To.Bare(), xml, true)
}

func (p *Service) onShared(owner stanza.JID, xml []byte) {
	if in, err := router.Reread(xml); err == nil {
		p.arrive(in, owner, xml, false)
	}
}

// arrive delivers to this node's sessions of an account, or to only one that the stanza has followed here.
func (p *Service) arrive(in *router.Inbound, only stanza.JID, xml []byte, enteredHere bool) {
	via, term := p.router.Service(in.From), p.sightings.term.Load()
	switch {
	case in.Type != "error" && via == nil, in.Type == "" && via.Away() != nil: // its service has gone since
		return
	case in.Type == "probe":
		p.eachProbed(in, func(s *session.Session, st *session.Stanza) { via.Tell(s, in.From, st, false) })
		return
	case in.Type != "error" && only.IsBare():
		p.router.Events.Foreign(in, enteredHere)
	}
	n := readNews(in, xml, term)
	for s := range p.dir.Find(only.Bare().String()).Sessions {
		if !receives(s, in.To) || !only.IsBare() && s.JID() != only {
			continue
		}
		switch p.sightings.deliver(s, n, !only.IsBare()) {
		case elsewhere:
			p.router.Cluster.Follow(s, topic, xml)
		case refused:
			// Nothing makes up for an event, so its sender is told, unless that would give s away (XEP-0186 §3.1.1).
			if n.event() && !in.To.IsBare() && (!s.Has(session.Invisible) || s.DirectedTo(in.From)) {
				p.router.Return(n.stanza, errNoRoom)
			}
		case untracked:
			p.router.Metrics.Limited.Inc("foreign-presence")
		case delivered:
			p.router.Metrics.PresenceDelivered.Add(1)
		}
	}
}

// away shows all addresses of a service as unavailable. Those that it announces once it is back are of a later term.
func (p *Service) away(domain string) {
	ended := p.sightings.term.Add(1)
	withdraw := func(context.Context) {
		for s := range p.sightings.sessions {
			p.sightings.withdraw(s, func(from stanza.JID, term uint64) bool { return term < ended && from.Domain() == domain })
		}
	}
	if !p.router.Pools.Background.Submit(withdraw) {
		withdraw(context.Background())
	}
}
