package router

import (
	"context"
	"errors"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file follows table 1 of RFC 6121 §8.5.4.

// deliverInTurn lets the recipient's older messages go first.
func (r *Router) deliverInTurn(in *Inbound) (*Task, error) {
	if in.To.Local() == "" {
		return nil, stanza.ErrServiceUnavailable
	}
	if !in.posted {
		if done := r.backlog.of(in.To.Bare()); done != nil {
			return &Task{Pool: r.Pools.Wait, Run: func(ctx context.Context) (*Task, error) {
				r.backlog.await(ctx, done)
				return r.deliver(in)
			}}, nil
		}
	}
	return r.deliver(in)
}

func (r *Router) deliver(in *Inbound) (*Task, error) {
	u := r.Directory.Find(in.To.Bare().String())
	targets, exact := in.targets(u)
	if len(targets) == 0 || !exact && !in.To.IsBare() {
		if task := r.Locate(in, r.deliver); task != nil {
			return task, nil
		}
	}
	if len(targets) == 0 || u.Snapshot().Blocks(in.From) || in.forPredecessor(u.Snapshot()) {
		return r.undeliverable(in)
	}
	// XEP-0186 §3.1.1: it is delivered, yet the answer is that of a resource that is offline.
	hidden := exact && !in.toAccount() && in.hops == 0 && r.hidesFrom(targets[0], in.From)
	receive := r.receive
	if hidden {
		receive = r.receiveSecretly
	}
	switch task, err := receive(in, u.Snapshot(), targets); {
	case task != nil:
		return task, nil
	case errors.Is(err, session.ErrGone):
		return r.deliver(in)
	case hidden:
		return r.undeliverable(in)
	case errors.Is(err, errBacklog):
		return nil, err
	default:
		return nil, refusal(err)
	}
}

// receiveSecretly neither holds back the sender's count nor tells it of a later refusal.
func (r *Router) receiveSecretly(in *Inbound, recipient *account.Snapshot, targets []*session.Session) (*Task, error) {
	in.promised = &promise{router: r, quiet: true}
	defer func() { in.promised = nil }()
	return r.receive(in, recipient, targets)
}

func (r *Router) hidesFrom(s *session.Session, sender stanza.JID) bool {
	return s.Has(session.Invisible) && !r.Serves(sender.String()) && sender.Bare() != s.JID().Bare() && !s.DirectedTo(sender)
}

// storable reports whether a message is of type chat or normal; an unknown type counts as normal (RFC 6121 §5.2.2).
func (in *Inbound) storable() bool {
	return in.Type != "groupchat" && in.Type != "headline" && in.Type != "error"
}

// toAccount reports whether a message may go to any resource of its recipient.
func (in *Inbound) toAccount() bool {
	if in.To.IsBare() {
		return in.storable() || in.Type == "headline"
	}
	return in.Type == "chat" || in.again && in.storable() // RFC 6121 §8.5.3.2.1, XEP-0198 §4
}

// TakesMessages reports whether a resource with this presence gets what is sent to its account (RFC 6121 §8.5.2.1.1).
func TakesMessages(presence *session.Stanza) bool { return presence != nil && presence.Priority >= 0 }

// targets chooses the resources, and reports whether the address named one of them.
func (in *Inbound) targets(u *session.User) (targets []*session.Session, exact bool) {
	if s := u.Session(in.To); s != nil && !s.Closed() {
		return []*session.Session{s}, true
	}
	if !in.toAccount() {
		return nil, false
	}
	var best int8
	for s := range u.Sessions {
		p := s.Presence()
		if !TakesMessages(p) || p.Priority < best || s.Closed() {
			continue
		}
		if p.Priority > best && in.Type != "headline" {
			best, targets = p.Priority, targets[:0]
		}
		targets = append(targets, s)
	}
	return targets, false
}

// undeliverable answers alike whether the recipient is away, blocks the sender or does not exist, where it can.
func (r *Router) undeliverable(in *Inbound) (*Task, error) {
	var refused error
	if in.Type != "headline" && in.Type != "error" {
		refused = stanza.ErrServiceUnavailable
	}
	if !in.toAccount() || r.Archive == nil || !in.storable() && !in.WorthArchiving() {
		return nil, refused
	}
	return r.WithAccount(in, func(recipient *account.Snapshot) (*Task, error) {
		if recipient == nil || recipient.Blocks(in.From) || in.forPredecessor(recipient) {
			return nil, refused
		}
		return r.receive(in, recipient, nil)
	})
}
