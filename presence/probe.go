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

// answerProbe handles a probe from a client or a service (RFC 6121 §4.3.2, §4.6.6). No answer depends on anything that
// the sender is not entitled to know: an invisible contact looks offline, and a stranger like no account at all.
func (p *Service) answerProbe(in *router.Inbound) (*router.Task, error) {
	if in.To.Local() == "" {
		return nil, nil
	}
	return p.router.WithAccount(in, func(owner *account.Snapshot) (*router.Task, error) {
		if owner != nil && owner.Blocks(in.From) || p.answerFromSessions(in) {
			return nil, nil
		}
		if in.Session == nil { // a client's contacts are mirrored on its node, but a service's need not be
			if task := p.router.Locate(in, p.answerProbe); task != nil {
				return task, nil
			}
		}
		answer := in.Reply("unavailable")
		if owner == nil || !subscribed(owner, in.From) {
			if awaitsApproval(in, owner) {
				return nil, nil // "unsubscribed" would read as a refusal of its request
			}
			answer.Type, answer.From = "unsubscribed", in.To.Bare()
		}
		in.Answer(answer.Append(nil, nil))
		return nil, nil
	})
}

func awaitsApproval(probe *router.Inbound, owner *account.Snapshot) bool {
	if probe.Session != nil {
		return probe.Session.User().Snapshot().Item(probe.To.Bare().String()).State.Has(account.PendingOut)
	}
	return owner != nil && owner.Item(probe.From.Bare().String()).State.Has(account.PendingIn)
}

func (p *Service) answerFromSessions(in *router.Inbound) (answered bool) {
	p.eachProbed(in, func(_ *session.Session, st *session.Stanza) {
		if answered = true; in.Session != nil {
			in.Session.Send(st)
		}
	})
	if answered && in.Session == nil { // the node that tells the service of changes answers, so that none is overtaken
		p.enterForeign(in)
	}
	return answered
}

// eachProbed calls f, under the user's lock, with each presence that answers a probe.
func (p *Service) eachProbed(in *router.Inbound, f func(*session.Session, *session.Stanza)) {
	u := p.dir.Find(in.To.Bare().String())
	if u == nil {
		return
	}
	u.Lock()
	defer u.Unlock()
	snapshot := u.Snapshot()
	for s := range u.Sessions {
		switch st := s.Shown(); {
		case !in.To.IsBare() && s.JID() != in.To, snapshot.Blocks(in.From):
		case in.Session != nil && !reaches(s, snapshot, in.Session, false):
		case st != nil && subscribed(snapshot, in.From):
			f(s, st)
		case s.JID() == in.To && s.DirectedTo(in.From):
			mere := stanza.Head{Name: "presence", From: in.To, To: in.From}
			f(s, &session.Stanza{Kind: session.Directed, From: in.To.String(), XML: string(mere.Append(nil, nil))})
		}
	}
}
