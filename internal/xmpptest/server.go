// Package xmpptest lets a test talk XMPP to the real server, over real sockets:
//
//	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
//	ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
//	ana.Drop()
//	ben.Await(`<presence from="ana@localhost/desk" type="unavailable"/>`)
//
// Start runs the server in this process, and StartProcess runs the binary. Nothing sleeps to see whether a stanza
// comes: Client.Never proves absence with a round trip. It imports the server, so use it from external test packages.
package xmpptest

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"xmppd/internal/clock"
	"xmppd/internal/config"
	"xmppd/internal/server"
)

// Server is a server in this process. It stops when the test ends, and fails the test if it recovered from a panic.
type Server struct {
	Endpoint
	*server.Server
	Settings config.Settings
	Clock    *clock.Fake // with FakeClock
	// Stop stops the server early.
	Stop func()
}

// Start runs a server.
func Start(t testing.TB, options ...Option) *Server {
	t.Helper()
	p := prepare(t, options)
	s := &Server{Settings: p.Settings}
	now := clock.System
	if p.fakeClock {
		s.Clock = clock.NewFake()
		now = s.Clock
	}
	log := newLog(t)
	var err error
	s.Server, err = server.Start(context.Background(), p.Settings,
		server.Options{Log: slog.New(slog.NewTextHandler(log, nil)), Clock: now, Version: "test"})
	if err != nil {
		t.Fatal(err)
	}
	s.Stop = sync.OnceFunc(func() {
		s.Close()
		if n := s.Metrics().Panics.Load(); n > 0 {
			t.Errorf("the server recovered from %d panics", n)
		}
	})
	t.Cleanup(s.Stop)
	s.Endpoint = p.endpoint(t, Node{TCP: s.Addr(), DirectTLS: s.DirectTLSAddr(), WebSocket: s.WebSocketAddr(), Admin: s.AdminAddr(), Component: s.ComponentAddr()})
	return s
}

// Advance moves the fake clock. Timers that are due fire soon after, so await their effect.
func (s *Server) Advance(d time.Duration) { s.Clock.Advance(d) }

// Eventually polls for a state that no stanza announces.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 50 * time.Microsecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

// log keeps the start of a server's log, and shows it if the test fails.
type log struct {
	mu   sync.Mutex
	text []byte
}

func newLog(t testing.TB) *log {
	l := new(log)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("server log:\n%s", l)
		}
	})
	return l
}

func (l *log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.text) < 32<<10 {
		l.text = append(l.text, p...)
	}
	return len(p), nil
}

func (l *log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text)
}
