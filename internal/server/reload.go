package server

import (
	"context"
	"errors"
	"fmt"

	"xmppd/internal/admin"
)

// Reload reads the settings again and applies those that can change while serving: all of them or, after an error, none.
func (s *Server) Reload(ctx context.Context) (admin.Reloaded, error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	log := s.options.Log
	if buffer := s.options.LogBuffer; buffer != nil {
		if err := buffer.Reopen(); err != nil { // first, so that a bad file does not break log rotation
			log.Error("cannot open the log file again", "error", err)
		}
	}
	result, err := s.reload(ctx)
	if err != nil {
		log.Error("reload refused; the settings in force stay", "error", err)
		return result, err
	}
	log.Info("reloaded", "changed", result.Changed)
	if len(result.NeedRestart) > 0 {
		log.Warn("these settings change only at a restart", "keys", result.NeedRestart)
	}
	return result, nil
}

func (s *Server) reload(ctx context.Context) (result admin.Reloaded, err error) {
	old := *s.reloaded.Load()
	next := old
	if s.options.Reread != nil {
		if next, err = s.options.Reread(); err != nil {
			return result, err
		}
	}
	next, result.Changed, result.NeedRestart = old.Reloaded(next)

	if err := s.certs.Reload(next.TLSCerts, next.TLSKeys); err != nil {
		return admin.Reloaded{}, fmt.Errorf("tls-cert: %w", err)
	}
	// Last of what can fail, since it cannot be taken back if the old hosts are gone.
	if err := s.store.SetURL(ctx, next.DB); err != nil {
		return admin.Reloaded{}, errors.Join(fmt.Errorf("db: %w", err), s.certs.Reload(old.TLSCerts, old.TLSKeys))
	}
	s.limits.Set(next.Limits())
	s.components.SetSecrets(secrets(next))
	if buffer := s.options.LogBuffer; buffer != nil {
		buffer.SetLevel(next.LogLevel)
	}
	s.reloaded.Store(&next)
	return result, nil
}
