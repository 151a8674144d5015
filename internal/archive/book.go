package archive

import (
	"cmp"
	"slices"
	"time"

	"xmppd/internal/account"
)

// Everything in this file needs Log.mu.

// book is what an account's log has that SQL, or the caches, have not. An idle account has none.
type book struct {
	owner     string
	entries   []*entry // by Place
	bytes     int
	confirmed []account.Key // of entries that are in SQL, or may be
	stranded  bool
	outdated  bool

	dirty       bool          // it is in Log.dirty
	writing     *posting      // its part of the present transaction
	busySince   time.Time     // another transaction has kept the account since
	unannounced []account.Key // the first Place of each posting that has yet to be told to other nodes
	waiters     []waiter
}

type entry struct {
	account.Postmark
	safe      func(error) // nil once it has been called
	notBefore time.Time

	open  bool // it is being delivered
	spare bool // it is past the bound, and is kept only while a stream has it
	stray bool // no session has it
}

const entryOverhead = 400 // with its sender's promise

func (e *entry) size() int { return entryOverhead + len(e.XML) }

func (e *entry) alsoTell(safe func(error)) {
	first := e.safe
	if e.safe = safe; first != nil {
		e.safe = func(err error) { first(err); safe(err) }
	}
}

// calls are made once Log.mu is released.
type calls []func()

func (c *calls) add(e *entry, err error) {
	if safe := e.safe; safe != nil {
		*c, e.safe = append(*c, func() { safe(err) }), nil
	}
}

func (c calls) run() {
	for _, f := range c {
		f()
	}
}

// start is run for a caller that may have a user's or a session's lock.
func (c calls) start() {
	if c != nil {
		go c.run()
	}
}

func (l *Log) book(owner string) *book {
	b := l.books[owner]
	if b == nil {
		if l.books == nil {
			l.books = map[string]*book{}
		}
		b = &book{owner: owner}
		l.books[owner] = b
	}
	return b
}

// touch follows each change to a book: it gives it a turn with the writer, or lets it go.
func (l *Log) touch(b *book) {
	switch {
	case b.dirty || b.writing != nil:
	case len(b.entries)+len(b.confirmed) > 0 || b.stranded || b.outdated:
		b.dirty, l.dirty = true, append(l.dirty, b)
		ring(l.work)
	case len(b.unannounced)+len(b.waiters) == 0:
		if delete(l.books, b.owner); len(l.books) == 0 {
			l.books = nil // a map never shrinks
		}
	}
}

func (l *Log) charge(b *book, e *entry, sign int) {
	b.bytes += sign * e.size()
	l.bytes.Add(int64(sign * e.size()))
}

// drop takes out an entry that will not be written.
func (l *Log) drop(b *book, e *entry) {
	switch at, found := b.find(e.Place); {
	case !found:
		return
	case at == 0: // as most are
		b.entries[0], b.entries = nil, b.entries[1:]
	default:
		b.entries = slices.Delete(b.entries, at, at+1)
	}
	l.charge(b, e, -1)
}

func (b *book) find(place account.Key) (at int, found bool) {
	return slices.BinarySearchFunc(b.entries, place, func(e *entry, place account.Key) int { return cmp.Compare(e.Place, place) })
}

// holder is the entry of a ticket, or nil once it is written.
func (b *book) holder(t *account.Ticket) *entry {
	if at, found := b.find(t.Place); found && b.entries[at].ID == t.ID {
		return b.entries[at]
	}
	return nil
}

func (b *book) withID(id account.Key) *entry {
	from, _ := b.find(id)
	for _, e := range b.entries[from:] {
		if e.ID == id {
			return e
		}
	}
	return nil
}

func (b *book) locked() bool { return !b.busySince.IsZero() && time.Since(b.busySince) > patience }
