package server

import (
	"context"

	"xmppd/internal/component"
	"xmppd/internal/config"
	"xmppd/internal/transport"
)

func (s *Server) addComponents(context.Context) error {
	s.components = component.New(s.router, s.auth, s.run)
	s.components.SetSecrets(secrets(s.settings))
	return nil
}

func secrets(set config.Settings) map[string]string {
	byDomain := map[string]string{}
	for _, c := range set.Components {
		byDomain[c.Domain] = c.Secret
	}
	return byDomain
}

// ComponentAddr is where components connect, or "".
func (s *Server) ComponentAddr() string { return s.addrs[transport.Backend] }
