package roster

import (
	"context"
	"fmt"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
)

// changeOwn is change for a client's own stanza, which may not add to a roster past its limit of bytes. One that is
// over it already can still shrink, and a subscription can always change its state.
//
// The roster is measured in memory, so resources that add to it at the same moment can each pass the limit by an item.
func (s *Service) changeOwn(ctx context.Context, in *router.Inbound, contact string, edit func(*change) error) (Outcome, error) {
	limit := s.router.Limits.Get().RosterBytes
	room := roomIn(in.Session.User().Snapshot(), limit)
	return s.change(ctx, in.From.Bare().String(), contact, func(c *change) error {
		before := itemSize(c.User.Contact)
		if err := edit(c); err != nil || itemSize(c.User.Contact)-before <= room {
			return err
		}
		s.router.Metrics.Limited.Inc("roster-bytes")
		return stanza.ErrPolicyViolation.Because(fmt.Sprintf("A roster may have at most %d bytes", limit))
	})
}

// roomIn is how many bytes the items of a roster, as they are sent, leave of limit.
func roomIn(s *account.Snapshot, limit int) int {
	var xml []byte
	for item := range s.Items {
		if item.State.Has(account.Listed) {
			xml = appendItem(xml[:0], item)
			if limit -= len(xml); limit <= 0 {
				return 0
			}
		}
	}
	return limit
}

// itemSize leaves the state of the subscription aside.
func itemSize(c account.Contact) int {
	if c.State &= account.Listed; c.State == 0 {
		return 0
	}
	return len(appendItem(nil, c.Item()))
}
