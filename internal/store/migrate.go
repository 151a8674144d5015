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
const format = 3

//go:embed migrations
var migrations embed.FS

// ownedTables hold rows of one account each, under its id in "owner". So do logTables.
var ownedTables = []string{"contacts", "blocked", "documents", "tokens", "activity", "visitors", "logs"}

var tables = append([]string{
	"accounts", "tombstones", "secrets", "changes", "runs", "entries", "waiting", "aliases", "discarded_logs", "log_clocks",
}, ownedTables...)

// migrationTimeout includes waiting for another node that migrates.
const migrationTimeout = time.Hour

// migrate writes nothing unless the format is older than ours.
func (s *Store) migrate(ctx context.Context, announce func(time.Duration)) error {
	found, err := s.format(ctx)
	if err != nil || found == format {
		return err
	}
	if announce != nil {
		announce(migrationTimeout)
	}
	return s.retry(ctx, migrationTimeout, true, func(t *tx) error {
		if !s.Shared() {
			if err := t.exec("PRAGMA journal_mode = WAL"); err != nil {
				return err
			}
			return t.atomically(s.upgrade)
		}
		if err := t.lockForMigration(); err != nil {
			return err
		}
		return s.upgrade(t)
	})
}

// lockForMigration does without the lock where there is none, as in Percona XtraDB Cluster. Nodes that start together
// then each run the statements, which are safe to repeat, and those that lose the race for a format's row look again.
func (t *tx) lockForMigration() error {
	t.spoilt = true // closing the connection releases the lock
	for locked := 0; locked != 1 && t.failed == nil; {
		if isDenial(t.get("SELECT GET_LOCK(CONCAT('xmppd ', LEFT(DATABASE(), 50)), 10)", nil, &locked)) {
			locked, t.failed = 1, nil
		}
	}
	return t.failed
}

func (s *Store) upgrade(t *tx) error {
	found, err := t.format()
	if err == nil && found == 0 {
		err = s.claim(t)
	} else if err == nil && found < 3 {
		err = t.roomForLogs()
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
		s.created = s.created || next == 1
		s.log.Info("database migrated", "format", next)
	}
	return nil
}

// format also fails for a database that xmppd must not move into.
func (s *Store) format(ctx context.Context) (found int, err error) {
	err = s.read(ctx, func(t *tx) (err error) {
		if found, err = t.format(); err == nil && found == 0 {
			_, err = t.vacant()
		}
		return err
	})
	return found, err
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
