package store

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"
	"golang.org/x/time/rate"
)

const (
	// Reads and writes have their own connections, so that writes which wait for a lock leave logins theirs.
	readConnections  = 12
	writeConnections = 20
	dialsPerSecond   = 10 // for each of the two
	// connectionLife is how long a proxy or a DNS name can lead elsewhere unnoticed.
	connectionLife = time.Minute

	minLockWait = time.Second // the least that MySQL takes
	maxLockWait = 10 * time.Second
)

// host is one address. Behind a proxy, the server that answers there can change.
type host struct {
	addr           string
	reader, writer *sql.DB
	probeDB        *sql.DB     // apart from those, so that a busy pool does not look like a dead host
	trialDB        *sql.DB     // for tryToCommit, which may not get its connection back for long
	doubted        atomic.Bool // it is in use, and has let a write time out since the last trial that passed
	wake           chan struct{}
	probes         probes // owned by the goroutine that probes
	finding               // guarded by hosts.mu

	mu     sync.Mutex
	ctx    context.Context // the era: connections that were made in it lead to one living server
	endEra context.CancelFunc
}

func newHost(config *mysql.Config, timeout func() time.Duration) (*host, error) {
	config.InterpolateParams = true // one round trip, not three
	config.MaxAllowedPacket = 0     // ask the server
	h := &host{addr: config.Addr, wake: make(chan struct{}, 1)}
	h.ctx, h.endEra = context.WithCancel(context.Background())
	// The server gives up on a lock before the caller does, and so frees the connection.
	lockWait := func() time.Duration { return min(max(timeout()-time.Second, minLockWait), maxLockWait) }
	var err error
	if h.reader, err = h.open(config, readConnections, lockWait); err != nil {
		return nil, err
	}
	// These cannot fail, with the same settings.
	h.writer, _ = h.open(config, writeConnections, lockWait)
	brief := func() time.Duration { return minLockWait }
	h.probeDB, _ = h.open(config, 1, brief)
	h.trialDB, _ = h.open(config, 1, brief)
	return h, nil
}

func (h *host) open(config *mysql.Config, connections int, lockWait func() time.Duration) (*sql.DB, error) {
	config.DialFunc = places{make(chan struct{}, connections), h.era}.dial
	plain, err := mysql.NewConnector(config) // it takes a copy
	if err != nil {
		return nil, err
	}
	db := sql.OpenDB(connector{plain, rate.NewLimiter(dialsPerSecond, connections), h.era, lockWait})
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	db.SetConnMaxIdleTime(30 * time.Second) // before wait_timeout
	db.SetConnMaxLifetime(connectionLife)
	return db, nil
}

func (h *host) pool(write bool) *sql.DB {
	if write {
		return h.writer
	}
	return h.reader
}

func (h *host) era() context.Context {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.ctx
}

// redial replaces all connections. Those that are in use finish their call.
func (h *host) redial() {
	h.mu.Lock()
	h.endEra()
	h.ctx, h.endEra = context.WithCancel(context.Background())
	h.mu.Unlock()
	dropIdle(h.reader, h.writer)
}

func dropIdle(pools ...*sql.DB) {
	for _, db := range pools {
		db.SetMaxIdleConns(0)
		db.SetMaxIdleConns(db.Stats().MaxOpenConnections)
	}
}

func (h *host) close() error {
	h.mu.Lock()
	h.endEra()
	h.mu.Unlock()
	return errors.Join(h.reader.Close(), h.writer.Close(), h.probeDB.Close(), h.trialDB.Close())
}
