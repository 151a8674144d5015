package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"xmppd/internal/testenv"
)

// stall leaves a node heard, but stops it from handling records once a contact of its user has logged in elsewhere.
func (c *client) stall() (resume func()) {
	c.User().Lock()
	resume = sync.OnceFunc(c.User().Unlock)
	c.at.t.Cleanup(resume)
	return resume
}

func TestLoginsThatWaitForASlowNodeHoldNoWorker(t *testing.T) {
	nodes := startRigs(t, testenv.NATS(t).URL(), 2)
	resume := nodes[1].online("ben", "ana").stall()
	ana, routes := nodes[0].online("ana", "ben"), nodes[0].cfg.Router

	const logins = 10 // more than there are workers
	var confirmed atomic.Int64
	for range logins {
		routes.Start(routes.Confirm(ana.Session), func(error) { confirmed.Add(1) })
	}
	ahead := make(chan int64)
	routes.Pools.Wait.Submit(func(context.Context) { ahead <- confirmed.Load() })
	if n := <-ahead; n > 0 {
		t.Errorf("other work had to wait for %d of them", n)
	}
	resume()
	nodes[0].await("all are confirmed", func() bool { return confirmed.Load() == logins })
}
