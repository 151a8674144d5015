package server

import (
	"context"
	"runtime"
	"time"

	"xmppd/internal/router"
	"xmppd/internal/store"
	"xmppd/internal/work"
)

func (s *Server) startPools() router.Pools {
	awaited := func(name string, workers int) *work.Pool {
		return work.New(name, workers, 1<<15, func() time.Duration { return s.limits.Get().QueueTimeout }, &s.metrics)
	}
	// No client waits for these, so their work stays worth doing.
	unhurried := func(name string, workers int) *work.Pool {
		return work.New(name, workers, 1<<18, func() time.Duration { return time.Hour }, &s.metrics)
	}
	pools := router.Pools{
		Login: awaited("login", store.LoadsAtOnce),
		SQL:   awaited("sql", 64),
		Wait:  awaited("wait", 256),
		CPU:   awaited("cpu", max(runtime.GOMAXPROCS(0)/2, 1)), // so that a flood of passwords leaves the loops room
		Lists: awaited("lists", max(runtime.GOMAXPROCS(0)/4, 1)),

		Redelivery: unhurried("redelivery", 8),
		Replay:     unhurried("replay", 8),
		LastItems:  unhurried("last-items", 16),
		Background: unhurried("background", 16),
	}
	s.onStop(func() {
		ctx, cancel := context.WithDeadline(context.Background(), s.lastWritesBy())
		defer cancel()
		for _, p := range pools.All() {
			p.Close(ctx)
		}
	})
	return pools
}
