// Package store keeps accounts in MySQL or SQLite. Its methods block, and are safe for concurrent use.
//
// A write is one transaction that first locks the account's row, which guards all of the account's other rows.
// A transaction that certainly did not commit is tried again, so an edit function may be called more than once,
// each time with fresh data. It must not call the Store. Its error ends the transaction and is returned unchanged.
//
// One goroutine prunes the change table, and with MySQL one for each host probes it.
package store

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/limits"
)

// Options say where the data is.
type Options struct {
	URL     string // mysql://...; if empty, SQLite in DataDir
	DataDir string
	Limits  *limits.Live     // nil means the defaults
	Log     *slog.Logger     // nil means none
	Now     func() time.Time // nil means the system's clock

	// ReadOnly neither makes, migrates nor writes anything, and so can use a replica. The error for no data is ErrEmpty.
	ReadOnly bool
	// NoArchive keeps a migration from archiving the offline messages that it moves.
	NoArchive bool
	// Migrating, if set, is told before and during a migration how much longer that may take.
	Migrating func(atMost time.Duration)
	// Progress, if set, is told now and then how many offline messages a migration has moved.
	Progress func(moved, total int)
}

// Health is the state of the database as last seen.
type Health struct {
	Up        bool   // reads are answered
	Writable  bool   // so are writes
	Host      string // the host in use, or the SQLite file
	Problem   string // why it is not writable
	Failovers uint64 // how often the host in use has changed
	Calls     uint64 // transactions and queries; loads that share a query count once
	Errors    uint64 // calls that the database failed, not those that it answered with "no"
	Hosts     []HostHealth
}

// HostHealth is the state of one MySQL host: "up", "slow", "locked", "read-only" or "down".
type HostHealth struct{ Addr, State string }

// Store is an open database.
type Store struct {
	*dialect
	limits *limits.Live
	log    *slog.Logger
	now    func() time.Time
	loads  *loadQueue
	told   told

	readOnly, created bool

	backend         atomic.Pointer[backend]
	moves           atomic.Uint64 // changes of host
	calls, failures atomic.Uint64

	mu      sync.Mutex // orders SetURL and Close
	url     string
	closed  bool
	stop    context.CancelFunc
	pruning sync.WaitGroup
}

// Open connects and brings the schema up to date. If no host can be reached the error is ErrUnavailable.
func Open(ctx context.Context, o Options) (*Store, error) {
	s := &Store{
		dialect: &sqliteDialect, url: o.URL, now: o.Now, readOnly: o.ReadOnly,
		limits: cmp.Or(o.Limits, limits.NewLive(limits.Default())),
		log:    cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
	}
	s.loads = newLoadQueue(s.loadBatch)
	if s.now == nil {
		s.now = time.Now
	}
	var b backend
	var err error
	if o.URL == "" {
		b, err = openSQLite(o.DataDir, o.ReadOnly)
	} else {
		s.dialect = &mysqlDialect
		b, err = s.openHosts(ctx, o.URL)
	}
	if err != nil {
		return nil, err
	}
	s.backend.Store(&b)
	if o.ReadOnly {
		err = s.takeAsItIs(ctx)
	} else if err = s.migrate(ctx, o.Migrating); err == nil {
		err = s.moveMessages(ctx, o)
	}
	if err != nil {
		return nil, errors.Join(err, b.close())
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	if !o.ReadOnly {
		s.pruning.Go(func() { s.keepPruned(ctx) })
	}
	return s, nil
}

// Created reports whether Open made the database's tables from nothing.
func (s *Store) Created() bool { return s.created }

// Close ends the Store's goroutines and connections.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	s.stop()
	s.pruning.Wait()
	return s.current().close()
}

// SetURL moves to other MySQL hosts, which must already hold an xmppd database. After an error the old ones stay.
func (s *Store) SetURL(ctx context.Context, url string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		return errors.New("the store is closed")
	case url == s.url:
		return nil
	case url == "" || s.url == "":
		return errors.New("changing between SQLite and MySQL needs a restart")
	}
	next, err := s.openHosts(ctx, url)
	if err != nil {
		return err
	}
	if err := s.checkFormat(ctx, next); err != nil {
		return errors.Join(err, next.close())
	}
	s.url = url
	old := *s.backend.Swap(&next)
	s.moves.Add(1)
	if err := old.close(); err != nil {
		s.log.Warn("closing the old database connections", "error", err)
	}
	return nil
}

// Shared reports whether other machines can use the same database.
func (s *Store) Shared() bool { return s.name == mysqlDialect.name }

// Health does not wait for the database.
func (s *Store) Health() Health {
	h := s.current().health()
	h.Failovers, h.Calls, h.Errors = s.moves.Load(), s.calls.Load(), s.failures.Load()
	return h
}

func (s *Store) current() backend { return *s.backend.Load() }

func (s *Store) timeout() time.Duration { return s.limits.Get().SQLTimeout }
