package archive

// This file bounds and measures what waits for the database.

const limitUnwritten = "unwritten-bytes"

// full keeps most of the room from any one account.
func (l *Log) full(b *book) bool {
	limit := l.Limits.Get().UnwrittenBytes
	return int(l.bytes.Load()) > limit || b != nil && b.bytes > limit/4
}

// Full reports whether only a message that a stream takes at once can be logged, and counts that.
func (l *Log) Full(owner string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	full := l.full(l.books[owner])
	if full {
		l.Limited.Inc(limitUnwritten)
	}
	return full
}

// Lags reports whether senders should wait for their messages to be written, since they outrun the database.
func (l *Log) Lags() bool { return int(l.bytes.Load()) > l.Limits.Get().UnwrittenBytes/16 }

// Stalled reports whether an account's entries cannot be written just now.
func (l *Log) Stalled(owner string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stalled(l.books[owner])
}

func (l *Log) stalled(b *book) bool { return l.failing || b != nil && b.locked() }

// Unwritten is the memory of the entries that are not yet in SQL.
func (l *Log) Unwritten() int { return int(l.bytes.Load()) }

// Unsaved counts the messages that neither a client nor the database has.
func (l *Log) Unsaved() (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, b := range l.books {
		for _, e := range b.entries {
			if e.Waiting {
				n++
			}
		}
	}
	return n
}
