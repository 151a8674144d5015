package archive

import (
	"time"

	"xmppd/internal/account"
)

// Confirm says that a client has a message. It may be called under a session's lock.
func (l *Log) Confirm(t *account.Ticket) {
	if t.Node != l.Node && l.Cluster != nil {
		l.Cluster.Return(t, true) // and it is noted here too, for a replay that reads the entry before that node has written
	}
	var due, waits calls
	l.mu.Lock()
	if w := l.watches[t.Owner]; w != nil {
		w.confirmed[t.ID] = struct{}{}
	}
	b := l.book(t.Owner)
	e := b.holder(t)
	if e != nil {
		e.Waiting, e.stray = false, false
		l.delivered(b, e, &due)
	}
	if e == nil || e.Again {
		b.confirmed = append(b.confirmed, t.ID)
	}
	l.release(b, &waits)
	l.mu.Unlock()
	due.run()
	waits.start()
}

// delivered deals with an entry that waits for no client. While the database keeps up, one for the archive is safe only
// once it is written, or the account's other devices could miss it.
func (l *Log) delivered(b *book, e *entry, due *calls) {
	if e.spare && e.Archived {
		e.Archived = false
		l.Limited.Inc(limitUnwritten)
	}
	if !e.Archived {
		l.drop(b, e)
	}
	if !e.Archived || l.stalled(b) {
		due.add(e, nil)
	}
}

// Strand says that a session will not deliver a message, so that it must come from the log.
func (l *Log) Strand(t *account.Ticket) {
	if t.Node != l.Node && l.Cluster != nil {
		l.Cluster.Return(t, false)
	}
	var due calls
	l.mu.Lock()
	b := l.book(t.Owner)
	b.stranded = true
	switch e := b.holder(t); {
	case e == nil || !e.Waiting:
	case e.spare && !e.Again:
		l.Limited.Inc(limitUnwritten)
		due.add(e, ErrBacklog)
		l.drop(b, e)
	default:
		e.stray, e.notBefore = true, time.Time{}
	}
	l.release(b, &due)
	l.mu.Unlock()
	due.start()
	l.Wake(t.Owner)
}

// StrandAll is for the death of a node, whose sessions may have had any of the entries that are not yet written.
func (l *Log) StrandAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, b := range l.books {
		for _, e := range b.entries {
			if e.Waiting {
				e.stray, b.stranded = true, true
			}
		}
	}
}

// Outdated says that an account's Record has HasOffline, though nothing waits.
func (l *Log) Outdated(owner string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.book(owner)
	b.outdated = true
	l.touch(b)
}

// Waits reports whether something that no session has may be missing from the account's HasOffline, here or elsewhere.
func (l *Log) Waits(owner string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.books[owner]
	if b == nil {
		return false
	}
	if b.stranded || len(b.unannounced) > 0 || b.writing != nil && b.writing.Stranded {
		return true
	}
	return b.hasStrays()
}

func (b *book) hasStrays() bool {
	for i := len(b.entries) - 1; i >= 0; i-- {
		if b.entries[i].stray {
			return true
		}
	}
	return false
}
