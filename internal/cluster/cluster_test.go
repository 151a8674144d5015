package cluster_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
	"xmppd/internal/xmpptest/model"
)

var seeds = flag.Uint64("seeds", 1, "how many seeds the model of presence plays")

// The nodes run in this process, where the race detector sees them. e2e/cluster runs the binary.
func TestInvariantHoldsAcrossThreeNodes(t *testing.T) {
	mariaDB := testenv.MariaDB(t)
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			db, bus := mariaDB.URL(t), testenv.NATS(t)
			var nodes []xmpptest.Endpoint
			for range 3 {
				node := xmpptest.Start(t, append(model.Cast(), xmpptest.Database(db), xmpptest.Unthrottled(),
					xmpptest.Set(func(s *config.Settings) { s.NATS = bus.URL() }))...)
				nodes = append(nodes, node.Endpoint)
			}
			m := model.New(t, xmpptest.Across(t, nodes...), seed)
			for range 20 {
				m.Play(10)
				m.Check()
			}
		})
	}
}

func TestNodeSignsTheRollUntilItStops(t *testing.T) {
	db, bus := xmpptest.Database(testenv.MariaDB(t).URL(t)), testenv.NATS(t)
	joined := xmpptest.Set(func(s *config.Settings) { s.NATS = bus.URL() })
	stays, stops := xmpptest.Start(t, db, joined), xmpptest.Start(t, db, joined)
	signed := func(want ...account.Reach) func() bool {
		return func() bool {
			signs, err := stays.Store().Signs(t.Context())
			return err == nil && slices.EqualFunc(signs, want, func(s account.Sign, reach account.Reach) bool { return s.Reach == reach })
		}
	}
	xmpptest.Eventually(t, "both reach another node", signed(account.ReachesNodes, account.ReachesNodes))
	stops.Stop()
	xmpptest.Eventually(t, "one is left", signed(account.ReachesNATS))
}
