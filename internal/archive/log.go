// Package archive is the ordered log of each account: what waits for delivery, and what is kept as history.
//
// An entry joins its account's book in memory, and live delivery goes on from there. One goroutine writes the books of
// all accounts in shared transactions, and another tells caches and other nodes of the result. Nothing else blocks.
//
// Locks are taken in this order: an account's stripe, a session's, Log.mu.
package archive

import (
	"context"
	"errors"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
)

// ErrBacklog refuses a message that no client takes while the database is too far behind.
var ErrBacklog = errors.New("too many messages wait for the database")

// Store is what the log needs from the database.
type Store interface {
	Post(ctx context.Context, node int, postings []*account.Posting) ([]account.Change, error)
	Waiting(ctx context.Context, jid string, after account.Key, maxBytes int) (entries []account.Entry, more bool, err error)
}

// Cluster is the other nodes. What has a context blocks.
type Cluster interface {
	// Return passes a ticket to Confirm, or else to Strand, on the node that it names, if that is still there.
	Return(t *account.Ticket, confirmed bool)
	// Wake calls Log.Wake on each node.
	Wake(ctx context.Context, owners []string)
	// Confirmations gathers those of each node.
	Confirmations(ctx context.Context, owner string) []account.Key
	// Seal calls Log.Seal on each node, and then with the greatest key and whether all were whole.
	Seal(owner string, upTo account.Key, then func(last account.Key, whole bool))
}

// Config is what the log works with.
type Config struct {
	Store    Store
	IDs      IDs
	Archives bool        // history is switched on
	LastKey  account.Key // the greatest in the store
	Limits   *limits.Live
	Limited  *metrics.Labelled
	Now      func() time.Time
	Logger   *slog.Logger
}

// Log is safe for concurrent use, once these fields are set.
type Log struct {
	Config
	Changed func(context.Context, ...account.Change)
	// Wake says that something waits for an account that no session has in its queue. It must not block, or call the log.
	Wake    func(owner string)
	Cluster Cluster // nil on a single node
	Node    uint64

	keys    keys
	seed    maphash.Seed
	stripes [256]stripe
	bytes   atomic.Int64 // of the entries in the books

	mu      sync.Mutex
	books   map[string]*book
	dirty   []*book // those with something to write, in turn
	watches map[string]*Watch
	news    []*book // each has left something for a later login
	changes []account.Change
	failing bool // the last write failed, or the present one is overdue
	closing bool

	reported bool // for the writer only: the log has said that it fails

	work, hurry, written chan struct{} // each a bell
}

// stripe keeps an account's entries in the order in which its sessions get them.
type stripe struct {
	sync.Mutex
	last account.Key
	_    [48]byte // a cache line each
}

// New returns a log that writes nothing until Run is called.
func New(cfg Config) *Log {
	bell := func() chan struct{} { return make(chan struct{}, 1) }
	l := &Log{Config: cfg, seed: maphash.MakeSeed(), work: bell(), hurry: bell(), written: bell()}
	l.keys.witness(cfg.LastKey)
	return l
}

func ring(bell chan struct{}) {
	select {
	case bell <- struct{}{}:
	default:
	}
}

func (l *Log) stripe(owner string) *stripe { return &l.stripes[uint8(maphash.String(l.seed, owner))] }

// Fate is what has become of a message as it was logged.
type Fate uint8

// The fates.
const (
	Withdrawn Fate = iota // it is not logged after all
	Live                  // a stream has it, or it waits for nobody
	Asleep                // only detached sessions have it
	Behind                // a stream will get it from the log, after older ones
	Away                  // nobody can take it now, so the quota applies
)

// Append adds a message to an account's log, and calls deliver in the order of that log.
//
// safe is called once, with nil when the message is in SQL or a client has confirmed it, or with the reason for which it
// is refused. With nil it may run under a session's lock.
//
// A message that comes again while its first entry is unwritten shares that entry's fate, and is not delivered twice.
func (l *Log) Append(owner string, m account.Postmark, safe func(error), deliver func(*account.Ticket) Fate) {
	l.Witness(m.ID)
	order := l.stripe(owner)
	order.Lock()
	if due, found := l.repeat(owner, m, safe); found {
		order.Unlock()
		due.run()
		return
	}
	// In a cluster, another node may have placed later messages since the ID was given.
	if m.Place = m.ID; m.Place <= order.last || l.Cluster != nil {
		m.Place = l.NewKey()
	}
	if m.Place-m.ID > account.MaxDrift {
		m.ID = m.Place
	}
	order.last = m.Place
	e := l.open(owner, m, safe)
	fate := deliver(&account.Ticket{Owner: owner, ID: e.ID, Place: e.Place, Node: l.Node})
	due, stray := l.enter(owner, e, fate)
	if stray {
		l.Wake(owner) // under the lock, so that the next message queues behind this one
	}
	order.Unlock()
	due.run()
}

func (l *Log) repeat(owner string, m account.Postmark, safe func(error)) (due calls, found bool) {
	if !m.Again {
		return nil, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.books[owner]
	if b == nil {
		return nil, false
	}
	first := b.withID(m.ID)
	if first == nil {
		return nil, false
	}
	if first.alsoTell(safe); !first.Waiting {
		l.delivered(b, first, &due)
	}
	l.release(b, &due)
	return due, true
}

// open puts an entry where a confirmation finds it, though the writer does not take it yet.
func (l *Log) open(owner string, m account.Postmark, safe func(error)) *entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.book(owner)
	e := &entry{Postmark: m, safe: safe, open: true, spare: l.full(b)}
	l.charge(b, e, 1)
	b.entries = append(b.entries, e)
	return e
}

func (l *Log) enter(owner string, e *entry, fate Fate) (due calls, stray bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.book(owner)
	switch e.open = false; {
	case fate == Withdrawn:
		due.add(e, nil)
		l.drop(b, e)
	case e.spare && fate != Live:
		l.Limited.Inc(limitUnwritten)
		due.add(e, ErrBacklog)
		l.drop(b, e)
	default:
		e.Queued, e.stray = fate != Away, e.stray || fate >= Behind // its session may have ended already
		if fate == Live && !e.Archived && !e.stray {
			e.notBefore = time.Now().Add(moment)
		}
	}
	if !e.Waiting {
		l.delivered(b, e, &due)
	}
	l.release(b, &due)
	return due, e.stray
}
