package presence

import (
	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// probeAll gives a watching session the presence of its account's other resources and of its contacts
// (RFC 6121 §4.3.1). Each probe is a look-up in the directory.
func (p *Service) probeAll(watcher *session.Session) {
	p.eachWatched(watcher, func(u *session.User) { p.probe(u, watcher) })
}

func (p *Service) eachWatched(watcher *session.Session, f func(*session.User)) {
	f(watcher.User())
	for item := range watcher.User().Snapshot().Items {
		if item.State.Has(account.To) {
			f(p.dir.Contact(item))
		}
	}
}

func (p *Service) probe(u *session.User, watcher *session.Session) {
	visit(u, watcher, func(st *session.Stanza) {
		watcher.Send(st)
		p.router.Metrics.PresenceDelivered.Add(1)
	})
}

// visit calls f, under u's lock, with each presence of u that watcher may see. u may be nil. Its roster decides.
func visit(u *session.User, watcher *session.Session, f func(*session.Stanza)) {
	if u == nil || !watcher.Has(session.Watching) {
		return
	}
	u.Lock()
	defer u.Unlock()
	if snapshot := u.Snapshot(); subscribed(snapshot, watcher.JID()) {
		for s := range u.Sessions {
			if st := s.Shown(); st != nil && s != watcher && reaches(s, snapshot, watcher, false) {
				f(st)
			}
		}
	}
}

// answerProbe handles a probe that a client sent (RFC 6121 §4.3.2, §4.6.6). No answer depends on anything that the
// client is not entitled to know: an invisible contact looks offline, and a stranger like no account at all.
func (p *Service) answerProbe(in *router.Inbound) (*router.Task, error) {
	if in.To.Local() == "" {
		return nil, nil
	}
	return p.router.WithAccount(in, func(owner *account.Snapshot) (*router.Task, error) {
		if owner != nil && owner.Blocks(in.From) || p.answerFromSessions(in) {
			return nil, nil
		}
		answer := in.Reply("unavailable")
		if owner == nil || !subscribed(owner, in.From) {
			if in.Session.User().Snapshot().Item(in.To.Bare().String()).State.Has(account.PendingOut) {
				return nil, nil // "unsubscribed" would read as a refusal of its request
			}
			answer.Type, answer.From = "unsubscribed", in.To.Bare()
		}
		in.Session.Send(session.NewStanza(session.Reply, answer.Append(nil, nil)))
		return nil, nil
	})
}

func (p *Service) answerFromSessions(in *router.Inbound) (answered bool) {
	u := p.dir.Find(in.To.Bare().String())
	if u == nil {
		return false
	}
	u.Lock()
	defer u.Unlock()
	snapshot := u.Snapshot()
	for s := range u.Sessions {
		st := s.Shown()
		switch {
		case !in.To.IsBare() && s.JID() != in.To, !reaches(s, snapshot, in.Session, false):
			continue
		case st != nil && subscribed(snapshot, in.From):
		case s.JID() == in.To && s.DirectedTo(in.From):
			mere := stanza.Head{Name: "presence", From: in.To, To: in.From}
			st = &session.Stanza{Kind: session.Directed, From: in.To.String(), XML: string(mere.Append(nil, nil))}
		default:
			continue
		}
		in.Session.Send(st)
		answered = true
	}
	return answered
}
