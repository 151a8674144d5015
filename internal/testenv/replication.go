package testenv

import (
	"fmt"
	"testing"
)

// Replicated starts a primary, and a read-only replica that follows it by GTID.
func Replicated(t testing.TB, start Start) (primary, replica *Server) {
	t.Helper()
	primary, replica = start(t, "--log-bin=binlog"), start(t, "--log-bin=binlog")
	primary.Exec(t, fmt.Sprintf("CREATE USER replica@'%%' IDENTIFIED BY '%s'; GRANT REPLICATION SLAVE ON *.* TO replica@'%%'", Password))
	replica.Exec(t, "SET GLOBAL read_only = 1; "+fmt.Sprintf(replica.brand.follow, primary.port, "replica", Password)+"; START REPLICA")
	return primary, replica
}

// CatchUp waits until the replica has all that its primary has committed.
func (s *Server) CatchUp(t testing.TB, primary *Server) {
	t.Helper()
	from, to := primary.admin(), s.admin()
	defer from.Close()
	defer to.Close()
	var position string
	var reached bool
	err := from.QueryRow(s.brand.position).Scan(&position)
	if err == nil {
		err = to.QueryRow(s.brand.reached, position).Scan(&reached)
	}
	if !reached {
		t.Fatalf("the replica has not reached %s: %v\n%s", position, err, s.log())
	}
}

// Promote makes a replica a primary.
func (s *Server) Promote(t testing.TB) {
	t.Helper()
	s.Exec(t, "STOP REPLICA; RESET REPLICA ALL; SET GLOBAL read_only = 0")
}
