package store

import (
	"context"
	"errors"
)

// ErrEmpty is from an Open with ReadOnly.
var ErrEmpty = errors.New("the database holds no xmppd data")

var errOpenedReadOnly = errors.New("the database was opened only for reading")

// noRuns stands in for the tables that format 2 adds.
const noRuns = "WITH runs AS (SELECT 0 AS id, 0 AS alive_at LIMIT 0), visitors AS (SELECT 0 AS owner, 0 AS run LIMIT 0) "

// takeAsItIs stands in for migrate. An export before an upgrade must leave the database to the release that still runs.
// Export looks for itself where offline messages are, and so also reads a database that is half migrated.
func (s *Store) takeAsItIs(ctx context.Context) error {
	found, err := s.format(ctx)
	switch {
	case err != nil:
		return err
	case found == 0:
		return ErrEmpty
	case found == 1:
		older := *s.dialect
		older.withRuns = noRuns
		s.dialect = &older
	}
	return nil
}
