package archive

import (
	"cmp"
	"context"
	"slices"
	"time"

	"xmppd/internal/account"
)

// Watch reads what waits for an account, and notes what is confirmed meanwhile. An account has one at a time.
type Watch struct {
	log       *Log
	owner     string
	confirmed map[account.Key]struct{}
}

// Watch begins one. It must be closed.
func (l *Log) Watch(owner string) *Watch {
	w := &Watch{log: l, owner: owner, confirmed: map[account.Key]struct{}{}}
	l.mu.Lock()
	if l.watches == nil {
		l.watches = map[string]*Watch{}
	}
	l.watches[owner] = w
	l.mu.Unlock()
	w.note(l.Confirmations(owner))
	return w
}

// Close ends it.
func (w *Watch) Close() {
	l := w.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if delete(l.watches, w.owner); len(l.watches) == 0 {
		l.watches = nil
	}
}

// Confirmed reports whether a client has an entry, though Read may not know.
func (w *Watch) Confirmed(id account.Key) bool {
	w.log.mu.Lock()
	defer w.log.mu.Unlock()
	_, confirmed := w.confirmed[id]
	return confirmed
}

// Read returns the first entries after an ID that wait, written or not: about maxBytes, and at least one. It blocks.
// With an error it still returns the unwritten ones.
func (w *Watch) Read(ctx context.Context, created int64, after account.Key, maxBytes int) (entries []account.Entry, more bool, err error) {
	w.askOthers(ctx)
	unwritten := w.unwritten(created, after) // first, so that one that is written in between is found twice
	if unwritten != nil {
		// These need no database, so they do not wait long for one that is stalled.
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		defer time.AfterFunc(patience, func() {
			if w.log.Stalled(w.owner) {
				cancel()
			}
		}).Stop()
	}
	entries, more, err = w.log.Store.Waiting(ctx, w.owner, after, maxBytes)
	if more {
		last := entries[len(entries)-1].ID
		unwritten = slices.DeleteFunc(unwritten, func(e account.Entry) bool { return e.ID > last })
	}
	entries = append(unwritten, entries...)
	slices.SortStableFunc(entries, func(a, b account.Entry) int { return cmp.Compare(a.ID, b.ID) })
	entries = slices.CompactFunc(entries, func(a, b account.Entry) bool { return a.ID == b.ID })
	for i, e := range entries {
		if maxBytes -= len(e.XML); maxBytes < 0 && i > 0 {
			return entries[:i], true, err
		}
	}
	return entries, more, err
}

// askOthers learns what a client has just confirmed on another node, or it would be given that again here.
func (w *Watch) askOthers(ctx context.Context) {
	l := w.log
	if l.Cluster == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	w.note(l.Cluster.Confirmations(ctx, w.owner))
}

func (w *Watch) note(ids []account.Key) {
	w.log.mu.Lock()
	defer w.log.mu.Unlock()
	for _, id := range ids {
		w.confirmed[id] = struct{}{}
	}
}

// Confirmations are the IDs of an account's entries that SQL may still show as waiting, though a client has them.
func (l *Log) Confirmations(owner string) []account.Key {
	l.mu.Lock()
	defer l.mu.Unlock()
	if b := l.books[owner]; b != nil {
		return slices.Clone(b.confirmed)
	}
	return nil
}

func (w *Watch) unwritten(created int64, after account.Key) (entries []account.Entry) {
	l := w.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if b := l.books[w.owner]; b != nil {
		for _, e := range b.entries {
			// An open one is on its way to a session, or has its own Wake to come.
			if e.Waiting && !e.open && e.ID > after && e.Created >= created {
				entries, e.Queued = append(entries, e.Entry), true
			}
		}
	}
	return entries
}

// Ticket is for the session that is given an entry.
func (w *Watch) Ticket(e account.Entry) *account.Ticket {
	return &account.Ticket{Owner: w.owner, ID: e.ID, Place: e.Place, Node: w.log.Node}
}
