package peers

import (
	"context"
	"database/sql"
	"fmt"
	"strings"

	"github.com/go-sql-driver/mysql"

	"xmppd/internal/testenv/daemon"
)

// The account that the XMPP servers use. The server listens on loopback only and holds nothing but made-up users.
const (
	sqlUser     = "bench"
	sqlPassword = "bench"
)

// Database is a server that has the account.
type Database struct{ *daemon.Database }

// StartMariaDB starts the benchmarks' server on the data in dir, which outlives it. It is as durable as in production.
func StartMariaDB(ctx context.Context, dir string) (_ *Database, err error) {
	server, err := daemon.StartDatabase(ctx, daemon.MariaDB, dir,
		"--innodb-buffer-pool-size=1G", "--innodb-log-file-size=512M", "--character-set-server=utf8mb4")
	if err != nil {
		return nil, err
	}
	defer server.CloseIf(&err)
	return Use(ctx, server)
}

// Use gives a running server the account.
func Use(ctx context.Context, server *daemon.Database) (*Database, error) {
	const grant = "CREATE USER IF NOT EXISTS %s@'127.0.0.1' IDENTIFIED BY '%s'; GRANT ALL ON *.* TO %[1]s@'127.0.0.1'"
	if err := server.Exec(ctx, fmt.Sprintf(grant, sqlUser, sqlPassword)); err != nil {
		return nil, err
	}
	return &Database{server}, nil
}

// URL names a database as xmppd's --db does.
func (d *Database) URL(database string) string {
	return fmt.Sprintf("mysql://%s:%s@%s/%s", sqlUser, sqlPassword, d.Addr(), database)
}

// Open connects to a database.
func (d *Database) Open(database string) (*sql.DB, error) {
	config := mysql.NewConfig()
	config.User, config.Passwd, config.Net, config.Addr, config.DBName = sqlUser, sqlPassword, "tcp", d.Addr(), database
	config.MultiStatements, config.InterpolateParams, config.Logger = true, true, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(connector), nil
}

// ExecIn runs statements in a database.
func (d *Database) ExecIn(ctx context.Context, database, statements string) error {
	db, err := d.Open(database)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, statements)
	return err
}

// Recreate makes an empty database, dropping any that has the name.
func (d *Database) Recreate(ctx context.Context, database string) error {
	return d.Exec(ctx, fmt.Sprintf("DROP DATABASE IF EXISTS `%s`; CREATE DATABASE `%[1]s`", database))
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
