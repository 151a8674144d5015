package presence

import (
	"fmt"

	"xmppd/internal/account"
	"xmppd/internal/epoch"
	"xmppd/internal/stanza"
	"xmppd/session"
)

var errReplaced = stanza.StreamError{Condition: "conflict", Text: "A newer login has taken over this resource"}

// Bind makes a session for a client that has authenticated as the snapshot's account. A session with the same
// resource ends (RFC 6120 §7.7.2.2). Its error is a stanza error.
func (p *Service) Bind(jid stanza.JID, snapshot *account.Snapshot, link session.Link) (*session.Session, error) {
	u := p.enter(jid.Bare(), snapshot)
	s, replaced, err := p.bindAndUnlock(u, jid, snapshot, link)
	if replaced != nil {
		p.close(replaced, errReplaced)
	}
	if err == nil && u.Stale() {
		p.refreshLater(u)
	}
	return s, err
}

// enter returns the user, locked, with a snapshot that is at least as new as the one given.
func (p *Service) enter(bare stanza.JID, snapshot *account.Snapshot) *session.User {
	for {
		u := p.dir.Enter(bare, snapshot)
		if !supersedes(snapshot, u.Snapshot()) {
			return u
		}
		u.Unlock()
		p.apply(u, snapshot, nil)
	}
}

func (p *Service) bindAndUnlock(u *session.User, jid stanza.JID, snapshot *account.Snapshot, link session.Link) (s, replaced *session.Session, err error) {
	defer u.Unlock()
	if now := u.Snapshot(); !now.SamePassword(snapshot) || now.Suspended {
		return nil, nil, stanza.ErrNotAuthorized.Because("The account has changed since you authenticated")
	}
	if replaced = u.Session(jid); replaced == nil {
		if replaced, err = p.makeRoom(u); err != nil {
			return nil, nil, err
		}
	}
	if replaced != nil {
		p.remove(replaced)
	}
	if p.Cluster == nil {
		return u.Bind(jid, epoch.At(p.router.Now(), 0), link), replaced, nil
	}
	s = u.Bind(jid, p.Cluster.Epoch(), link)
	p.Cluster.Joined(s)
	return s, replaced, nil
}

// makeRoom holds an account to its limit of resources. The oldest detached one gives way, so that a client on a bad
// network does not lock itself out.
func (p *Service) makeRoom(u *session.User) (detached *session.Session, err error) {
	count, limit := 0, p.router.Limits.Get().Resources
	for s := range u.Sessions {
		if count++; s.Local() && s.Link() == nil {
			detached = s
		}
	}
	if count < limit {
		return nil, nil
	}
	if detached == nil {
		p.router.Metrics.Limited.Inc("resources")
		err = stanza.ErrResourceConstraint.Because(fmt.Sprintf("An account may have at most %d resources", limit)) // RFC 6120 §7.6.2.1
	}
	return detached, err
}

// End ends a local session, and closes its stream with why. It does nothing the second time.
func (p *Service) End(s *session.Session, why stanza.StreamError) {
	if p.locked(s, func() { p.remove(s) }) {
		p.close(s, why)
	}
}

// Disconnect ends the sessions that an address has on this node, and counts them. A bare JID means all resources.
func (p *Service) Disconnect(jid stanza.JID, why stanza.StreamError) (n int) {
	for s := range p.dir.Find(jid.Bare().String()).Sessions {
		if s.Local() && (jid.IsBare() || s.JID() == jid) {
			p.End(s, why)
			n++
		}
	}
	return n
}

// remove takes a session out of its user, whose lock it needs. The caller closes it after unlocking.
func (p *Service) remove(s *session.Session) {
	p.withdraw(s, session.Gone(s.JID().String()))
	s.SetPresence(nil)
	s.User().Remove(s)
	p.sightings.forget(s)
	if p.Cluster != nil && s.Local() {
		p.Cluster.Left(s)
	}
}

func (p *Service) close(s *session.Session, why stanza.StreamError) {
	link, undelivered := s.Close()
	if link != nil {
		link.End(why)
	}
	if why != errDeleted {
		if p.router.Redeliver(undelivered...); link != nil {
			p.router.Dropped(s, undelivered)
		}
		return
	}
	for _, st := range undelivered { // the name may have a new owner already
		p.router.Bounce(st, session.ErrGone)
	}
}
