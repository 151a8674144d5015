package archive

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"xmppd/internal/account"
)

// These follow the real clock, since they are about how long the database and clients take.
const (
	// linger gathers a transaction. Most messages are confirmed meanwhile, which spares them a second write.
	linger = 50 * time.Millisecond
	// moment is how long a client has to confirm a message that is not for the archive, before it is written at all.
	moment = 250 * time.Millisecond
	// patience is how long a write may take before nothing waits for the database any more.
	patience   = 500 * time.Millisecond
	retryPause = 100 * time.Millisecond
)

// The bounds of one transaction.
const (
	batchBooks = 500
	batchBytes = 2 << 20
	batchKeys  = 5000
)

// posting is a book's part of a transaction.
type posting struct {
	account.Posting
	book    *book
	entries []*entry // those of Postmarks
}

// Run writes until ctx ends.
func (l *Log) Run(ctx context.Context) {
	var announcer sync.WaitGroup
	defer announcer.Wait()
	announcer.Go(func() { l.announce(ctx) })
	for wait(ctx, l.work, nil) && wait(ctx, l.hurry, time.After(linger)) {
		for more := true; more && ctx.Err() == nil; {
			var batch []*posting
			if batch, more = l.take(); batch != nil && !l.commit(ctx, batch) {
				wait(ctx, nil, time.After(retryPause))
			}
			more = more && slices.ContainsFunc(batch, func(p *posting) bool { return !p.Busy })
		}
	}
}

func wait(ctx context.Context, bell chan struct{}, timer <-chan time.Time) bool {
	select {
	case <-bell:
	case <-timer:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// take gathers a transaction, and reports whether that has left something that is due.
func (l *Log) take() (batch []*posting, more bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now, room, keys := time.Now(), batchBytes, batchKeys
	for turns := len(l.dirty); turns > 0 && !more; turns-- {
		b := l.dirty[0]
		l.dirty[0], l.dirty, b.dirty = nil, l.dirty[1:], false
		p := &posting{Posting: account.Posting{Owner: b.owner, Stranded: b.stranded, Outdated: b.outdated}, book: b}
		for _, e := range b.due(now, l.closing) {
			if room <= 0 {
				break
			}
			p.entries, p.Postmarks, room = append(p.entries, e), append(p.Postmarks, e.Postmark), room-e.size()
			p.Stranded = p.Stranded || e.stray && e.Queued
			e.Again = true // from now on it may be in SQL
		}
		p.Confirmed = slices.Clip(b.confirmed[:min(len(b.confirmed), keys)])
		if keys -= len(p.Confirmed); len(p.entries)+len(p.Confirmed) == 0 && !p.Stranded && !p.Outdated {
			l.touch(b)
			continue
		}
		b.writing, b.stranded, b.outdated = p, false, false
		batch = append(batch, p)
		more = room <= 0 || keys == 0 || len(batch) == batchBooks
	}
	if len(l.dirty) == 0 {
		l.dirty, l.failing = nil, l.failing && batch != nil // with nothing to write, nothing would show that it is back
	} else {
		ring(l.work)
	}
	return batch, more
}

// due is the entries up to the last that should be written now.
func (b *book) due(now time.Time, all bool) []*entry {
	entries := b.entries
	if at := slices.IndexFunc(entries, func(e *entry) bool { return e.open }); at >= 0 {
		entries = entries[:at]
	}
	for !all && len(b.waiters) == 0 && len(entries) > 0 && entries[len(entries)-1].notBefore.After(now) {
		entries = entries[:len(entries)-1]
	}
	return entries
}

// commit reports whether the database took the transaction.
func (l *Log) commit(ctx context.Context, batch []*posting) bool {
	postings := make([]*account.Posting, len(batch))
	for i, p := range batch {
		postings[i] = &p.Posting
	}
	over := false // under mu
	overdue := time.AfterFunc(patience, func() {
		var due calls
		l.mu.Lock()
		if !over {
			l.fail(&due)
		}
		l.mu.Unlock()
		due.run()
	})
	changes, err := l.Store.Post(ctx, int(l.keys.number.Load()), postings)
	overdue.Stop()

	var verdicts, due calls
	l.mu.Lock()
	if over = true; err != nil {
		l.fail(&verdicts)
	} else {
		l.failing, l.changes = false, append(l.changes, changes...)
	}
	for _, p := range batch {
		if err != nil || p.Busy {
			l.putBack(p, &verdicts)
		} else {
			l.settle(p, &verdicts)
		}
	}
	l.mu.Unlock()
	l.spread(ctx, verdicts) // first, so that a sender that has waited finds its refusal queued

	l.mu.Lock()
	for _, p := range batch {
		p.book.writing = nil
		l.release(p.book, &due)
	}
	if len(l.news)+len(l.changes) > 0 {
		ring(l.written)
	}
	l.mu.Unlock()
	due.run()
	l.report(ctx, err)
	return err == nil
}

// spread gives verdicts a few at a time, unless somebody waits. Each may become an <a/>, and a burst of those would hold
// up live messages.
func (l *Log) spread(ctx context.Context, verdicts calls) {
	const turns, least, pause = 20, 4, time.Millisecond
	for part := range slices.Chunk(verdicts, max(len(verdicts)/turns, least)) {
		if part.run(); len(part) >= least && len(l.hurry) == 0 && !l.Lags() {
			wait(ctx, nil, time.After(pause))
		}
	}
}

// report logs the start and the end of an outage.
func (l *Log) report(ctx context.Context, err error) {
	switch was := l.reported; {
	case err != nil && !was && ctx.Err() == nil:
		l.Logger.Warn("cannot write messages; they wait in memory", "error", err)
	case err == nil && was:
		l.Logger.Info("messages are written again")
	}
	l.reported = err != nil
}

// fail stops all waiting for the database.
func (l *Log) fail(due *calls) {
	if !l.failing {
		l.failing = true
		for _, b := range l.books {
			l.giveUp(b, due)
		}
	}
}

func (l *Log) giveUp(b *book, due *calls) {
	for _, e := range b.entries {
		if !e.Waiting && !e.open {
			due.add(e, nil)
		}
	}
	l.release(b, due)
}

func (l *Log) putBack(p *posting, due *calls) {
	b := p.book
	b.stranded, b.outdated = b.stranded || p.Stranded, b.outdated || p.Outdated
	if p.Busy && b.busySince.IsZero() {
		b.busySince = time.Now()
	} else if b.locked() {
		l.giveUp(b, due)
	}
}

// settle takes what has been written out of its book.
func (l *Log) settle(p *posting, due *calls) {
	b, stranded, first := p.book, p.Stranded, account.Key(math.MaxInt64)
	b.busySince, b.confirmed = time.Time{}, b.confirmed[len(p.Confirmed):]
	for i, e := range p.entries {
		refused := p.Postmarks[i].Refused
		if e.stray && refused == nil {
			stranded, first = true, min(first, e.Place)
		}
		if !e.Waiting { // it has arrived all the same
			refused = nil
		}
		due.add(e, refused)
		l.drop(b, e)
	}
	if stranded {
		b.unannounced, l.news = append(b.unannounced, first), append(l.news, b)
	}
}

// Hurry has the next transaction begin without gathering more.
func (l *Log) Hurry() { ring(l.hurry) }

// Finish returns once all has been written, or ctx has ended.
func (l *Log) Finish(ctx context.Context) {
	for {
		l.mu.Lock()
		l.closing = true
		done := len(l.books) == 0
		l.mu.Unlock()
		if ring(l.hurry); done || !wait(ctx, nil, time.After(linger/4)) {
			return
		}
	}
}
