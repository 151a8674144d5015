package store

import (
	"cmp"
	"context"
	"testing"

	"xmppd/internal/account"
)

// PutMessage is PutMessages for one.
func (s *Store) PutMessage(ctx context.Context, jid string, m account.Message) (account.Change, error) {
	refused, changes, err := s.PutMessages(ctx, []account.Letter{{To: jid, Message: m}})
	return only(changes, cmp.Or(append(refused, err)...))
}

// A drain repeats a batch whose outcome it did not hear.
func testBatchOfMessagesCanBeRepeated(t *testing.T, e *env) {
	e.create(ana, ben)
	var letters []account.Letter
	for _, l := range [][2]string{{ana, "<one/>"}, {cal, "<lost/>"}, {ben, "<two/>"}, {ana, "<one/>"}, {ana, "<three/>"}} {
		letters = append(letters, account.Letter{To: l[0], Message: account.Message{XML: []byte(l[1])}})
	}
	for range 2 {
		refused, _, err := e.PutMessages(t.Context(), letters)
		check(t, err)
		equal(t, refused, []error{nil, account.ErrNotFound, nil, nil, nil})
	}
	for jid, want := range map[string]string{ana: "<one/><one/><three/>", ben: "<two/>"} {
		var got string
		_, _, err := e.TakeMessages(t.Context(), jid, 1<<20, func(messages []account.Message) bool {
			for _, m := range messages {
				got += string(m.XML)
			}
			return true
		})
		check(t, err)
		equal(t, got, want)
	}
}
