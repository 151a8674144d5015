package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/go-sql-driver/mysql"
	"golang.org/x/time/rate"
)

const (
	// Reads and writes have their own connections, so that writes which wait for a lock leave logins theirs.
	readConnections  = 12
	writeConnections = 20
	dialsPerSecond   = 10 // for each of the two
	slowProbe        = 500 * time.Millisecond
	slowAfter        = 3 // slow probes in a row
)

// sessionSetup is run on each new connection. READ COMMITTED takes no gap locks, and lets a read that follows a lock
// see the latest data. wait_timeout ends the transactions of a node that froze, which gapLife relies on.
var sessionSetup = []string{
	"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
	"SET SESSION autocommit = 1, wait_timeout = 60, innodb_lock_wait_timeout = 10," +
		" sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION'",
}

// hostState is ordered from worst to best.
type hostState int

const (
	down hostState = iota
	readOnly
	slow
	up
)

func (s hostState) String() string { return [...]string{"down", "read-only", "slow", "up"}[s] }

// host is one MySQL server.
type host struct {
	addr           string
	reader, writer *sql.DB
	probeDB        *sql.DB // apart from those, so that a busy pool does not look like a dead host
	wake           chan struct{}
	slowRun        int // owned by the goroutine that probes

	state   hostState // guarded by hosts.mu
	problem error
}

func newHost(config *mysql.Config) (*host, error) {
	config.InterpolateParams = true // one round trip, not three
	config.MaxAllowedPacket = 0     // ask the server
	plain, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	open := func(connections int) *sql.DB {
		db := sql.OpenDB(connector{plain, rate.NewLimiter(dialsPerSecond, connections)})
		db.SetMaxOpenConns(connections)
		db.SetMaxIdleConns(connections)
		db.SetConnMaxIdleTime(30 * time.Second) // before wait_timeout
		return db
	}
	return &host{
		addr: config.Addr, reader: open(readConnections), writer: open(writeConnections), probeDB: sql.OpenDB(plain),
		wake: make(chan struct{}, 1),
	}, nil
}

func (h *host) pool(write bool) *sql.DB {
	if write {
		return h.writer
	}
	return h.reader
}

func (h *host) close() error {
	return errors.Join(h.reader.Close(), h.writer.Close(), h.probeDB.Close())
}

func (h *host) probe(ctx context.Context, timeout time.Duration) (hostState, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	start := time.Now()
	var flag string // a number, or a word in newer MariaDB
	if err := h.probeDB.QueryRowContext(ctx, "SELECT @@global.read_only").Scan(&flag); err != nil {
		if ctx.Err() != nil {
			return down, fmt.Errorf("no answer within %v", timeout)
		}
		return down, explain(err)
	}
	if h.slowRun++; time.Since(start) < slowProbe {
		h.slowRun = 0
	}
	switch {
	case flag != "0" && flag != "OFF":
		return readOnly, errors.New("it is read-only")
	case h.slowRun >= slowAfter:
		return slow, nil
	}
	return up, nil
}

// dropIdle closes connections that a failure has probably broken.
func (h *host) dropIdle() {
	for _, db := range []*sql.DB{h.reader, h.writer} {
		db.SetMaxIdleConns(0)
		db.SetMaxIdleConns(db.Stats().MaxOpenConnections)
	}
}

// connector paces new connections, so that a database that has just come back is not stormed.
type connector struct {
	driver.Connector
	dials *rate.Limiter
}

func (c connector) Connect(ctx context.Context) (driver.Conn, error) {
	if err := c.dials.Wait(ctx); err != nil {
		return nil, fmt.Errorf("%w: no new connection in time: %w", ErrUnavailable, err)
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second) // database/sql also dials with no deadline
	defer cancel()
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	for _, statement := range sessionSetup {
		if _, err := conn.(driver.ExecerContext).ExecContext(ctx, statement, nil); err != nil {
			return nil, errors.Join(err, conn.Close())
		}
	}
	return conn, nil
}
