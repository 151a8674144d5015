package store

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"syscall"
)

const sqliteName = "xmppd.db"

// sqliteFile has one connection that writes, so that this process's writers queue instead of polling for the lock.
type sqliteFile struct {
	path           string
	reader, writer *sql.DB
}

func openSQLite(dir string, readOnly bool) (backend, error) {
	if dir == "" {
		return nil, errors.New("name a data directory or a MySQL URL")
	}
	if readOnly && !HasSQLite(dir) {
		return nil, fmt.Errorf("%w: there is no %s in %s", ErrEmpty, sqliteName, dir)
	}
	path, err := filepath.Abs(filepath.Join(dir, sqliteName))
	if err == nil && !readOnly {
		err = createPrivate(path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot create the database: %w", err)
	}
	// The busy timeout is short as it ignores contexts; Store.retry does the longer waiting.
	dsn := (&url.URL{Scheme: "file", Path: path}).String() + "?_pragma=busy_timeout(100)&_pragma=synchronous(FULL)" +
		"&_pragma=fullfsync(1)&_pragma=journal_size_limit(67108864)"
	if readOnly {
		dsn += "&mode=ro"
	}
	f := &sqliteFile{path: path}
	if f.reader, err = sql.Open("sqlite", dsn); err != nil {
		return nil, err
	}
	if f.writer, err = sql.Open("sqlite", dsn+"&_pragma=cache_size(-16384)"); err != nil {
		return nil, errors.Join(err, f.reader.Close())
	}
	f.reader.SetMaxOpenConns(4)
	f.reader.SetMaxIdleConns(4)
	f.writer.SetMaxOpenConns(1)
	return f, nil
}

// createPrivate makes the file if it is missing. SQLite gives its side files the same mode and owner.
// An existing file is not opened: closing it would drop every lock that this process holds on it.
func createPrivate(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	if err := file.Close(); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	info, err := dir.Stat()
	if err != nil {
		return err
	}
	// "sudo xmppd user add" must not leave a file that the service cannot open.
	if owner, ok := info.Sys().(*syscall.Stat_t); ok && os.Geteuid() == 0 && owner.Uid != 0 {
		if err := os.Lchown(path, int(owner.Uid), int(owner.Gid)); err != nil {
			return err
		}
	}
	return dir.Sync()
}

func (f *sqliteFile) pool(write bool) (*sql.DB, error) {
	if write {
		return f.writer, nil
	}
	return f.reader, nil
}

func (f *sqliteFile) suspect(bool)   {}
func (f *sqliteFile) health() Health { return Health{Up: true, Writable: true, Host: f.path} }
func (f *sqliteFile) close() error   { return errors.Join(f.reader.Close(), f.writer.Close()) }

// HasSQLite reports whether a data directory holds a database, or may and cannot be looked into.
func HasSQLite(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, sqliteName))
	return !errors.Is(err, fs.ErrNotExist)
}
