package archive

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
)

// The tests run in a synctest bubble, where no real time passes.

type mood int

const (
	works mood = iota
	fails
	hangs
	busy
	forgets // it commits, and reports an error
	moods
)

const sqlTimeout = 5 * time.Second

var errDown = errors.New("the database is down")

// database is a Store that keeps the contract of account.Posting.
type database struct {
	mu        sync.Mutex
	mood      mood
	posts     int
	logs      map[string]map[account.Key]account.Entry
	announced map[string]bool // HasOffline, as a cache has it
}

func (d *database) set(m mood) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mood = m
}

// call takes the time of one, and returns the mood that it met.
func (d *database) call(ctx context.Context) mood {
	d.mu.Lock()
	m, takes := d.mood, time.Millisecond
	d.mu.Unlock()
	if m == hangs {
		m, takes = fails, sqlTimeout
	}
	wait(ctx, nil, time.After(takes))
	return m
}

func (d *database) Post(ctx context.Context, _ int, postings []*account.Posting) ([]account.Change, error) {
	m := d.call(ctx)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.posts++
	for _, p := range postings {
		if p.Busy = m == busy; m == works || m == forgets {
			d.post(p)
		}
	}
	if m == fails || m == forgets {
		return nil, errDown
	}
	return nil, nil
}

func (d *database) post(p *account.Posting) {
	if d.logs[p.Owner] == nil {
		d.logs[p.Owner] = map[account.Key]account.Entry{}
	}
	log, stranded := d.logs[p.Owner], p.Stranded
	for _, m := range p.Postmarks {
		if _, there := log[m.ID]; !there {
			log[m.ID] = m.Entry
		} else if !m.Again {
			panic("an entry is written twice")
		}
		stranded = stranded || m.Waiting && !m.Queued
	}
	for _, id := range p.Confirmed {
		if e := log[id]; e.Archived {
			e.Waiting = false
			log[id] = e
		} else {
			delete(log, id)
		}
	}
	d.announced[p.Owner] = (stranded || d.announced[p.Owner]) && len(d.waiting(p.Owner, 0)) > 0
}

func (d *database) waiting(owner string, after account.Key) (entries []account.Entry) {
	for _, id := range slices.Sorted(maps.Keys(d.logs[owner])) {
		if e := d.logs[owner][id]; e.Waiting && id > after {
			entries = append(entries, e)
		}
	}
	return entries
}

func (d *database) Waiting(ctx context.Context, owner string, after account.Key, _ int) ([]account.Entry, bool, error) {
	if d.call(ctx) == fails {
		return nil, false, errDown
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	entries := d.waiting(owner, after)
	return entries[:min(len(entries), 3)], len(entries) > 3, nil
}

func (d *database) find(owner string, id account.Key) (e account.Entry, there, announced bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e, there = d.logs[owner][id]
	return e, there, d.announced[owner]
}

// start runs a log until the test ends.
func start(t *testing.T, unwrittenBytes int) (*Log, *database) {
	db := &database{logs: map[string]map[account.Key]account.Entry{}, announced: map[string]bool{}}
	limit := limits.Default()
	limit.UnwrittenBytes = unwrittenBytes
	l := New(Config{Store: db, Limits: limits.NewLive(limit), Limited: new(metrics.Labelled), Now: time.Now, Logger: slog.New(slog.DiscardHandler)})
	l.Changed, l.Wake = func(context.Context, ...account.Change) {}, func(string) {}
	go l.Run(t.Context())
	return l, db
}

func postmark(l *Log, xml string) account.Postmark {
	return account.Postmark{Entry: account.Entry{ID: l.NewKey(), XML: xml, Waiting: true}}
}

// finish ends all trouble, and expects the log to be left with nothing.
func finish(t *testing.T, l *Log, db *database) {
	t.Helper()
	db.set(works)
	ctx, cancel := context.WithTimeout(t.Context(), 2*sqlTimeout)
	defer cancel()
	if l.Finish(ctx); ctx.Err() != nil || l.Unwritten() != 0 {
		t.Fatalf("%d bytes are never written", l.Unwritten())
	}
}
