package testenv

import (
	"context"
	"testing"

	"xmppd/internal/testenv/daemon"
)

// NATSServer is a private nats-server on a loopback port. It ends with the test, even if the test process is killed.
type NATSServer struct {
	process
	nats *daemon.NATS
}

// NATS starts a server, with settings in the format of its configuration file.
func NATS(t testing.TB, settings ...string) *NATSServer {
	t.Helper()
	nats, err := daemon.StartNATS(context.Background(), "", settings...)
	check(t, err)
	return &NATSServer{own(t, nats.Process), nats}
}

// Reload replaces the settings of the running server, and waits until they are in force.
func (s *NATSServer) Reload(settings ...string) {
	s.t.Helper()
	check(s.t, s.nats.Reload(settings...))
}

// URL is Addr as --nats takes it.
func (s *NATSServer) URL() string { return s.nats.URL() }
