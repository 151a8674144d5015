package store

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"strings"
	"time"
)

// format is the storage format that this release reads and writes. migrations/*/N.sql leads from N-1 to N.
const format = 2

//go:embed migrations
var migrations embed.FS

// ownedTables hold rows of one account each, under its id in "owner".
var ownedTables = []string{"contacts", "blocked", "messages", "documents", "tokens", "activity", "visitors"}

var tables = append([]string{"accounts", "tombstones", "secrets", "changes", "runs"}, ownedTables...)

// migrationTimeout includes waiting for another node that migrates.
const migrationTimeout = time.Hour

// migrate writes nothing unless the format is older than ours.
func (s *Store) migrate(ctx context.Context) error {
	var found int
	err := s.read(ctx, func(t *tx) (err error) {
		found, err = t.format()
		return err
	})
	if err != nil || found == format {
		return err
	}
	return s.retry(ctx, migrationTimeout, true, func(t *tx) error {
		if !s.Shared() {
			if err := t.exec("PRAGMA journal_mode = WAL"); err != nil {
				return err
			}
			return t.atomically(s.upgrade)
		}
		t.spoilt = true // closing the connection releases the lock
		for locked := 0; locked != 1; {
			if err := t.get("SELECT GET_LOCK(CONCAT('xmppd ', LEFT(DATABASE(), 50)), 10)", nil, &locked); err != nil {
				return err
			}
		}
		return s.upgrade(t)
	})
}

// upgrade runs under a lock that keeps other processes out.
func (s *Store) upgrade(t *tx) error {
	found, err := t.format()
	if err == nil && found == 0 {
		err = t.claim()
	}
	if err != nil {
		return err
	}
	for next := found + 1; next <= format; next++ {
		script, err := migrations.ReadFile(fmt.Sprintf("migrations/%s/%d.sql", t.name, next))
		if err != nil {
			return err
		}
		for statement := range strings.SplitSeq(strings.TrimSpace(string(script)), ";\n") {
			if err := t.exec(statement); err != nil {
				return fmt.Errorf("migrating to storage format %d: %w", next, err)
			}
		}
		if err := t.exec("INSERT INTO xmppd_format (version) VALUES (?)", next); err != nil {
			return err
		}
		s.log.Info("database migrated", "format", next)
	}
	return nil
}

// claim marks the database as ours, unless something else already uses the names of our tables.
func (t *tx) claim() error {
	var ours, theirs int
	if err := t.get(t.hasTable, args{"xmppd_format"}, &ours); err != nil || ours > 0 {
		return err
	}
	for _, table := range tables {
		if err := t.get(t.hasTable, args{table}, &theirs); err != nil {
			return err
		}
		if theirs > 0 {
			return fmt.Errorf("the database has a table %q that xmppd did not make; give xmppd an empty database", table)
		}
	}
	return t.exec("CREATE TABLE xmppd_format (version INTEGER NOT NULL PRIMARY KEY)")
}

// format returns 0 for an empty database, and an error for one that is newer than this release.
func (t *tx) format() (int, error) {
	var exists, found int
	if err := t.get(t.hasTable, args{"xmppd_format"}, &exists); err != nil || exists == 0 {
		return 0, err
	}
	if err := t.get("SELECT COALESCE(MAX(version), 0) FROM xmppd_format", nil, &found); err != nil {
		return 0, err
	}
	if found > format {
		return 0, fmt.Errorf("the database has storage format %d, from a newer xmppd; this one knows up to %d "+
			"and has left it untouched", found, format)
	}
	return found, nil
}

func (s *Store) checkFormat(ctx context.Context, b backend) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout())
	defer cancel()
	return (&tx{dialect: s.dialect, ctx: ctx}).run(b, false, func(t *tx) error {
		found, err := t.format()
		if err == nil && found != format {
			return errors.New("the new URL does not lead to a database that this release has set up; restart to use it")
		}
		return err
	})
}
