package presence

import (
	"fmt"
	"slices"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

func (p *Service) direct(in *router.Inbound) (*router.Task, error) { // RFC 6121 §4.6.3
	if in.To.Local() == "" {
		return nil, nil
	}
	// Presence is not stored, so it is worth asking every node rather than trusting what this one has heard.
	if task := p.router.Locate(in, p.direct); task != nil {
		return task, nil
	}
	return nil, p.note(in, in.Type == "")
}

// note keeps a session's list of targets, here and in its mirrors, and delivers to a target that is an account.
func (p *Service) note(in *router.Inbound, available bool) (err error) {
	s, st := in.Session, in.Encode(session.Directed)
	p.locked(s, func() {
		if limit := p.router.Limits.Get().DirectedTargets; !s.Direct(in.To, available, limit) {
			p.router.Metrics.Limited.Inc("directed-targets")
			err = stanza.ErrResourceConstraint.Because(fmt.Sprintf("Directed presence may have at most %d targets", limit))
			return
		}
		if p.deliverDirected(s, in.To, st); p.Cluster != nil {
			p.Cluster.Directed(s, in.To, st, available)
		}
	})
	return err
}

// directAbroad routes directed presence like any stanza, so that a service can refuse it or take its time. The address
// is a target from before it hears that the session is available until after it hears otherwise.
func (p *Service) directAbroad(in *router.Inbound, via router.Service) (*router.Task, error) {
	s := in.Session
	if in.Type != "" {
		defer func() { _ = p.note(in, false) }() // which fails only to add
		if via.Away() == nil {
			return via.Route(in)
		}
		return nil, nil // one that is away has forgotten everyone
	}
	told := slices.Contains(s.Targets(), in.To)
	if err := p.note(in, true); err != nil {
		return nil, err
	}
	return router.Then(via.Route, in, func(err error) {
		if err != nil && !told {
			_ = p.note(in, false)
		} else if err == nil && s.Local() && !s.DirectedTo(in.To) { // it has ended meanwhile, and its farewell came first
			p.sendAbroad("unavailable", in.From, in.To)
		}
	})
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

func (p *Service) deliverDirected(s *session.Session, to stanza.JID, st *session.Stanza) {
	for target := range p.addressed(to) {
		// The sender is not told of a full recipient, which would show that it is online.
		if reaches(s, s.User().Snapshot(), target, false) && target.Offer(st) == nil {
			p.router.Metrics.PresenceDelivered.Add(1)
		}
	}
}

// withdraw tells everyone who has seen s that it is unavailable (RFC 6121 §4.5.2). It needs the user's lock.
func (p *Service) withdraw(s *session.Session, farewell *session.Stanza) {
	shown, snapshot := s.Shown() != nil, s.User().Snapshot()
	if shown {
		p.broadcast(s, farewell, false)
	}
	for _, to := range s.Targets() {
		contact := shown && to.IsBare() && subscribed(snapshot, to) // the broadcast went to that very address
		if via := p.router.Service(to); via != nil && !contact {
			tellAbroad(s, snapshot, via, to, farewell, false)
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

// passError delivers a presence error to the resource that it answers.
func (p *Service) passError(in *router.Inbound) (*router.Task, error) {
	u := p.dir.Find(in.To.Bare().String())
	if s := u.Session(in.To); s != nil && !u.Snapshot().Blocks(in.From) {
		_ = s.Offer(in.Encode(session.Reply)) // an error is never answered (RFC 6120 §8.3.1)
	} else if !in.To.IsBare() {
		return p.router.Locate(in, p.passError), nil
	}
	return nil, nil
}
