package server

import (
	"context"

	"xmppd/internal/xep/ping"
)

// addExtensions is the one place where an extension is switched on.
func (s *Server) addExtensions(context.Context) error {
	ping.Register(s.router)
	return nil
}
