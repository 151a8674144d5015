package peers

import (
	"context"
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
)

// The account that the XMPP servers use. The server listens on loopback only and holds nothing but made-up users.
const (
	sqlUser     = "bench"
	sqlPassword = "bench"
)

// MariaDB is a database server whose data outlives it.
type MariaDB struct {
	*Process
	Port int
	dir  string
}

// StartMariaDB starts a server on the data in dir, which it creates if need be.
func StartMariaDB(ctx context.Context, dir string) (*MariaDB, error) {
	port, err := FreePort()
	if err != nil {
		return nil, err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	m := &MariaDB{Port: port, dir: dir}
	if _, err := os.Stat(filepath.Join(dir, "data")); err != nil {
		if err := m.install(ctx); err != nil {
			return nil, err
		}
	}
	return m, m.start(ctx)
}

func (m *MariaDB) flags(more ...string) []string {
	flags := []string{"--no-defaults", "--datadir=" + filepath.Join(m.dir, "data"), "--tmpdir=" + m.dir}
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	return append(flags, more...)
}

func (m *MariaDB) install(ctx context.Context) error {
	program, err := find("mariadb-install-db", "mariadb-server")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(m.dir, 0o700); err != nil {
		return err
	}
	if out, err := exec.CommandContext(ctx, program, m.flags("--skip-test-db", "--force")...).CombinedOutput(); err != nil {
		os.RemoveAll(filepath.Join(m.dir, "data"))
		return fmt.Errorf("mariadb-install-db: %w\n%s", err, out)
	}
	return nil
}

func (m *MariaDB) start(ctx context.Context) error {
	program, err := find("mariadbd", "mariadb-server")
	if err != nil {
		return err
	}
	grant := filepath.Join(m.dir, "grant.sql")
	statements := fmt.Sprintf("CREATE USER IF NOT EXISTS %s@'127.0.0.1' IDENTIFIED BY '%s';\nGRANT ALL ON *.* TO %[1]s@'127.0.0.1';\n",
		sqlUser, sqlPassword)
	if err := os.WriteFile(grant, []byte(statements), 0o600); err != nil {
		return err
	}
	// The socket's path is relative to the data, because a whole one can be too long.
	cmd := exec.Command(program, m.flags("--socket=socket", "--init-file="+grant, "--bind-address=127.0.0.1",
		"--port="+strconv.Itoa(m.Port), "--skip-name-resolve", "--innodb-buffer-pool-size=1G",
		"--innodb-log-file-size=512M", "--character-set-server=utf8mb4")...)
	process, err := Start(ctx, cmd, loopback(m.Port), filepath.Join(m.dir, "log"))
	if err != nil {
		return err
	}
	m.Process = process
	return m.await(ctx, func() error { return m.Exec(ctx, "", "DO 1") })
}

// Restart kills the server and, after a pause, starts it on the same port.
func (m *MariaDB) Restart(ctx context.Context, pause time.Duration) error {
	m.Kill()
	time.Sleep(pause)
	return m.start(ctx)
}

// URL names a database as xmppd's --db does.
func (m *MariaDB) URL(database string) string {
	return fmt.Sprintf("mysql://%s:%s@%s/%s", sqlUser, sqlPassword, loopback(m.Port), database)
}

// Open connects to a database, or to none if the name is empty.
func (m *MariaDB) Open(database string) (*sql.DB, error) {
	config := mysql.NewConfig()
	config.User, config.Passwd, config.Net, config.Addr, config.DBName = sqlUser, sqlPassword, "tcp", loopback(m.Port), database
	config.MultiStatements, config.InterpolateParams, config.Logger = true, true, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(connector), nil
}

// Exec runs statements in a database.
func (m *MariaDB) Exec(ctx context.Context, database, statements string) error {
	db, err := m.Open(database)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, statements)
	return err
}

// Recreate makes an empty database, dropping any that has the name.
func (m *MariaDB) Recreate(ctx context.Context, database string) error {
	return m.Exec(ctx, "", fmt.Sprintf("DROP DATABASE IF EXISTS `%s`; CREATE DATABASE `%[1]s`", database))
}

// inserter writes rows of text to one table, many in a statement.
type inserter struct {
	db      *sql.DB
	into    string // the table and its columns
	columns int
	values  []any
	err     error // the first one
}

func (in *inserter) add(ctx context.Context, row ...string) {
	in.columns = len(row)
	for _, value := range row {
		in.values = append(in.values, value)
	}
	if len(in.values) >= 30_000 {
		in.err = in.flush(ctx)
	}
}

func (in *inserter) flush(ctx context.Context) error {
	values := in.values
	in.values = in.values[:0]
	if in.err != nil || len(values) == 0 {
		return in.err
	}
	rows := strings.Repeat(",(?"+strings.Repeat(",?", in.columns-1)+")", len(values)/in.columns)
	_, err := in.db.ExecContext(ctx, "INSERT INTO "+in.into+" VALUES "+rows[1:], values...)
	return err
}
