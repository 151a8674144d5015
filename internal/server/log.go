package server

import (
	"context"
	"fmt"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/config"
)

func (s *Server) openLog(ctx context.Context) error {
	secret, err := s.store.Secret(ctx, archive.SecretName)
	if err != nil {
		return fmt.Errorf("read the secret of stanza ids: %w", err)
	}
	last, err := s.store.LastKey(ctx)
	if err != nil {
		return fmt.Errorf("find the end of the message log: %w", err)
	}
	if last > account.KeyAt(s.options.Clock.Now())+account.MaxDrift {
		s.options.Log.Warn("the clock is behind the newest message, so new ones get that date until it has caught up", "newest", last.Time())
	}
	s.log = archive.New(archive.Config{
		Store: s.store, IDs: secret, Archives: s.settings.Has(config.Archive), LastKey: last,
		Limits: s.limits, Limited: &s.metrics.Limited, Now: s.options.Clock.Now, Logger: s.options.Log,
	})
	s.onStop(func() { s.finishLog(s.lastWritesBy()) })
	return nil
}

func (s *Server) finishLog(by time.Time) {
	ctx, cancel := context.WithDeadline(context.Background(), by)
	defer cancel()
	s.log.Finish(ctx)
}
