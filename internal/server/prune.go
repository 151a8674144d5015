package server

import (
	"context"
	"time"
)

const pruneEvery = time.Minute

// pruneLogs runs even if the archive is off, so that what it holds still expires.
func (s *Server) pruneLogs() {
	ticks, stop := s.options.Clock.NewTicker(pruneEvery) // before the start returns, so that no tick is missed
	s.run(func(ctx context.Context) {
		defer stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
			pushedOut, err := s.store.PruneLogs(ctx, s.options.Clock.Now())
			for range pushedOut {
				s.metrics.Limited.Inc("archive-bytes")
			}
			if err != nil && ctx.Err() == nil && s.store.Health().Writable {
				s.options.Log.Warn("cannot prune the archives", "error", err)
			}
		}
	})
}
