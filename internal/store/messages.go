package store

import (
	"bytes"
	"context"
	"errors"

	"xmppd/internal/account"
)

const messageColumns = "owner, seq, stored_at, xml"

// PutMessages stores offline messages in one transaction. refused has account.ErrNotFound, account.ErrQuota or nil for
// each, and changes are of the accounts that had none waiting. One that has its ID from TakeMessages gets its place back.
// Each is given its ID even if the call fails, so that after ErrUnknownOutcome it can be repeated and stores nothing twice.
func (s *Store) PutMessages(ctx context.Context, letters []account.Letter) (refused []error, changes []account.Change, err error) {
	jids := make([]string, len(letters))
	for i, l := range letters {
		jids[i] = l.To
	}
	err = s.write(ctx, func(t *tx) error {
		locked, err := t.lock(jids...)
		if err != nil {
			return err
		}
		refused = make([]error, len(letters))
		in, before := t.insert("messages", messageColumns), map[*row]row{}
		for _, r := range locked {
			before[r] = *r
		}
		for i, l := range letters {
			if r := locked[l.To]; r == nil || l.Owner != 0 && l.Owner < r.Created {
				refused[i] = account.ErrNotFound
			} else {
				refused[i] = s.putMessage(in, r, before[r].lastSeq, &letters[i].Message)
			}
		}
		for r, was := range before { // tx.failed keeps an error for the flush
			switch {
			case r.messages == was.messages:
			case was.messages == 0:
				_ = t.revise(r)
			default:
				_ = t.save(r)
			}
		}
		changes = t.changes
		return in.flush()
	})
	if err != nil {
		return nil, nil, err
	}
	return refused, changes, nil
}

func (s *Store) putMessage(in *inserter, r *row, lastSeq int64, m *account.Message) error {
	if m.Stored.IsZero() {
		m.Stored = s.now()
	}
	taken := m.ID <= 0 || m.ID > lastSeq
	if !taken {
		var xml []byte
		_ = in.flush() // the place may have been taken within this batch
		_ = in.t.get("SELECT 1, xml FROM messages WHERE owner = ? AND seq = ?", args{r.id, m.ID}, &taken, &xml)
		if taken && bytes.Equal(xml, m.XML) {
			return nil
		}
	}
	if limit := s.limits.Get(); r.messages >= limit.OfflineMessages || !r.messageFits(messageSize(*m), limit.StoredBytes) {
		return account.ErrQuota
	}
	r.messages++
	r.messageBytes += messageSize(*m)
	if taken {
		r.lastSeq++
		m.ID = r.lastSeq
	}
	in.add(r.id, m.ID, toMicros(m.Stored), orNull(m.XML))
	return nil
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
