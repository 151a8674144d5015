package server

import "xmppd/internal/router"

func (s *Server) Pools() router.Pools { return s.router.Pools }

func (s *Server) Router() *router.Router { return s.router }
