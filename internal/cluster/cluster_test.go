package cluster_test

import (
	"fmt"
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
	"xmppd/internal/xmpptest/model"
)

func startNodes(t *testing.T, n int, accounts xmpptest.Option) (nodes []*xmpptest.Server, all xmpptest.Endpoint) {
	t.Helper()
	db := testenv.MariaDB(t).URL(t)
	bus, err := natsserver.NewServer(&natsserver.Options{Host: "127.0.0.1", Port: natsserver.RANDOM_PORT, NoSigs: true, NoLog: true})
	if err != nil {
		t.Fatal(err)
	}
	bus.Start()
	t.Cleanup(bus.Shutdown)
	if !bus.ReadyForConnections(xmpptest.Patience) {
		t.Fatal("NATS did not start")
	}
	var endpoints []xmpptest.Endpoint
	for range n {
		node := xmpptest.Start(t, accounts, xmpptest.Database(db), xmpptest.Unthrottled(),
			xmpptest.Set(func(s *config.Settings) { s.NATS = bus.ClientURL() }))
		nodes, endpoints = append(nodes, node), append(endpoints, node.Endpoint)
	}
	return nodes, xmpptest.Across(t, endpoints...)
}

func TestInvariantHoldsAcrossThreeNodes(t *testing.T) {
	_, all := startNodes(t, 3, model.Accounts())
	m := model.New(t, all, 1)
	for round := range 5 {
		t.Log(fmt.Sprint("round ", round))
		m.Play(40)
		m.Check()
	}
}
