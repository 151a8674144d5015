package server

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"xmppd/c2s"
	"xmppd/internal/stanza"
	"xmppd/internal/transport"
)

const (
	leastDrainRate = 1000 // users a second, which one other node can take in
	lingerTimeout  = time.Second
)

var errShutdown = stanza.StreamError{Condition: "system-shutdown"}

// DrainTimeout is the time that Drain aims to take at most.
func (s *Server) DrainTimeout() time.Duration { return s.reloaded.Load().DrainTimeout }

// Drain stops the server gently: its clients leave at a steady pace, so that they do not all log in elsewhere at
// once. A third of DrainTimeout is kept for pending writes. When ctx ends, the clients that are left go together.
func (s *Server) Drain(ctx context.Context) {
	defer s.Close()
	s.stepAside() // a successor may start on the same data meanwhile
	s.drainEnd.Store(new(time.Now().Add(s.DrainTimeout())))
	ctx, cancel := context.WithTimeout(ctx, s.DrainTimeout()*2/3)
	defer cancel()
	why := errShutdown
	if host := s.reloaded.Load().DrainRedirect; host != "" {
		why = stanza.StreamError{Condition: "see-other-host", Host: host} // RFC 6120 §4.9.3.19
	}
	users := s.metrics.Users.Load()
	s.options.Log.Info("draining", "users", users, "with", why.Condition, "timeout", s.DrainTimeout())
	s.shutDoor(why)

	perSecond := max(float64(users)/(s.DrainTimeout().Seconds()*0.6), leastDrainRate)
	pace := rate.NewLimiter(rate.Limit(perSecond), int(perSecond/20))
	var moving sync.WaitGroup
	for u := range s.router.Directory.Users {
		if u.Local() {
			_ = pace.Wait(ctx) // fails at once when time is up
			s.dismiss(u, why, &moving)
		}
	}
	moving.Wait()                  // for stanzas that are being handled, which SQLTimeout bounds
	s.components.Stop(errShutdown) // last, so that they see their users go

	// Closing a socket that has unread input resets it, and the stream error could be lost. So let the clients close first.
	ctx, cancel = context.WithTimeout(ctx, lingerTimeout)
	defer cancel()
	poll := rate.NewLimiter(100, 1)
	for s.engine.Stats().Connections > 0 && poll.Wait(ctx) == nil {
	}
}

// lastWritesBy is the end of the drain, or without one the time of one SQL call from now.
func (s *Server) lastWritesBy() time.Time {
	if end := s.drainEnd.Load(); end != nil {
		return *end
	}
	return time.Now().Add(s.limits.Get().SQLTimeout)
}

// Unsaved counts the messages that a drain has lost, or would lose if the process ended now.
func (s *Server) Unsaved() int { return s.log.Unsaved() }

// shutDoor lets no further session begin.
func (s *Server) shutDoor(why stanza.StreamError) {
	s.draining.Store(true)
	if s.cluster != nil {
		s.cluster.Drain()
	}
	s.engine.StopAccepting()
	s.c2s.Stop(why)
	s.engine.Each(func(h transport.Handler) { c2s.Dismiss(h, why) })
}

// closeStreams ends every session, detached ones too, so that their messages are stored before the pools stop.
func (s *Server) closeStreams() {
	s.shutDoor(errShutdown)
	for u := range s.router.Directory.Users {
		s.presence.Disconnect(u.JID(), errShutdown)
	}
	s.components.Stop(errShutdown)
	s.engine.Close()
}
