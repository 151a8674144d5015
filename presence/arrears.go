package presence

import (
	"errors"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

// This file makes up for the foreign presence that a session had no room for.

// arrearsPause keeps a session that has drained, and is refused all the same since memory is short, from having a
// service probed without rest. After many probes it waits longer.
const arrearsPause, pausePerProbe = 250 * time.Millisecond, time.Millisecond

// arrears are bounded by the roster, by the addresses that are noted, and by as many again that are not.
type arrears struct {
	missed map[stanza.JID]bool // contacts to ask again
	gone   map[stanza.JID]bool // addresses to show as unavailable
}

// owe returns the arrears of s, and sees that they are paid. It needs the shard's lock.
func (t *sightings) owe(s *session.Session, seen *sighted) *arrears {
	if seen.arrears == nil {
		seen.arrears = &arrears{missed: map[stanza.JID]bool{}, gone: map[stanza.JID]bool{}}
		time.AfterFunc(max(arrearsPause, time.Duration(seen.probed)*pausePerProbe), func() { s.WhenDrained(func() { t.askAgain(s, t.pay(s)) }) })
	}
	return seen.arrears
}

// farewell queues an unavailable presence, or owes a plain one and reports false. It needs the shard's lock.
func (t *sightings) farewell(s *session.Session, seen *sighted, n *news) bool {
	if errors.Is(n.offer(s), session.ErrFull) {
		_, known := seen.available[n.from]
		if gone := t.owe(s, seen).gone; known || len(gone) < t.limits.Get().ForeignPresence {
			gone[n.from] = true
		}
		return false
	}
	delete(seen.available, n.from)
	seen.arrears.cancel(n.from)
	return true
}

// cancel drops the farewell of an address that the session has since heard from. a may be nil.
func (a *arrears) cancel(from stanza.JID) {
	if a != nil {
		delete(a.gone, from)
	}
}

// pay queues the farewells that now fit, and returns the contacts to ask again.
func (t *sightings) pay(s *session.Session) (missed map[stanza.JID]bool) {
	sh := t.lock(s)
	defer sh.mu.Unlock()
	defer sh.tidy(s)
	seen := sh.entry(s)
	owed := seen.arrears
	if owed == nil {
		return nil
	}
	seen.arrears, seen.probed = nil, len(owed.missed)
	for from := range owed.gone {
		t.farewell(s, seen, departure(from))
	}
	return owed.missed
}

func (p *Service) askAgain(s *session.Session, missed map[stanza.JID]bool) {
	if s.Has(session.NoProbes) { // all are asked once it allows that
		return
	}
	u := s.User()
	for contact := range missed {
		if owner := u.Snapshot(); owner.Item(contact.String()).State.Has(account.To) && !owner.Blocks(contact) {
			p.sendAbroad("probe", u.JID(), contact)
		}
	}
}
