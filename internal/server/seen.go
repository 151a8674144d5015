package server

import "context"

// saveLastSeen ends after the pools have, so messages come first, and it has the rest of a drain's time.
func (s *Server) saveLastSeen(ctx context.Context) {
	s.seen.Run(ctx, s.options.Clock)
	ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), s.lastWritesBy())
	defer cancel()
	if err := s.seen.Close(ctx); err != nil {
		s.options.Log.Warn("some users will count as last seen when this node last wrote to the database", "error", err)
	}
}
