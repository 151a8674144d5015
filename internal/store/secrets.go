package store

import (
	"context"
	"crypto/rand"
)

// Secret returns 32 random bytes that are made once for a name, and are the same on every node.
func (s *Store) Secret(ctx context.Context, name string) (secret []byte, err error) {
	if secret, err = s.KnownSecret(ctx, name); err == nil && secret == nil {
		err = s.write(ctx, func(t *tx) (err error) {
			if secret, err = t.secret(name); err != nil || secret != nil {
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

// KnownSecret is Secret for a reader that may not write. It returns nil if there is none yet.
func (s *Store) KnownSecret(ctx context.Context, name string) (secret []byte, err error) {
	err = s.read(ctx, func(t *tx) (err error) {
		secret, err = t.secret(name)
		return err
	})
	return secret, err
}

func (t *tx) secret(name string) (secret []byte, err error) {
	err = t.get("SELECT secret FROM secrets WHERE name = ?", args{name}, &secret)
	return secret, err
}
