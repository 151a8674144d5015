package testenv

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
)

// The account in a Server's URLs. It is no administrator, so read_only binds it.
const (
	User     = "xmppd"
	Password = "test-only-password"
)

// Server is a private MariaDB or MySQL on a loopback port. It ends with the test, even if the test process is killed.
// Only URL, Addr, Exec and Admin are safe for concurrent use.
type Server struct {
	*daemon
	brand     *brand
	port      int
	flags     []string
	databases atomic.Int64
}

// Start is MariaDB or MySQL.
type Start func(t testing.TB, flags ...string) *Server

// MariaDB starts a server with any further mariadbd flags. That takes a second or two, so share it among subtests.
func MariaDB(t testing.TB, flags ...string) *Server {
	t.Helper()
	return startServer(t, &mariaDB, flags)
}

// MySQL is MariaDB for Oracle's MySQL, with GTIDs on.
func MySQL(t testing.TB, flags ...string) *Server {
	t.Helper()
	return startServer(t, &oracleMySQL, flags)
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

func startServer(t testing.TB, b *brand, flags []string) *Server {
	t.Helper()
	s := &Server{daemon: newDaemon(t, b.find(t, b.server)), brand: b, port: FreePort(t), flags: flags}
	if err := os.CopyFS(s.path("data"), os.DirFS(b.emptyData(t))); err != nil {
		t.Fatal(err)
	}
	s.ready = func() bool { return s.exec("DO 1") == nil }
	s.Reconfigure()
	// Each server makes its own, so it must not be replicated.
	s.Exec(t, fmt.Sprintf("SET sql_log_bin = 0; CREATE USER %s@'%%' IDENTIFIED BY '%s'; GRANT ALL ON `test%%`.* TO %[1]s@'%%'", User, Password))
	return s
}

// Reconfigure shuts the server down cleanly, and starts it with these flags besides its first ones.
func (s *Server) Reconfigure(flags ...string) {
	s.t.Helper()
	s.end(syscall.SIGTERM)
	port := strconv.Itoa(s.port)
	s.args = slices.Concat(s.brand.common(s.dir), []string{
		"--bind-address=127.0.0.1", "--port=" + port, "--server-id=" + port, "--socket=" + s.path("socket"),
		"--skip-name-resolve", "--max-connections=500",
	}, s.brand.serveFlags, s.flags, flags)
	s.Restart()
}

// IsMySQL tells Oracle's server from MariaDB.
func (s *Server) IsMySQL() bool { return s.brand == &oracleMySQL }

// Program finds one that comes with the server, such as mysqldump or mariadb-dump.
func (s *Server) Program(t testing.TB, name string) string { return s.brand.find(t, name) }

// DataFile names a file in the server's data directory.
func (s *Server) DataFile(name string) string { return s.path("data/" + name) }

// Addr is the server's host and port. It stays the same across restarts.
func (s *Server) Addr() string { return loopback(s.port) }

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
	if err := s.exec(statements); err != nil {
		t.Fatalf("%.200s: %v", statements, err)
	}
}

// Admin is one session of the administrator, which keeps its locks until it is closed or the test ends.
func (s *Server) Admin(t testing.TB) *sql.DB {
	db := s.admin()
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { db.Close() })
	return db
}

func (s *Server) admin() *sql.DB {
	config := mysql.NewConfig()
	config.User, config.Net, config.Addr, config.MultiStatements = "root", "unix", s.path("socket"), true
	config.Logger = &mysql.NopLogger{}
	connector, _ := mysql.NewConnector(config) // nothing above can be refused
	return sql.OpenDB(connector)
}

func (s *Server) exec(statements string) error {
	db := s.admin()
	defer db.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	_, err := db.ExecContext(ctx, statements)
	return err
}
