package store

import (
	"context"
	"crypto/rand"
)

// Secret returns 32 random bytes that are made once for a name, and are the same on every node.
func (s *Store) Secret(ctx context.Context, name string) (secret []byte, err error) {
	find := func(t *tx) error {
		secret = nil
		return t.get("SELECT secret FROM secrets WHERE name = ?", args{name}, &secret)
	}
	if err = s.read(ctx, find); err == nil && secret == nil {
		err = s.write(ctx, func(t *tx) error {
			if err := find(t); err != nil || secret != nil {
				return err
			}
			secret = make([]byte, 32)
			rand.Read(secret)
			return t.insert("secrets", "name, secret").add(name, secret).flush()
		})
	}
	if err != nil {
		return nil, err
	}
	return secret, nil
}
