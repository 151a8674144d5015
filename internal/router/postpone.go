package router

import (
	"context"
)

// send routes a stanza that no stream waits for, and calls done with the outcome: at once, or from a worker.
func (r *Router) send(in *Inbound, done func(error)) {
	if now, err := r.sendNow(in, done); now {
		done(err)
	}
}

// sendNow returns the outcome if that is known at once. Otherwise a worker calls later with it.
func (r *Router) sendNow(in *Inbound, later func(error)) (now bool, err error) {
	var task *Task
	if in.posted = true; r.backlog.of(in.To.Bare()) != nil {
		task = &Task{Run: func(context.Context) (*Task, error) { return r.route(in) }}
	} else if task, err = r.route(in); task == nil {
		return true, err
	}
	r.postpone(postponed{in, task, later})
	return false, nil
}

func (r *Router) postpone(p postponed) {
	// A redelivered message was within the budget a moment ago, and must not be lost to it now.
	if p.in.again {
		r.Budget.Output.Force(p.size())
	} else if !r.Budget.Output.Take(p.size()) {
		r.Metrics.Limited.Inc("buffer-bytes")
		p.done(ErrBusy)
		return
	}
	l := r.backlog.lane(p.in.To.Bare())
	if !l.add(p) {
		return
	}
	work := func(ctx context.Context) {
		for p, more := l.first(), true; more; p, more = l.next() {
			r.Budget.Output.Return(p.size())
			p.done(r.finish(ctx, p.task, nil))
		}
	}
	if !r.Pools.Redelivery.Submit(work) { // it has closed
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		work(ctx)
	}
}
