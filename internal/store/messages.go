package store

import (
	"context"
	"errors"

	"xmppd/internal/account"
)

const messageColumns = "owner, seq, stored_at, xml"

// PutMessage stores an offline message, or fails with account.ErrNotFound or account.ErrQuota.
// It returns the zero Change if messages were already waiting. One that has its ID from TakeMessages gets its place back.
func (s *Store) PutMessage(ctx context.Context, jid string, m account.Message) (account.Change, error) {
	if m.Stored.IsZero() {
		m.Stored = s.now()
	}
	return only(s.update(ctx, jid, func(t *tx, r *row) error {
		if limit := s.limits.Get(); r.messages >= limit.OfflineMessages || !r.messageFits(messageSize(m), limit.StoredBytes) {
			return account.ErrQuota
		}
		r.messages++
		r.messageBytes += messageSize(m)
		seq, taken := m.ID, m.ID <= 0 || m.ID > r.lastSeq
		if !taken {
			if err := t.get("SELECT 1 FROM messages WHERE owner = ? AND seq = ?", args{r.id, seq}, &taken); err != nil {
				return err
			}
		}
		if taken {
			r.lastSeq++
			seq = r.lastSeq
		}
		if err := t.insert("messages", messageColumns).add(r.id, seq, toMicros(m.Stored), orNull(m.XML)).flush(); err != nil {
			return err
		}
		if r.messages == 1 {
			return t.revise(r)
		}
		return t.save(r)
	}))
}

var errDeclined = errors.New("the messages were declined")

// TakeMessages hands deliver the oldest messages: as many as fit in maxBytes, and at least one. They are deleted only
// if it reports true. It is called at most once, not at all if there are none, and under the account's lock, so it
// must be quick. After an error, messages that it accepted may still be stored. more says that messages remain.
func (s *Store) TakeMessages(ctx context.Context, jid string, maxBytes int, deliver func([]account.Message) bool) (more bool, change account.Change, err error) {
	change, err = only(s.update(ctx, jid, func(t *tx, r *row) error {
		if more = r.messages > 0; !more {
			return nil
		}
		var seq, last int64
		var size, total int
		err := t.each("SELECT seq, COALESCE(LENGTH(xml), 0) FROM messages WHERE owner = ? ORDER BY seq LIMIT ?",
			args{r.id, maxList}, args{&seq, &size}, func() error {
				if total += size; total <= maxBytes || last == 0 {
					last = seq
				}
				return nil
			})
		if err != nil {
			return err
		}
		taken, err := t.messages(r.id, last)
		if err != nil {
			return err
		}
		if err := t.removeMessages(r, taken, last); err != nil {
			return err
		}
		t.once = true
		if !deliver(taken) {
			return errDeclined
		}
		more = r.messages > 0
		return nil
	}))
	if errors.Is(err, errDeclined) {
		err = nil
	}
	return more, change, err
}

func (t *tx) removeMessages(r *row, taken []account.Message, last int64) error {
	if err := t.exec("DELETE FROM messages WHERE owner = ? AND seq <= ?", r.id, last); err != nil {
		return err
	}
	r.messages -= len(taken)
	for _, m := range taken {
		r.messageBytes -= messageSize(m)
	}
	if r.messages > 0 && len(taken) > 0 {
		return t.save(r)
	}
	r.messages, r.messageBytes = 0, 0 // also if an operator deleted the rows
	return t.revise(r)
}

func (t *tx) messages(owner, last int64) (messages []account.Message, err error) {
	var m account.Message
	var stored int64
	err = t.each("SELECT seq, stored_at, xml FROM messages WHERE owner = ? AND seq <= ? ORDER BY seq", args{owner, last},
		args{&m.ID, &stored, &m.XML}, func() error {
			m.Stored = fromMicros(stored)
			messages = append(messages, m)
			return nil
		})
	return messages, err
}
