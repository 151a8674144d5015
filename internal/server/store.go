package server

import (
	"context"

	"xmppd/internal/config"
	"xmppd/internal/store"
)

func (s *Server) openStore(ctx context.Context) (err error) {
	s.store, err = store.Open(ctx, store.Options{
		URL: s.settings.DB, DataDir: s.settings.DataDir, Limits: s.limits, Log: s.options.Log, Migrating: s.options.Migrating,
		NoArchive: !s.settings.Has(config.Archive),
	})
	if err != nil {
		return err
	}
	s.onStop(func() { _ = s.store.Close() })
	if s.store.Created() {
		s.options.Log.Info("made a new database", "in", s.settings.Database())
	}
	return nil
}
