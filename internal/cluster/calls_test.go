package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/cluster/bus"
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

// mute is a node that answers nothing.
type mute struct{}

func (mute) Up(*bus.Link)             {}
func (mute) Record(*bus.Link, []byte) {}
func (mute) Down(*bus.Link)           {}
func (mute) Tick(time.Time)           {}

func TestOnlyANodeThatSaysGoodbyeLeavesAnAnswerComplete(t *testing.T) {
	for _, goodbye := range []bool{true, false} {
		url := testenv.NATS(t).URL()
		asker := startRigs(t, url, 1)[0]
		other := bus.New(bus.Config{
			URL: url, Prefix: "test", Handler: mute{}, About: func() bus.About { return bus.About{} }, Log: asker.cfg.Router.Log,
		})
		if err := other.Start(t.Context()); err != nil {
			t.Fatal(err)
		}
		stop := sync.OnceFunc(other.Close)
		t.Cleanup(stop)
		asker.await("the nodes have met", func() bool { return len(asker.all()) == 1 })

		wait := asker.ask(kindConfirm, nil)
		if goodbye {
			stop()
		} else {
			asker.all()[0].Break()
		}
		if _, all := wait(t.Context()); all != goodbye {
			t.Errorf("goodbye %v: complete %v", goodbye, all)
		}
	}
}
