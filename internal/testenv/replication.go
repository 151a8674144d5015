package testenv

import (
	"fmt"
	"testing"

	"xmppd/internal/testenv/daemon"
)

// dialects are each brand's words for replication.
var dialects = map[*daemon.Brand]struct {
	follow   string // makes a replica; it takes the primary's port, a user and a password
	position string // a query for what a primary has committed
	reached  string // a query that takes a position, and says whether a replica has applied it within a minute
}{
	daemon.MariaDB: {
		follow: "CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = %d, MASTER_USER = '%s', MASTER_PASSWORD = '%s'," +
			" MASTER_USE_GTID = slave_pos",
		position: "SELECT @@gtid_binlog_pos",
		reached:  "SELECT MASTER_GTID_WAIT(?, 60) = 0",
	},
	daemon.MySQL: {
		follow: "CHANGE REPLICATION SOURCE TO SOURCE_HOST = '127.0.0.1', SOURCE_PORT = %d, SOURCE_USER = '%s', SOURCE_PASSWORD = '%s'," +
			" SOURCE_AUTO_POSITION = 1, GET_SOURCE_PUBLIC_KEY = 1",
		position: "SELECT @@global.gtid_executed",
		reached:  "SELECT WAIT_FOR_EXECUTED_GTID_SET(?, 60) = 0",
	},
}

// Replicated starts a primary, and a read-only replica that follows it by GTID.
func Replicated(t testing.TB, start Start) (primary, replica *Server) {
	t.Helper()
	primary, replica = start(t, "--log-bin=binlog"), start(t, "--log-bin=binlog")
	primary.Exec(t, fmt.Sprintf("CREATE USER replica@'%%' IDENTIFIED BY '%s'; GRANT REPLICATION SLAVE ON *.* TO replica@'%%'", Password))
	follow := fmt.Sprintf(dialects[replica.Daemon.Brand].follow, primary.Daemon.Port(), "replica", Password)
	replica.Exec(t, "SET GLOBAL read_only = 1; "+follow+"; START REPLICA")
	return primary, replica
}

// CatchUp waits until the replica has all that its primary has committed.
func (s *Server) CatchUp(t testing.TB, primary *Server) {
	t.Helper()
	from, to := primary.Daemon.Admin(), s.Daemon.Admin()
	defer from.Close()
	defer to.Close()
	dialect := dialects[s.Daemon.Brand]
	var position string
	var reached bool
	err := from.QueryRow(dialect.position).Scan(&position)
	if err == nil {
		err = to.QueryRow(dialect.reached, position).Scan(&reached)
	}
	if !reached {
		t.Fatalf("the replica has not reached %s: %v\n%s", position, err, s.Daemon.Log())
	}
}

// Promote makes a replica a primary.
func (s *Server) Promote(t testing.TB) {
	t.Helper()
	s.Exec(t, "STOP REPLICA; RESET REPLICA ALL; SET GLOBAL read_only = 0")
}
