package router

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/stanza"
)

// backlogWait bounds how long order is worth more than promptness, when the database stalls.
const backlogWait = time.Second

// backlog holds, for each recipient, the posted stanzas that need a worker. One worker takes them in order, and newer
// messages for that recipient wait for it.
type backlog struct {
	length atomic.Int32 // spares nearly every message the lock
	mu     sync.Mutex
	queues map[stanza.JID]*queue
}

type queue struct {
	waiting []postponed
	done    chan struct{}
}

type postponed struct {
	in   *Inbound
	task *Task
}

// of returns what is closed when a recipient's backlog is gone, or nil if it has none.
func (b *backlog) of(bare stanza.JID) <-chan struct{} {
	if b.length.Load() == 0 {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if q := b.queues[bare]; q != nil {
		return q.done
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

// add reports whether p starts a queue.
func (b *backlog) add(bare stanza.JID, p postponed) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	q, found := b.queues[bare]
	if !found {
		if b.queues == nil {
			b.queues = map[stanza.JID]*queue{}
		}
		q = &queue{done: make(chan struct{})}
		b.queues[bare] = q
		b.length.Add(1)
	}
	q.waiting = append(q.waiting, p)
	return !found
}

// take returns what waits, or ends the queue if that is nothing.
func (b *backlog) take(bare stanza.JID) (waiting []postponed) {
	b.mu.Lock()
	defer b.mu.Unlock()
	q := b.queues[bare]
	if waiting, q.waiting = q.waiting, nil; waiting == nil {
		delete(b.queues, bare)
		b.length.Add(-1)
		close(q.done)
	}
	return waiting
}

func (r *Router) postpone(in *Inbound, task *Task) {
	// A redelivered message was within the budget a moment ago, and must not be lost to it now.
	if size := len(in.Element.Raw()); in.again {
		r.Budget.Force(size)
	} else if !r.Budget.Take(size) {
		r.Metrics.Limited.Inc("buffer-bytes")
		return
	}
	bare := in.To.Bare()
	if !r.backlog.add(bare, postponed{in, task}) {
		return
	}
	work := func(ctx context.Context) {
		for waiting := r.backlog.take(bare); waiting != nil; waiting = r.backlog.take(bare) {
			for _, p := range waiting {
				r.Budget.Return(len(p.in.Element.Raw()))
				if err := r.finish(ctx, p.task, nil); err != nil {
					r.Refuse(p.in, err)
				}
			}
		}
	}
	if !r.Pools.Redelivery.Submit(work) {
		r.Log.Warn("the background queue is full; messages go back to their senders", "to", bare.String())
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		work(ctx)
	}
}
