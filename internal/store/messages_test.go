package store

import (
	"cmp"
	"context"

	"xmppd/internal/account"
)

// PutMessage is PutMessages for one.
func (s *Store) PutMessage(ctx context.Context, jid string, m account.Message) (account.Change, error) {
	refused, changes, err := s.PutMessages(ctx, []account.Letter{{To: jid, Message: m}})
	return only(changes, cmp.Or(append(refused, err)...))
}
