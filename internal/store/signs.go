package store

import (
	"context"

	"xmppd/internal/account"
)

// A sign is a run without visitors, and goes as any run does. Its time is kept to the millisecond, and the
// microseconds hold its reach.
const (
	reaches  = 1000
	maxSigns = 4096
)

// Sign replaces a node's last sign.
func (s *Store) Sign(ctx context.Context, sign account.Sign) error {
	return s.Touch(ctx, sign.Run, fromMicros(sign.At.UnixMilli()*reaches+int64(sign.Reach)), nil)
}

// Signs returns the last sign of each node.
func (s *Store) Signs(ctx context.Context) (signs []account.Sign, err error) {
	err = s.read(ctx, func(t *tx) error {
		var run account.Run
		var at int64
		signs = nil
		return t.each("SELECT id, alive_at FROM runs WHERE id < 0 ORDER BY alive_at DESC LIMIT ?", args{maxSigns}, args{&run, &at}, func() error {
			signs = append(signs, account.Sign{Run: run, At: fromMicros(at - at%reaches), Reach: account.Reach(at % reaches)})
			return nil
		})
	})
	return signs, err
}
