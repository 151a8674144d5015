package promise

import (
	"database/sql"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

type layout struct {
	nodes    int
	archive  bool
	database testenv.Start // nil for SQLite
}

// service is the processes under test.
type service struct {
	t     *testing.T
	db    *testenv.Server
	nodes []*xmpptest.Process
}

func start(t *testing.T, l layout) *service {
	s := &service{t: t}
	var db, nats string
	if l.database != nil {
		s.db = l.database(t)
		db = s.db.URL(t)
	}
	if l.nodes > 1 {
		nats = testenv.NATS(t).URL()
	}
	settings := xmpptest.Set(func(set *config.Settings) {
		set.DB, set.NATS = db, nats
		set.Limit.ResumeTimeout = time.Second // so that sessions expire, with messages in them
		set.Limit.OfflineMessages = 5         // so that some are refused
		if !l.archive {
			set.Disabled = append(set.Disabled, "archive")
		}
	})
	for range l.nodes {
		s.nodes = append(s.nodes, xmpptest.StartProcess(t, settings, xmpptest.Unthrottled(), xmpptest.Mutual(accounts()...)))
	}
	s.awaitNodes(nil)
	return s
}

func (s *service) addrs() (all []string) {
	for _, node := range s.nodes {
		all = append(all, node.Settings.Listen)
	}
	return all
}

func (s *service) restart(node *xmpptest.Process) {
	node.Restart()
	s.awaitNodes(nil)
}

// awaitNodes waits until all nodes but the dead one, if any, count just each other.
func (s *service) awaitNodes(dead *xmpptest.Process) {
	if len(s.nodes) == 1 {
		return
	}
	living := slices.DeleteFunc(slices.Clone(s.nodes), func(node *xmpptest.Process) bool { return node == dead })
	for _, node := range living {
		xmpptest.Eventually(s.t, "the nodes agree on who is there", func() bool { return node.Metric("xmppd_cluster_nodes") == len(living) })
	}
}

// stall stops the database's server, or takes SQLite's lock as another writer would.
func (s *service) stall() (release func()) {
	if s.db != nil {
		s.db.Freeze()
		return s.db.Thaw
	}
	db, err := sql.Open("sqlite", filepath.Join(s.nodes[0].Settings.DataDir, "xmppd.db"))
	if err == nil {
		db.SetMaxOpenConns(1)
		_, err = db.Exec("PRAGMA busy_timeout = 30000; BEGIN IMMEDIATE")
	}
	if err != nil {
		s.t.Fatal(err)
	}
	return func() { _ = db.Close() }
}
