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
// service probed without rest.
const arrearsPause = 250 * time.Millisecond

// arrears are bounded by the roster and by the addresses that are noted.
type arrears struct {
	missed map[stanza.JID]bool // contacts to ask again
	gone   map[stanza.JID]bool // addresses to show as unavailable
}

// owe returns the arrears of s, and sees that they are paid. It needs the shard's lock.
func (t *sightings) owe(s *session.Session, seen *sighted) *arrears {
	if seen.arrears == nil {
		seen.arrears = &arrears{missed: map[stanza.JID]bool{}, gone: map[stanza.JID]bool{}}
		time.AfterFunc(arrearsPause, func() { s.WhenDrained(func() { t.askAgain(s.User(), t.pay(s)) }) })
	}
	return seen.arrears
}

// farewell queues the unavailable presence of an address that s sees, or owes it. It needs the shard's lock.
func (t *sightings) farewell(s *session.Session, seen *sighted, from stanza.JID, st *session.Stanza) {
	if errors.Is(s.Offer(st), session.ErrFull) {
		t.owe(s, seen).gone[from] = true
		return
	}
	if delete(seen.available, from); seen.arrears != nil {
		delete(seen.arrears.gone, from)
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
	seen.arrears = nil
	for from := range owed.gone {
		t.farewell(s, seen, from, session.Gone(from.String()))
	}
	return owed.missed
}

func (p *Service) askAgain(u *session.User, missed map[stanza.JID]bool) {
	for contact := range missed {
		if owner := u.Snapshot(); owner.Item(contact.String()).State.Has(account.To) && !owner.Blocks(contact) {
			_ = p.router.Send(stanza.Head{Name: "presence", Type: "probe", From: u.JID(), To: contact}.Append(nil, nil))
		}
	}
}
