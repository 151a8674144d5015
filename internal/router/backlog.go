package router

import (
	"context"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/stanza"
)

const (
	// backlogWait bounds how long order is worth more than promptness, when the database stalls.
	backlogWait = time.Second
	// A batch is one transaction.
	batchStanzas = 500
	batchBytes   = 1 << 20
)

var laneSeed = maphash.MakeSeed()

// backlog holds the posted stanzas that need a worker. Newer messages for the same recipient wait for them.
type backlog [64]lane

// lane is the backlog of the recipients that hash to it. One worker takes it in order, in batches.
type lane struct {
	length atomic.Int32 // spares nearly every message the lock

	mu         sync.Mutex
	waiting    []postponed // with the batch that is being worked on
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

// next removes the batch that is done, and returns the one after it. With an empty one the worker's job has ended.
func (l *lane) next(done []postponed) []postponed {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range done {
		bare := p.in.To.Bare()
		to := l.recipients[bare]
		if to.waiting--; to.waiting == 0 {
			delete(l.recipients, bare)
			close(to.done)
		}
	}
	clear(l.waiting[:len(done)])
	if l.waiting = l.waiting[len(done):]; l.length.Add(int32(-len(done))) == 0 {
		l.waiting, l.recipients = nil, nil
	}
	n := 0
	for size := 0; n < min(len(l.waiting), batchStanzas) && size < batchBytes; n++ {
		size += l.waiting[n].size()
	}
	return slices.Clone(l.waiting[:n])
}
