package router

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/stanza"
)

// backlogWait bounds how long order is worth more than promptness, when the database stalls.
const backlogWait = time.Second

var laneSeed = maphash.MakeSeed()

// backlog holds the posted stanzas that need a worker. Newer messages for the same recipient wait for them.
type backlog [64]lane

// lane is the backlog of the recipients that hash to it. One worker takes it in order.
type lane struct {
	length atomic.Int32 // spares nearly every message the lock

	mu         sync.Mutex
	waiting    []postponed // with the one that is being worked on
	recipients map[stanza.JID]*recipient
	_          [16]byte // a cache line each
}

type recipient struct {
	waiting int
	done    chan struct{}
}

type postponed struct {
	in   *Inbound
	task *Task
	done func(error)
}

func (p postponed) size() int { return len(p.in.Element.Raw()) }

func (b *backlog) lane(bare stanza.JID) *lane {
	return &b[maphash.String(laneSeed, bare.String())%uint64(len(b))]
}

// of returns what is closed when a recipient's backlog is gone, or nil if it has none.
func (b *backlog) of(bare stanza.JID) <-chan struct{} {
	l := b.lane(bare)
	if l.length.Load() == 0 {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if to := l.recipients[bare]; to != nil {
		return to.done
	}
	return nil
}

func (b *backlog) await(ctx context.Context, done <-chan struct{}) {
	ctx, cancel := context.WithTimeout(ctx, backlogWait)
	defer cancel()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// add reports whether the lane needs a worker.
func (l *lane) add(p postponed) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	bare := p.in.To.Bare()
	if l.recipients == nil {
		l.recipients = map[stanza.JID]*recipient{}
	}
	if l.recipients[bare] == nil {
		l.recipients[bare] = &recipient{done: make(chan struct{})}
	}
	l.recipients[bare].waiting++
	l.waiting = append(l.waiting, p)
	return l.length.Add(1) == 1
}

func (l *lane) first() postponed {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.waiting[0]
}

// next removes the first, which is done, and returns the one after it. Without one the worker's job has ended.
func (l *lane) next() (p postponed, more bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	bare := l.waiting[0].in.To.Bare()
	to := l.recipients[bare]
	if to.waiting--; to.waiting == 0 {
		delete(l.recipients, bare)
		close(to.done)
	}
	if l.waiting[0], l.waiting = p, l.waiting[1:]; l.length.Add(-1) == 0 {
		l.waiting, l.recipients = nil, nil
		return p, false
	}
	return l.waiting[0], true
}
