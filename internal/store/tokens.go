package store

import (
	"context"
	"fmt"
	"slices"

	"xmppd/internal/account"
)

const (
	maxClients         = 32 // of an account; the one whose newest token is oldest makes room
	maxTokensPerClient = 8
)

// Tokens returns a client's FAST tokens in the order in which they were saved.
func (s *Store) Tokens(ctx context.Context, jid, client string) (tokens []account.Token, err error) {
	err = s.read(ctx, func(t *tx) (err error) {
		tokens, err = t.tokens(jid, client)
		return err
	})
	return tokens, err
}

func (t *tx) tokens(jid, client string) (tokens []account.Token, err error) {
	token := account.Token{Client: client}
	var issued, expires, count int64
	err = t.each("SELECT mechanism, secret, issued_at, expires_at, used, counter FROM tokens WHERE "+ownerIs+
		" AND client_key = ? ORDER BY seq", args{jid, digest(client)},
		args{&token.Mechanism, &token.Secret, &issued, &expires, &token.Used, &count}, func() error {
			token.Issued, token.Expires, token.Count = fromMicros(issued), fromMicros(expires), uint64(count)
			tokens = append(tokens, token)
			return nil
		})
	return tokens, err
}

// UpdateTokens edits a client's tokens. It fails with account.ErrNotFound if the password is no longer that of epoch,
// so that a login which raced with a change of password gets no token. Retiring a token that has been used
// revises the account, since nodes remember such tokens; otherwise the Change is zero.
func (s *Store) UpdateTokens(ctx context.Context, jid, client string, epoch uint32, edit func([]account.Token) ([]account.Token, error)) (account.Change, error) {
	return only(s.update(ctx, jid, func(t *tx, r *row) error {
		if r.epoch != epoch {
			return fmt.Errorf("%w with that password", account.ErrNotFound)
		}
		before, err := t.tokens(jid, client)
		if err != nil {
			return err
		}
		after, err := edit(slices.Clone(before))
		if err != nil || slices.Equal(before, after) {
			return err
		}
		if len(after) > maxTokensPerClient {
			return account.ErrQuota
		}
		key := digest(client)
		if len(before) == 0 {
			key, err = t.clientToEvict(r.id)
		}
		if err == nil && key != nil {
			err = t.exec("DELETE FROM tokens WHERE owner = ? AND client_key = ?", r.id, key)
		}
		if err != nil {
			return err
		}
		in := t.insert("tokens", "owner, client_key, seq, mechanism, secret, issued_at, expires_at, used, counter")
		for i, k := range after {
			in.add(r.id, digest(client), i, k.Mechanism, k.Secret, toMicros(k.Issued), toMicros(k.Expires), k.Used, int64(k.Count))
		}
		if err := in.flush(); err != nil {
			return err
		}
		retired := slices.ContainsFunc(before, func(k account.Token) bool { return k.Used && !slices.Contains(after, k) })
		if evicted := len(before) == 0 && key != nil; retired || evicted {
			return t.revise(r)
		}
		return nil
	}))
}

// clientToEvict returns nil if there is room for another client.
func (t *tx) clientToEvict(owner int64) (key []byte, err error) {
	err = t.get("SELECT client_key FROM tokens WHERE owner = ? GROUP BY client_key ORDER BY MAX(issued_at) DESC LIMIT 1 OFFSET ?",
		args{owner, maxClients - 1}, &key)
	return key, err
}
