package server

import (
	"context"
	"crypto/tls"
	"fmt"

	"xmppd/c2s"
	"xmppd/internal/certs"
	"xmppd/internal/transport"
	"xmppd/internal/xep/hostmeta"
)

func (s *Server) listen(context.Context) (err error) {
	set := s.settings
	if s.certs, err = certs.Open(set.TLSCerts, set.TLSKeys, set.DataDir, set.Domains, s.options.Log); err != nil {
		return err
	}
	s.run(func(ctx context.Context) { s.certs.Watch(ctx, s.options.Clock) })
	if err := s.shareTicketKeys(); err != nil {
		return err
	}

	s.engine, err = transport.New(transport.Config{
		Loops: set.Loops, Accept: s.accept, Limits: s.limits, Budget: s.router.Budget, Metrics: &s.metrics,
		Clock: s.options.Clock, Log: s.options.Log, TLS: s.certs.TLSConfig(), ProxyFrom: set.ProxyFrom, ForwardedFrom: set.ForwardedFrom,
		Refusal: c2s.Refusal(set.Domains[0]), Overloaded: s.overloaded, HostMeta: hostmeta.Handler(set.WebSocketURL),
	})
	if err != nil {
		return err
	}
	s.onStop(s.closeStreams)
	s.fitHost()

	s.addrs = map[transport.Kind]string{}
	for kind, addr := range []string{
		transport.TCP: set.Listen, transport.DirectTLS: set.DirectTLSListen,
		transport.WebSocket: set.WebSocketListen, transport.SecureWebSocket: set.WebSocketTLSListen,
		transport.Backend: set.ComponentListen,
	} {
		if addr == "" {
			continue
		}
		bound, err := s.engine.Listen(addr, transport.Kind(kind))
		if err != nil {
			return fmt.Errorf("listen on %s: %w", addr, err)
		}
		s.addrs[transport.Kind(kind)] = bound.String()
	}
	warnOfListeners(set, s.options.Log)
	return nil
}

func (s *Server) accept(conn *transport.Conn) transport.Handler {
	if conn.Kind() == transport.Backend {
		return s.components.Accept(conn)
	}
	return s.c2s.Accept(conn)
}

// overloaded sheds new connections while their key derivation would come too late to be of use.
func (s *Server) overloaded() bool { return s.router.Pools.CPU.Saturation() >= 1 }

// Addr is where clients connect, or "" if nowhere.
func (s *Server) Addr() string { return s.addrs[transport.TCP] }

// DirectTLSAddr is where clients connect with TLS from the first byte, or "".
func (s *Server) DirectTLSAddr() string { return s.addrs[transport.DirectTLS] }

// WebSocketAddr is the plain WebSocket listener, or "".
func (s *Server) WebSocketAddr() string { return s.addrs[transport.WebSocket] }

// WebSocketTLSAddr is the secure one, or "".
func (s *Server) WebSocketTLSAddr() string { return s.addrs[transport.SecureWebSocket] }

// Pipe connects a client in memory, as transport.Engine.Pipe does.
func (s *Server) Pipe(receive func([]byte), closed func()) *transport.Pipe {
	return s.engine.Pipe(receive, closed)
}

// Certificate returns, in DER, the certificate that a client of domain is shown.
func (s *Server) Certificate(domain string) ([]byte, error) {
	cert, err := s.certs.TLSConfig().GetCertificate(&tls.ClientHelloInfo{ServerName: domain})
	if err != nil {
		return nil, err
	}
	return cert.Certificate[0], nil
}
