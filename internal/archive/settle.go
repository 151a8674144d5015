package archive

import (
	"slices"
	"time"

	"xmppd/internal/account"
)

// waiter waits for the entries of a book up to a Place.
type waiter struct {
	upTo account.Key
	then func(whole bool)
}

// Flush calls then once what this node has of an account's log is in SQL and known to all nodes, or with false once the
// database is stalled. then must not block.
func (l *Log) Flush(owner string, then func(whole bool)) {
	l.Seal(owner, 0, func(_ account.Key, whole bool) { then(whole) })
}

// Seal is Flush, and sees to it that this node places no further entry at or before upTo. last is not before any entry
// that it has placed.
func (l *Log) Seal(owner string, upTo account.Key, then func(last account.Key, whole bool)) {
	l.Witness(upTo)
	order := l.stripe(owner)
	order.Lock()
	last := order.last
	order.last = max(last, upTo)
	order.Unlock()

	var due calls
	l.mu.Lock()
	b := l.book(owner)
	b.waiters = append(b.waiters, waiter{last, func(whole bool) { then(last, whole) }})
	if l.release(b, &due); due == nil {
		ring(l.hurry)
	}
	l.mu.Unlock()
	due.run()
}

// release ends the waits that are over, and touches the book. It needs mu.
func (l *Log) release(b *book, due *calls) {
	b.waiters = slices.DeleteFunc(b.waiters, func(w waiter) bool {
		written := len(b.entries) == 0 || b.entries[0].Place > w.upTo
		told := b.writing == nil && !slices.ContainsFunc(b.unannounced, func(first account.Key) bool { return first <= w.upTo })
		over := written && told || l.stalled(b)
		if over {
			*due = append(*due, func() { w.then(written) })
		}
		return over
	})
	l.touch(b)
}

// Settle calls then once the log of an account is in SQL up to now, and no node can add to that part. A reader that stops
// at upTo therefore leaves no gap behind it, whatever the order in which writes commit. whole is false if the database or a
// node has not answered in twice the time of an SQL call. then must not block.
func (l *Log) Settle(owner string, then func(upTo account.Key, whole bool)) {
	deadline := time.Now().Add(2 * l.Limits.Get().SQLTimeout)
	var try func(upTo account.Key, again bool)
	try = func(upTo account.Key, again bool) {
		l.sealAll(owner, upTo, func(last account.Key, whole bool) {
			switch {
			case whole && last > upTo && !again: // another node's clock is ahead
				try(last, true)
			case whole || time.Now().After(deadline):
				then(upTo, whole)
			default:
				time.AfterFunc(2*retryPause, func() { try(l.NewKey(), false) })
			}
		})
	}
	try(l.NewKey(), false)
}

func (l *Log) sealAll(owner string, upTo account.Key, then func(last account.Key, whole bool)) {
	l.Seal(owner, upTo, func(_ account.Key, ours bool) {
		if l.Cluster == nil || !ours {
			then(upTo, ours)
		} else {
			l.Cluster.Seal(owner, upTo, then)
		}
	})
}
