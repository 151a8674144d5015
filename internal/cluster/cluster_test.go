package cluster_test

import (
	"testing"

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
