package server

import (
	"context"

	"xmppd/c2s"
	"xmppd/internal/auth"
	"xmppd/internal/config"
	"xmppd/presence"
	"xmppd/session"
)

func (s *Server) startAuth(ctx context.Context) (err error) {
	set := s.settings
	s.auth, err = auth.New(ctx, auth.Config{
		Domains: set.Domains, Store: s.store, Limits: s.limits, Metrics: &s.metrics, Now: s.options.Clock.Now, Log: s.options.Log,
		Accounts: struct {
			*session.Accounts
			*presence.Service
		}{s.router.Accounts, s.presence},
		JWT: jwtConfig(set), NoBinding: set.NoChannelBinding,
	})
	if err != nil {
		return err
	}
	s.onStop(s.auth.Close)
	s.run(s.auth.Run)

	s.c2s = &c2s.Server{
		Router: s.router, Presence: s.presence, Auth: s.auth, AllowPlaintext: set.AllowPlaintext, AllowLegacyAuth: set.AllowLegacyAuth,
	}
	c2s.Register(s.router)
	s.run(func(ctx context.Context) { s.c2s.Run(ctx, s.options.Clock) })
	return nil
}

func jwtConfig(set config.Settings) auth.JWTConfig {
	return auth.JWTConfig{
		KeyFile: set.JWTKeyFile, JWKSURL: set.JWTJWKSURL, Issuer: set.JWTIssuer, Audience: set.JWTAudience,
		Algorithms: set.JWTAlgorithms, PasswordAccounts: set.JWTPasswordAccounts,
	}
}
