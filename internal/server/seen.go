package server

import (
	"context"
	"time"
)

// saveLastSeen ends after the pools have, so messages come first, and it has the rest of a drain's time.
func (s *Server) saveLastSeen(ctx context.Context) {
	s.seen.Run(ctx, s.options.Clock)
	by := time.Now().Add(s.limits.Get().SQLTimeout)
	if end := s.drainEnd.Load(); end != nil {
		by = *end
	}
	ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), by)
	defer cancel()
	if err := s.seen.Close(ctx); err != nil {
		s.options.Log.Warn("some users will count as last seen when this node last wrote to the database", "error", err)
	}
}
