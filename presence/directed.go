package presence

import (
	"fmt"
	"slices"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

func (p *Service) direct(in *router.Inbound) (*router.Task, error) { // RFC 6121 §4.6.3
	switch via := p.router.Service(in.To); {
	case via != nil:
		if err := via.Away(); err != nil && in.Type == "" {
			return nil, err
		}
	case in.To.Local() == "":
		return nil, nil
	default:
		// Presence is not stored, so it is worth asking every node rather than trusting what this one has heard.
		if task := p.router.Locate(in, p.direct); task != nil {
			return task, nil
		}
	}
	s, st, available := in.Session, in.Encode(session.Directed), in.Type == ""
	var err error
	p.locked(s, func() {
		if err = p.deliverDirected(s, in.To, st, available, p.router.Limits.Get().DirectedTargets); err == nil && p.Cluster != nil {
			p.Cluster.Directed(s, in.To, st, available)
		}
	})
	return nil, err
}

// addressed yields the resources of this node that presence for an address goes to (RFC 6121 §8.5.2.1.2, §8.5.3.1).
func (p *Service) addressed(to stanza.JID) func(func(*session.Session) bool) {
	return func(yield func(*session.Session) bool) {
		for s := range p.dir.Find(to.Bare().String()).Sessions {
			if s.Local() && receives(s, to) && !yield(s) {
				return
			}
		}
	}
}

func receives(s *session.Session, to stanza.JID) bool {
	return s.JID() == to || to.IsBare() && s.Has(session.Watching)
}

// deliverDirected notes the target too. It fails only past the limit of those, or if a service refuses.
func (p *Service) deliverDirected(s *session.Session, to stanza.JID, st *session.Stanza, available bool, limit int) error {
	via := p.router.Service(to)
	told := via != nil && slices.Contains(s.Targets(), to)
	if !s.Direct(to, available, limit) {
		p.router.Metrics.Limited.Inc("directed-targets")
		return stanza.ErrResourceConstraint.Because(fmt.Sprintf("Directed presence may have at most %d targets", limit))
	}
	if via != nil {
		return directAbroad(s, via, to, st, available, told)
	}
	for target := range p.addressed(to) {
		// The sender is not told of a full recipient, which would show that it is online.
		if reaches(s, s.User().Snapshot(), target, false) && target.Offer(st) == nil {
			p.router.Metrics.PresenceDelivered.Add(1)
		}
	}
	return nil
}

// withdraw tells everyone who has seen s that it is unavailable (RFC 6121 §4.5.2). It needs the user's lock.
func (p *Service) withdraw(s *session.Session, farewell *session.Stanza) {
	shown, snapshot := s.Shown() != nil, s.User().Snapshot()
	if shown {
		p.broadcast(s, farewell)
	}
	for _, to := range s.Targets() {
		if via := p.router.Service(to); via != nil && (!shown || !subscribed(snapshot, to)) {
			tellAbroad(s, snapshot, via, to, farewell)
		}
		for target := range p.addressed(to) {
			told := shown && target.Has(session.Watching) && subscribed(snapshot, to)
			if !told && reaches(s, snapshot, target, true) {
				target.OfferFarewell(farewell)
			}
		}
	}
	s.ForgetTargets()
}

// passError delivers a presence error to the resource or the service that it answers.
func (p *Service) passError(in *router.Inbound) (*router.Task, error) {
	if via := p.router.Service(in.To); via != nil {
		return via.Route(in)
	}
	u := p.dir.Find(in.To.Bare().String())
	if s := u.Session(in.To); s != nil && !u.Snapshot().Blocks(in.From) {
		_ = s.Offer(in.Encode(session.Reply)) // an error is never answered (RFC 6120 §8.3.1)
	} else if !in.To.IsBare() {
		return p.router.Locate(in, p.passError), nil
	}
	return nil, nil
}
