package store

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"
)

// sessionSetup is run on each new connection, and overrides what the server's defaults or its init_connect have set.
// READ COMMITTED takes no gap locks, and lets a read that follows a lock see the latest data. wait_timeout ends the
// transactions of a node that froze, which gapLife relies on.
func sessionSetup(lockWait time.Duration) []string {
	return []string{
		"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
		fmt.Sprintf("SET SESSION autocommit = 1, completion_type = 0, sql_select_limit = 18446744073709551615, wait_timeout = 60,"+
			" lock_wait_timeout = %d, innodb_lock_wait_timeout = %[1]d, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION'",
			lockWait/time.Second),
	}
}

// connector paces new connections, so that a database that has just come back is not stormed.
type connector struct {
	driver.Connector
	dials    *rate.Limiter
	era      func() context.Context
	lockWait func() time.Duration
}

func (c connector) Connect(ctx context.Context) (driver.Conn, error) {
	if err := c.dials.Wait(ctx); err != nil {
		return nil, fmt.Errorf("%w: no new connection in time: %w", ErrUnavailable, err)
	}
	ctx, cancel := context.WithTimeout(ctx, maxLockWait+time.Second) // database/sql also dials with no deadline
	defer cancel()
	era := c.era()
	plain, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	conn := connection{plain.(driverConn), era}
	for _, statement := range sessionSetup(c.lockWait()) {
		if _, err := conn.ExecContext(ctx, statement, nil); err != nil {
			return nil, errors.Join(err, conn.Close())
		}
	}
	return conn, nil
}

// driverConn is what database/sql uses of the MySQL driver.
type driverConn interface {
	driver.Conn
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
	driver.NamedValueChecker
	driver.SessionResetter
	driver.Validator
}

// connection is not used again once its era has ended.
type connection struct {
	driverConn
	era context.Context
}

func (c connection) ResetSession(ctx context.Context) error {
	if c.era.Err() != nil {
		return driver.ErrBadConn
	}
	return c.driverConn.ResetSession(ctx)
}
