package testenv

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/testenv/daemon"
)

// The account in a Server's URLs. It is no administrator, so read_only binds it.
const (
	User     = "xmppd"
	Password = "test-only-password"
)

// Server is a private MariaDB or MySQL on a loopback port. It ends with the test, even if the test process is killed.
// Only URL, Addr, Exec and Admin are safe for concurrent use.
type Server struct {
	process
	Daemon *daemon.Database

	databases atomic.Int64
}

// Start is MariaDB or MySQL.
type Start func(t testing.TB, flags ...string) *Server

// MariaDB starts a server with any further mariadbd flags. That takes a second or two, so share it among subtests.
func MariaDB(t testing.TB, flags ...string) *Server {
	t.Helper()
	return startServer(t, daemon.MariaDB, flags)
}

// MySQL is MariaDB for Oracle's MySQL, with GTIDs on.
func MySQL(t testing.TB, flags ...string) *Server {
	t.Helper()
	return startServer(t, daemon.MySQL, flags)
}

// Databases are the servers that xmppd must work with, by name.
var Databases = map[string]Start{"MariaDB": MariaDB, "MySQL": MySQL}

// OnEachDatabase runs a parallel subtest for each of Databases.
func OnEachDatabase(t *testing.T, test func(*testing.T, Start)) {
	for name, start := range Databases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start)
		})
	}
}

func startServer(t testing.TB, brand *daemon.Brand, flags []string) *Server {
	t.Helper()
	d, err := daemon.StartDatabase(context.Background(), brand, "", slices.Concat(brand.Light, []string{"--max-connections=500"}, flags)...)
	check(t, err)
	s := &Server{process: own(t, d.Process), Daemon: d}
	// Each server makes its own, so it must not be replicated.
	s.Exec(t, fmt.Sprintf("SET sql_log_bin = 0; CREATE USER %s@'%%' IDENTIFIED BY '%s'; GRANT ALL ON `test%%`.* TO %[1]s@'%%'", User, Password))
	return s
}

// Reconfigure shuts the server down cleanly, and starts it with these flags besides its first ones.
func (s *Server) Reconfigure(flags ...string) {
	s.t.Helper()
	check(s.t, s.Daemon.Reconfigure(context.Background(), flags...))
}

// IsMySQL tells Oracle's server from MariaDB.
func (s *Server) IsMySQL() bool { return s.Daemon.Brand == daemon.MySQL }

// Program finds one that comes with the server, such as mysqldump or mariadb-dump.
func (s *Server) Program(t testing.TB, name string) string {
	t.Helper()
	path, err := s.Daemon.Brand.Find(name)
	check(t, err)
	return path
}

// DataFile names a file in the server's data directory.
func (s *Server) DataFile(name string) string { return s.Daemon.Path("data/" + name) }

// URL creates an empty database and returns its mysql:// URL. The databases are named test1, test2 and so on.
func (s *Server) URL(t testing.TB) string {
	t.Helper()
	name := fmt.Sprint("test", s.databases.Add(1))
	s.Exec(t, "CREATE DATABASE "+name)
	return fmt.Sprintf("mysql://%s:%s@%s/%s", User, Password, s.Addr(), name)
}

// Exec runs statements as the administrator.
func (s *Server) Exec(t testing.TB, statements string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := s.Daemon.Exec(ctx, statements); err != nil {
		t.Fatalf("%.200s: %v", statements, err)
	}
}

// Admin is one session of the administrator, which keeps its locks until it is closed or the test ends.
func (s *Server) Admin(t testing.TB) *sql.DB {
	db := s.Daemon.Admin()
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { db.Close() })
	return db
}
