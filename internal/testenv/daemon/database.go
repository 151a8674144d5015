package daemon

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/go-sql-driver/mysql"
)

// Database is a MariaDB or MySQL server.
type Database struct {
	*Process
	Brand *Brand
	flags []string
}

// StartDatabase starts a server on the data in dir, which it creates if need be. With no dir the data is temporary.
// What flags leave alone is as the server's makers set it.
func StartDatabase(ctx context.Context, brand *Brand, dir string, flags ...string) (_ *Database, err error) {
	program, err := brand.Find(brand.server)
	if err != nil {
		return nil, err
	}
	p, err := New(program, dir)
	if err != nil {
		return nil, err
	}
	defer p.CloseIf(&err)
	d := &Database{Process: p, Brand: brand}
	if err := d.makeData(); err != nil {
		return nil, err
	}
	port := strconv.Itoa(d.Port())
	d.flags = slices.Concat(common(d.dir), []string{
		"--bind-address=127.0.0.1", "--port=" + port, "--server-id=" + port, "--socket=" + d.socket(), "--skip-name-resolve",
	}, brand.serveFlags, flags)
	d.Ready = func() error {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		return d.Exec(ctx, "DO 1")
	}
	return d, d.Reconfigure(ctx)
}

// makeData leaves alone the data of an earlier run.
func (d *Database) makeData() error {
	if _, err := os.Stat(d.Path("data")); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	empty, err := d.Brand.emptyData(d.program)
	if err != nil {
		return err
	}
	partial := d.Path("data.partial") // so that a copy that is cut short is not taken for data
	if err := os.RemoveAll(partial); err != nil {
		return err
	}
	if err := os.CopyFS(partial, os.DirFS(empty)); err != nil {
		return err
	}
	return os.Rename(partial, d.Path("data"))
}

// socket is not beside the data, whose path can be too long for one.
func (d *Database) socket() string { return filepath.Join(d.scratch, "socket") }

// Reconfigure shuts the server down cleanly, and starts it with these flags besides its first ones.
func (d *Database) Reconfigure(ctx context.Context, flags ...string) error {
	d.Stop()
	d.Args = slices.Concat(d.flags, flags)
	return d.Start(ctx)
}

// Admin connects as the administrator. The caller closes it.
func (d *Database) Admin() *sql.DB {
	config := mysql.NewConfig()
	config.User, config.Net, config.Addr, config.MultiStatements = "root", "unix", d.socket(), true
	config.Logger = &mysql.NopLogger{}
	connector, _ := mysql.NewConnector(config) // nothing above can be refused
	return sql.OpenDB(connector)
}

// Exec runs statements as the administrator.
func (d *Database) Exec(ctx context.Context, statements string) error {
	db := d.Admin()
	defer db.Close()
	_, err := db.ExecContext(ctx, statements)
	return err
}
