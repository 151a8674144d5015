package cluster_test

import (
	"slices"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
	"xmppd/internal/xmpptest/model"
)

// The nodes run in this process, where the race detector sees them. e2e/cluster runs the binary.
func TestInvariantHoldsAcrossThreeNodes(t *testing.T) {
	db, bus := testenv.MariaDB(t).URL(t), testenv.NATS(t)
	var nodes []xmpptest.Endpoint
	for range 3 {
		node := xmpptest.Start(t, model.Accounts(), xmpptest.Database(db), xmpptest.Unthrottled(),
			xmpptest.Set(func(s *config.Settings) { s.NATS = bus.URL() }))
		nodes = append(nodes, node.Endpoint)
	}
	m := model.New(t, xmpptest.Across(t, nodes...), 1)
	for range 10 {
		m.Play(20)
		m.Check()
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
