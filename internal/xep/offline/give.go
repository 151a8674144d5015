package offline

import (
	"context"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/session"
)

const batchBytes = 64 << 10

// give queues the next batch after an ID, and returns the last ID that the reader then has. An entry stays in the log
// until a client confirms it. While the database is away, the unwritten ones go ahead of the rest.
func (s *service) give(ctx context.Context, reader *session.Session, after account.Key) (last account.Key, more bool, refused, err error) {
	u := reader.User()
	bare, owner := u.JID().String(), u.Snapshot()
	watch := s.Log.Watch(bare)
	defer watch.Close()
	entries, more, err := watch.Read(ctx, owner.Created, after, min(batchBytes, s.Limits.Get().OutputBytes/8))
	if len(entries) == 0 {
		if err == nil && after == 0 && owner.HasOffline {
			s.Log.Outdated(bare)
		}
		return after, false, nil, err
	}
	queued := map[account.Key]bool{} // before Confirmed is asked, since that is where they go from here
	for other := range u.Sessions {
		if other == reader || other.Link() != nil {
			for _, t := range tickets(other) {
				queued[t.ID] = true
			}
		}
	}
	var batch []*session.Stanza
	for _, e := range entries {
		switch {
		case queued[e.ID] || watch.Confirmed(e.ID):
		case e.XML == "" || owner.Blocks(stanza.Trusted(e.With)): // since it came (XEP-0191 §3.3)
			s.Log.Confirm(watch.Ticket(e))
		default:
			st := session.NewStanza(session.Message, s.encode(u.JID(), e))
			st.Ticket, batch = watch.Ticket(e), append(batch, st)
		}
	}
	if batch != nil {
		if refused = reader.OfferAll(batch); refused != nil {
			return after, more, refused, err
		}
	}
	return entries[len(entries)-1].ID, more, nil, err
}

func (s *service) encode(owner stanza.JID, e account.Entry) []byte {
	children := s.Log.StanzaID(owner.String(), e)
	if !e.Dated {
		children = append(children, stanza.Delay(owner.Domain(), e.ID.Time())...)
	}
	return stanza.AddChildren([]byte(e.XML), children)
}
