package router

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

const retryPause = 100 * time.Millisecond

// toStorage is the last Task of a posted message that nobody is there for. It is not run: the message joins a batch.
var toStorage = new(Task)

// redelivery follows the messages that ended sessions have left behind. Their senders may have had an acknowledgement.
type redelivery struct {
	backlog  backlog
	stopping atomic.Bool
	pending  atomic.Int64 // in the backlog
	lost     atomic.Int64 // since Stopping
}

// Stopping makes redelivery outlast a failing database, as there will soon be no sender to return a message to.
func (r *Router) Stopping() { r.stopping.Store(true) }

// Unsaved counts the messages that the process would take with it: those that wait to be stored, and those that could
// not be since Stopping.
func (r *Router) Unsaved() int { return int(r.pending.Load() + r.lost.Load()) }

func (r *Router) postpone(in *Inbound, task *Task) {
	p := postponed{in, task}
	// A redelivered message was within the budget a moment ago, and must not be lost to it now.
	if in.again {
		r.Budget.Output.Force(p.size())
		r.pending.Add(1)
	} else if !r.Budget.Output.Take(p.size()) {
		r.Metrics.Limited.Inc("buffer-bytes")
		return
	}
	l := r.backlog.lane(in.To.Bare())
	if !l.add(p) {
		return
	}
	work := func(ctx context.Context) {
		for batch := l.next(nil); len(batch) > 0; batch = l.next(batch) {
			r.work(ctx, batch)
		}
	}
	if !r.Pools.Redelivery.Submit(work) { // it has closed
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		work(ctx)
	}
}

// work routes a batch, and stores together what is for storage.
func (r *Router) work(ctx context.Context, batch []postponed) {
	var homeless []*Inbound
	storing := map[stanza.JID]bool{}
	for _, p := range batch {
		r.Budget.Output.Return(p.size())
		p.in.behind = storing[p.in.To.Bare()]
		task, err := r.advance(ctx, p.task, nil)
		for r.persists(ctx, err) {
			time.Sleep(retryPause)
			task, err = r.advance(ctx, r.later(p.in), nil)
		}
		if task == toStorage {
			homeless, storing[p.in.To.Bare()] = append(homeless, p.in), true
		} else {
			r.settle(p.in, err)
		}
	}
	for len(homeless) > 0 {
		var failed []*Inbound
		for i, err := range r.keepAll(ctx, homeless) {
			if r.persists(ctx, err) {
				failed = append(failed, homeless[i])
			} else {
				r.settle(homeless[i], err)
			}
		}
		if homeless = failed; failed != nil {
			r.Log.Warn("could not store messages; trying again", "messages", len(failed))
			time.Sleep(retryPause)
		}
	}
}

// later routes a stanza on a worker.
func (r *Router) later(in *Inbound) *Task {
	return &Task{Run: func(context.Context) (*Task, error) { return r.route(in) }}
}

func (r *Router) keepAll(ctx context.Context, messages []*Inbound) (errs []error) {
	if !r.Survive(func() { errs = r.Handlers.offline(ctx, messages...) }) {
		for range messages {
			errs = append(errs, ErrPanic)
		}
	}
	return errs
}

// persists reports whether err is a failure of the database rather than an answer, and worth another try.
func (r *Router) persists(ctx context.Context, err error) bool {
	_, refused := errors.AsType[stanza.Error](err)
	final := err == nil || refused || errors.Is(err, account.ErrNotFound) || errors.Is(err, ErrPanic)
	return !final && r.stopping.Load() && ctx.Err() == nil
}

// settle ends a stanza's stay in the backlog.
func (r *Router) settle(in *Inbound, err error) {
	if in.again {
		// Not a loss: the recipient is gone or blocks the sender, or such a message is never stored.
		unwanted := errors.Is(err, account.ErrNotFound) || errors.Is(err, stanza.ErrServiceUnavailable) && !errors.Is(err, account.ErrQuota)
		if err != nil && !unwanted && r.stopping.Load() {
			r.lost.Add(1)
		}
		r.pending.Add(-1)
	}
	if err != nil {
		r.Refuse(in, err)
	}
}
