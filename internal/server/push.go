package server

import (
	"slices"

	"xmppd/internal/webhook"
	"xmppd/internal/xep/push"
)

func (s *Server) addPush() {
	r, set := s.router, s.settings
	s.run(push.Register(r.Handlers, r.Events, push.Config{
		WithSender: slices.Contains(set.PushIncludes, "sender"), WithBody: slices.Contains(set.PushIncludes, "body"),
		Webhook: webhook.Config{URL: set.PushWebhookURL, Secret: set.WebhookSecret, Version: s.options.Version, Now: r.Now},
		Router:  r, Store: s.store, Presence: s.presence, Directory: r.Directory, Accounts: r.Accounts, Background: r.Pools.Background,
		Limits: s.limits, Metrics: &s.metrics, Clock: s.options.Clock, Log: r.Log,
	}).Run)
}
