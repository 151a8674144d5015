package testenv

import (
	"context"
	"testing"

	"xmppd/internal/testenv/daemon"
)

// process is a server that belongs to a test, which fails if the server cannot do as it is told.
type process struct {
	t testing.TB
	p *daemon.Process
}

// own has p end with the test.
func own(t testing.TB, p *daemon.Process) process {
	t.Cleanup(p.Close)
	return process{t, p}
}

// Addr is the server's host and port. It stays the same across restarts.
func (s process) Addr() string { return s.p.Addr() }

// Restart kills the server if it runs, starts it with the same data and port, and waits until it serves.
func (s process) Restart() {
	s.t.Helper()
	check(s.t, s.p.Start(context.Background())) // not the test's, which is over in a cleanup
}

// Kill ends the server as a crash would, and waits until it is gone.
func (s process) Kill() { s.p.Kill() }

// Freeze stops the server with its connections open, and waits until all of its threads have stopped.
func (s process) Freeze() {
	s.t.Helper()
	check(s.t, s.p.Freeze())
}

// Thaw undoes Freeze.
func (s process) Thaw() {
	s.t.Helper()
	check(s.t, s.p.Thaw())
}
